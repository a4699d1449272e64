"""Checks the problems that a user's function helps to define."""

from __future__ import annotations

import numpy as np

from jaxmwu.checks.findings import Claim, Findings, paid
from jaxmwu.checks.linear import plain_matrix
from jaxmwu.problems.implicit import OraclePacking
from jaxmwu.problems.minmax import OverSet
from jaxmwu.problems.sets import Box, ConvexSet, Simplex, blocks
from jaxmwu.problems.solution import Status


def check_oracle_packing(problem: OraclePacking, claim: Claim) -> Findings:
    """Check usage and bound. The columns are not kept, so the objective is taken as given."""
    found = Findings(objective=claim.objective)
    if claim.status == Status.UNBOUNDED:
        found.require(not claim.x[np.isfinite(problem.b)].any(), "x uses a limited row")
        return found
    found.within(claim.x - problem.b, problem.b, claim.tolerance, "row {} is overloaded")
    found.require((claim.y >= 0).all(), "y has a negative entry")
    usage, value, *_ = problem.oracle(claim.y, *([] if problem.data is None else [problem.data]))
    length = claim.y @ np.asarray(usage, np.float64) / problem.factor
    found.bound = paid(problem.b, claim.y) * float(value) / length if length > 0 else np.inf
    found.bound = found.bound if value > 0 else 0.0
    return found


def check_over_set(problem: OverSet, claim: Claim) -> Findings:
    matrix, found = plain_matrix(problem.A, len(claim.x)), Findings()
    sign = -1 if problem.maximize else 1
    found.require((claim.y >= 0).all() and claim.y.sum() > 0, "y is not a mix of the rows")
    slope, least = sign * (matrix.T @ claim.y) / max(claim.y.sum(), 1e-300), 0.0
    scale: np.ndarray | float
    for block, place in blocks(problem.domain):
        x = claim.x[place]
        if isinstance(block, Box):
            outside, scale = np.maximum(block.lower - x, x - block.upper), block.upper
            least += np.minimum(slope[place] * block.lower, slope[place] * block.upper).sum()
        elif isinstance(block, Simplex):
            outside, scale = np.maximum(-x, abs(x.sum() - block.total)), block.total
            least += block.total * slope[place].min()
        else:
            outside, scale = np.abs(np.asarray(block.project(x)) - x), 10 * block.diameter
            least += _least_by_projection(block, slope[place], x)
        found.within(outside, scale, claim.tolerance, f"entry {{}} of x is outside {block!r}")
    found.objective = float(sign * np.max(sign * (matrix @ claim.x)))
    found.bound = max(sign * least, 0)
    return found


def _least_by_projection(block: ConvexSet, slope: np.ndarray, point: np.ndarray) -> float:
    """Bound a linear function over a set from below, by projected gradient steps."""
    norm, least = np.linalg.norm(slope), -np.inf
    if norm * block.diameter == 0:
        return float(slope @ point)
    rate = 8 * block.diameter / norm
    for _ in range(40):
        old, point = point, np.asarray(block.project(point - rate * slope), np.float64)
        least = max(least, slope @ point - np.linalg.norm(point - old) * block.diameter / rate)
    return least
