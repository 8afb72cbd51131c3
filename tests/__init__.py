"""Tests of mne_calderon."""
