"""The symmetric boundary element method. Nothing here knows about MNE."""
