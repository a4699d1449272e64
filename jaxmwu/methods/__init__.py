"""Our own methods, each in a file named for its algorithm."""
