"""Holds the default tensor methods, each in a file named for its algorithm."""
