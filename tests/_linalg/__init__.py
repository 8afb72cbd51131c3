"""Tests of ``mne_calderon._linalg``."""
