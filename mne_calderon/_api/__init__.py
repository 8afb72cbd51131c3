"""Heads, transfers and forward solutions, as users call them."""
