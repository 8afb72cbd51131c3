"""Tests of ``mne_calderon._sweep``."""
