"""Tests of ``mne_calderon._fitting``."""
