"""Tests of ``mne_calderon._fields``."""
