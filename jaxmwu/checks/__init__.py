"""Checks answers in NumPy float64. Nothing here shares code with the solvers."""
