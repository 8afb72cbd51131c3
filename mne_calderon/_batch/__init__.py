"""Forward solutions from files to files: one job, or a table of them."""
