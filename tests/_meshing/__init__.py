"""Tests of ``mne_calderon._meshing``."""
