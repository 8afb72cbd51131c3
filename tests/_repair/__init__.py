"""Tests of ``mne_calderon._repair``."""
