"""Tests of ``mne_calderon._geometry``."""
