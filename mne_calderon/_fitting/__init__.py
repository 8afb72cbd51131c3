"""Fits of dipoles and of conductivities to evoked responses."""
