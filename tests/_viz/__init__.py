"""Tests of ``mne_calderon._viz``."""
