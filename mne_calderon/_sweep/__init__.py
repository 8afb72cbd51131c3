"""A transfer as a function of conductivities."""
