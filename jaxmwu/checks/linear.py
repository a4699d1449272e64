"""Checks one packing, covering or mixed LP."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from jaxmwu.checks.duality import Bounds, DualValue, dual_value
from jaxmwu.checks.findings import Claim, Findings, paid, relative_excess
from jaxmwu.problems.linear import LinearProblem, Mixed, sides
from jaxmwu.problems.matrix import Matrix, SparseMatrix
from jaxmwu.problems.solution import Status


def plain_matrix(matrix: Matrix, cols: int) -> Any:
    if matrix is None:
        return np.zeros((0, cols))
    if not isinstance(matrix, SparseMatrix):
        return matrix
    if matrix.pattern is not None:
        places = matrix.pattern.rows, matrix.pattern.cols
        return sparse.coo_array((matrix.data, places), matrix.size)
    used = ((matrix.places >= 0) & (matrix.places < matrix.size)).all(-1)
    return sparse.coo_array((matrix.data[used], tuple(matrix.places[used].T)), matrix.size)


def check_linear(problem: LinearProblem, claim: Claim) -> Findings:
    x, tolerance, found = claim.x, claim.tolerance, Findings()
    pack, capacity, cover, demand = sides(problem)
    pack, cover = plain_matrix(pack, len(x)), plain_matrix(cover, len(x))
    capacity, demand = (np.zeros(0) if side is None else side for side in (capacity, demand))
    upper = np.full(len(x), np.inf) if problem.upper is None else problem.upper
    found.require((claim.y >= 0).all(), "y has a negative entry")
    spent = paid(capacity, claim.y[: len(capacity)])

    def proved(cost: np.ndarray, capacity: np.ndarray) -> DualValue:
        rows = Bounds(
            np.r_[np.full(len(capacity), -np.inf), demand], np.r_[capacity, demand + np.inf]
        )
        y = claim.y * np.repeat([-1, 1], [len(capacity), len(demand)])
        return dual_value([pack, cover], cost, y, rows, Bounds(0 * x, upper))

    if claim.status == Status.INFEASIBLE:
        # Where the packing rows may stretch, only those of capacity 0 can take part.
        usable = problem.c is not None or spent == 0
        proven = usable and proved(0 * x, capacity).is_positive
        found.require(proven, "y does not prove that the problem is infeasible")
        return found

    found.require((x >= 0).all(), "x has a negative entry")
    found.within(x - upper, upper, tolerance, "x[{}] is above its upper bound")
    found.within(demand - cover @ x, demand, tolerance, "covering row {} is not covered")
    load = pack @ x
    if not isinstance(problem, Mixed):
        found.within(load - capacity, capacity, tolerance, "packing row {} is overloaded")
    elif problem.c is None:
        found.objective = float(relative_excess(load, capacity).max())
        dual, scale = proved(0 * x, np.zeros(len(capacity))), 1 / spent if spent > 0 else 0.0
        found.bound, found.rounding = max(dual.bound, 0) * scale, dual.rounding * scale
        return found
    else:
        found.stretch = float(relative_excess(load - capacity, capacity).max())

    found.objective = float(problem.c @ x)
    gain = problem.c if problem.maximize else -problem.c
    if (problem.c < 0).any() and len(demand):
        found.gross = float(np.abs(problem.c) @ x)
    if claim.status == Status.UNBOUNDED:
        limited = (pack.T @ np.isfinite(capacity).astype(float) > 0) | np.isfinite(upper)
        found.require(
            (~limited & (gain * x > 0)).any(), "x has no variable that can grow without limit"
        )
        return found
    dual = proved(-gain, capacity)
    least = dual.bound if problem.maximize or found.gross is not None else max(dual.bound, 0)
    found.bound, found.rounding = 0 - least if problem.maximize else least, dual.rounding
    return found
