"""Tests of ``mne_calderon._mne``."""
