"""The symmetric system, its preconditioners and its solvers."""
