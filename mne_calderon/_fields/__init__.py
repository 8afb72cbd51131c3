"""What sensors read, and what follows from their solutions, as arrays."""
