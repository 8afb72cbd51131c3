"""Tests of ``mne_calderon._integrals``."""
