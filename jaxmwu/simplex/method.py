"""Solves a batch by HiGHS, and certifies its answers like those of any method."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxmwu.certifying import certify_start
from jaxmwu.engine.batching import count_members
from jaxmwu.engine.chunks import Request
from jaxmwu.engine.handover import rest_of, take_over
from jaxmwu.engine.watching import current_watch
from jaxmwu.problems.program import LIMITS, LinearProgram
from jaxmwu.problems.solution import Solution, Status

# The shares of a reduced cost's terms that rounding the duals cannot undo.
_MARGIN_IN_FLOAT32, _MARGIN_IN_FLOAT64 = 5e-7, 1e-11
# Shares of the largest variable below which one counts as zero, to be tried in turn.
_NOISE = 1e-15, 1e-12, 1e-9
_DUAL_NOISE = 1e-14


class MembersFarApart(Exception):
    """Raised when a warm start saves too few pivots."""


def solve_by_simplex(request: Request, may_decline: bool = False) -> Solution:
    """Solve a `LinearProgram` on the host. With `may_decline` it may raise `MembersFarApart`."""
    from jaxmwu.simplex.highs import find_vertices  # highspy is slow to import

    count, dtype = count_members(request.arrays), request.criteria.eps.dtype
    criteria = jax.tree.map(lambda limit: np.broadcast_to(limit, count), request.criteria)
    eps, max_steps = criteria
    request = replace(request, criteria=criteria)
    problem = request.problem._unmasked(dtype)
    margin = _MARGIN_IN_FLOAT32 if dtype == np.float32 else _MARGIN_IN_FLOAT64
    solution, is_needed = None, _is_valid(problem, count) & (eps > 0) & (max_steps >= 0)
    is_open, bases, pivots = is_needed, None, np.zeros(count, np.int32)
    # Updates of a basis's factors leave errors, so a second try has new ones, and least tolerances.
    for tolerance in (eps, 0 * eps):
        left = np.where(is_open, max_steps - pivots, -1)
        found = find_vertices(
            problem, tolerance, left, margin, current_watch(), bases, may_decline and bases is None
        )
        if found is None:
            raise MembersFarApart
        bases, pivots = found.bases, pivots + found.pivots
        for noise in _NOISE:
            x, y = _without_noise(found.x, noise), _without_noise(found.y, _DUAL_NOISE)
            y = -y if problem.maximize else y
            start: Any = {"x": x, "y": y, "ray": found.ray}
            offered = replace(request, start=start)
            if solution is None:
                solution = certify_start(offered)
            elif len(members := np.flatnonzero(is_open)):
                rest = rest_of(offered, solution, members, False)
                take_over(solution, members, certify_start(rest))
            is_open = is_open & (solution.status == Status.STEP_LIMIT)
        is_open &= pivots < max_steps
        if not is_open.any() or current_watch().is_stopped:
            break
    assert solution is not None
    solution = replace(solution, steps=pivots, details=solution.details | {"by_simplex": is_needed})
    if solution.history is not None:
        solution.history.steps[:] = pivots[:, None]
    return solution


def _without_noise(values: np.ndarray, share: float) -> np.ndarray:
    return np.where(np.abs(values) <= share * np.abs(values).max(1, keepdims=True), 0, values)


def _is_valid(problem: LinearProgram, count: int) -> np.ndarray:
    """Mark the members with valid data. Traced data may hold anything."""
    valid = np.ones(count, bool)
    for name, field in problem._fields().items():
        values = field if isinstance(field, np.ndarray) else field.data
        is_good = ~np.isnan(values) if name in LIMITS else np.isfinite(values)
        valid &= is_good.reshape(len(values), -1).all(1)
    return valid
