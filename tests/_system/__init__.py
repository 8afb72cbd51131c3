"""Tests of ``mne_calderon._system``."""
