"""Other programs' mesh and head files. The readers are frozen: no dialect is added."""
