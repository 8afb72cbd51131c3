"""Tests of ``mne_calderon._segmentation``."""
