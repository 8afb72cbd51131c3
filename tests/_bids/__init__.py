"""Tests of ``mne_calderon._bids``."""
