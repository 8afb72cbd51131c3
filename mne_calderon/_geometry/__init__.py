"""Triangle meshes and the compartments between them, as plain arrays."""
