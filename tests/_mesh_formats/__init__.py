"""Tests of ``mne_calderon._mesh_formats``."""
