"""General LPs, as SciPy and CVXPY pose them."""
