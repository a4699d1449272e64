"""CVXPY's LPs: `problem.solve(solver=Solver())`, and `Parametric` for batches and layers."""

try:
    import cvxpy  # noqa: F401
except ImportError as error:
    raise ImportError(
        'jaxmwu.cvxpy needs the extra "cvxpy": pip install "jaxmwu[cvxpy]".'
    ) from error

from jaxmwu.cvxpy.parametric import Parametric
from jaxmwu.cvxpy.solver import Solver

__all__ = ["Parametric", "Solver"]
