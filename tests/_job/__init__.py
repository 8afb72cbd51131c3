"""Tests of ``mne_calderon._job``."""
