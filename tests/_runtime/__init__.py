"""Tests of ``mne_calderon._runtime``."""
