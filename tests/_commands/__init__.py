"""Tests of ``mne_calderon._commands``."""
