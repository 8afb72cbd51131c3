"""Tests of the surfaces of the cortex."""
