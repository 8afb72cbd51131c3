"""Tests of ``mne_calderon._api``."""
