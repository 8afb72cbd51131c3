"""Checks and repair of the meshes that users give."""
