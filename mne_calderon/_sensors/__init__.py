"""What each sensor reads from the unknowns and from the source itself, as arrays."""
