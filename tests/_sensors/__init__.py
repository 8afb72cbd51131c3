"""Tests of ``mne_calderon._sensors``."""
