"""Tests of ``mne_calderon._io``."""
