"""Training of the network that ``segment_mri`` runs; ``__main__`` has the command."""
