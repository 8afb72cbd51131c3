"""How work is run: compilation, threads, memory and timing."""
