"""A table of jobs: reading it, running its rows, and listing the results."""
