"""Gives a `LinearProgram` the names and the constant term of a file or a modelling library."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxmwu.problems.matrix import host_matrix
from jaxmwu.problems.program import LinearProgram
from jaxmwu.problems.solution import Solution


def general_lp(A: Any, row_lower: Any, row_upper: Any, *rest: Any) -> LinearProgram:
    """Build a `LinearProgram`. An LP without rows gets one that always holds."""
    if not A.shape[-2]:
        A, row_lower, row_upper = np.zeros((1, A.shape[-1])), -np.inf, np.inf
    return LinearProgram(A, row_lower, row_upper, *rest)


class NamedLP(NamedTuple):
    """A `LinearProgram` with names and a constant, which its solutions' figures include."""

    problem: LinearProgram
    rows: Sequence[str]
    variables: Sequence[str]
    constant: float = 0.0

    def with_constant(self) -> LinearProgram:
        """The LP with a last variable that is fixed at 1, so that the gap covers the constant."""
        if not self.constant:
            return self.problem
        lp, A = self.problem, sparse.coo_array(host_matrix(self.problem.A))
        A.resize(A.shape[0], A.shape[1] + 1)
        c, lower, upper = _append(lp.c, self.constant), _append(lp.lower, 1), _append(lp.upper, 1)
        return lp.replace(A=A, c=c, lower=lower, upper=upper)

    def extended(self, solution: Solution) -> Solution:
        """Convert a solution to one of `with_constant`."""
        if not self.constant:
            return solution
        ray = {"ray": _append(solution.ray, 0)} if "ray" in solution.details else {}
        return replace(solution, x=_append(solution.x, 1), details=solution.details | ray)


def _append(vectors: np.ndarray, value: float) -> np.ndarray:
    return np.insert(vectors, vectors.shape[-1], value, -1)
