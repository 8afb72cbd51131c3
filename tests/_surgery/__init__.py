"""Tests of ``mne_calderon._surgery``."""
