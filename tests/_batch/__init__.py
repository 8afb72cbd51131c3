"""Tests of ``mne_calderon._batch``."""
