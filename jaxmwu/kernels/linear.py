"""Linear LPs as `src/linear_door.h` reads them: NumPy arrays as they lie, members first."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from jaxmwu.engine.chunks import Request
from jaxmwu.problems.linear import sides
from jaxmwu.problems.matrix import SparseMatrix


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


def posed(request: Request) -> Posed:
    problem, (eps, max_steps), start = request.arrays
    start = start or {}
    pack, capacity, cover, demand = sides(problem)
    return Posed(
        _side(pack, capacity),
        _side(cover, demand),
        problem.c,
        problem.upper,
        problem.maximize,
        eps,
        max_steps,
        start.get("x"),
        start.get("y"),
    )


def _side(matrix: Any, limits: np.ndarray) -> Side | None:
    if not isinstance(matrix, SparseMatrix):
        return None if matrix is None else Side(matrix, limits)
    if matrix.pattern is None:
        return Side(matrix.data, limits, matrix.places[..., 0], matrix.places[..., 1])
    return Side(matrix.data, limits, matrix.pattern.rows[None], matrix.pattern.cols[None])
