"""Matrix compression and solvers. Nothing here knows about boundary elements."""
