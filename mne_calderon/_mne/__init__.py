"""Conversions between MNE's objects and arrays, with their checks."""
