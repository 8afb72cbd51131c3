"""Reading and writing files, and our own archives."""
