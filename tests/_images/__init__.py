"""Tests of ``mne_calderon._images``."""
