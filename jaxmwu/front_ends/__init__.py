"""Adapters from SciPy, CVXPY and files to `solve` on a `LinearProgram`."""
