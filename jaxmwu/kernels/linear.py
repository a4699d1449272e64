"""Linear LPs as the doors in `src` read them: NumPy arrays as they lie, members first."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from jaxmwu.engine.chunks import Request
from jaxmwu.problems.linear import LinearProblem, sides
from jaxmwu.problems.matrix import SparseMatrix
from jaxmwu.problems.program import LinearProgram


class Side(NamedTuple):
    """The packing rows or the covering rows. Without `rows` and `cols`, `values` is dense."""

    values: np.ndarray
    limits: np.ndarray
    rows: np.ndarray | None = None
    cols: np.ndarray | None = None


class Posed(NamedTuple):
    pack: Side | None
    cover: Side | None
    c: np.ndarray | None
    upper: np.ndarray | None
    maximize: bool
    eps: np.ndarray
    max_steps: np.ndarray
    start_x: np.ndarray | None
    start_y: np.ndarray | None


class FactorBudget(NamedTuple):
    """What the interior point's factorisation may take: on each thread, and for each member."""

    bytes: float
    flops: float


class PosedProgram(NamedTuple):
    rows: Side | None  # with their upper limits
    row_lower: np.ndarray
    c: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    maximize: bool
    eps: np.ndarray
    max_steps: np.ndarray
    start_x: np.ndarray | None
    start_y: np.ndarray | None
    factor_budget: FactorBudget | None


def posed(request: Request) -> Posed | PosedProgram:
    problem, (eps, max_steps), start = request.arrays
    start = start or {}
    rest = problem.upper, problem.maximize, eps, max_steps, start.get("x"), start.get("y")
    if isinstance(problem, LinearProgram):
        rows = _side(problem.A, problem.row_upper)
        return PosedProgram(
            rows, problem.row_lower, problem.c, problem.lower, *rest, request.factor_budget
        )
    pack, cover = both_sides(problem)
    return Posed(pack, cover, problem.c, *rest)


def both_sides(problem: LinearProblem) -> tuple[Side | None, Side | None]:
    pack, capacity, cover, demand = sides(problem)
    return _side(pack, capacity), _side(cover, demand)


def _side(matrix: Any, limits: np.ndarray) -> Side | None:
    if not isinstance(matrix, SparseMatrix):
        return None if matrix is None else Side(matrix, limits)
    if matrix.pattern is None:
        return Side(matrix.data, limits, matrix.places[..., 0], matrix.places[..., 1])
    return Side(matrix.data, limits, matrix.pattern.rows[None], matrix.pattern.cols[None])
