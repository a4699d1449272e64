"""Solving a batch by HiGHS, and certifying its answers like those of any method."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jaxmwu.engine.batching import count_members
from jaxmwu.engine.chunks import Request
from jaxmwu.engine.handover import Solver, rest_of, take_over
from jaxmwu.engine.loop import Method
from jaxmwu.engine.progress import Limits
from jaxmwu.engine.watching import Watch, current_watch, watched
from jaxmwu.forms.linear.lp import Point
from jaxmwu.forms.program.task import ProgramTask, Proposal
from jaxmwu.kernels.calling import kernels, solve_on_kernels
from jaxmwu.linalg.ops import divide
from jaxmwu.linalg.shapes import LaneMask, PerLane
from jaxmwu.methods.signed_rays import farkas_from, ray_from
from jaxmwu.problems.program import LIMITS, LinearProgram
from jaxmwu.problems.solution import Solution, Status

# The shares of a reduced cost's terms that rounding the duals cannot undo.
_MARGIN_IN_FLOAT32, _MARGIN_IN_FLOAT64 = 5e-7, 1e-11
# Shares of the largest variable below which one counts as zero, to be tried in turn.
_NOISE = 1e-15, 1e-12, 1e-9
_DUAL_NOISE = 1e-14


@dataclass(frozen=True)
class _Witnesses(Method[ProgramTask, LaneMask]):
    """Tests a start's duals as a Farkas certificate, and its ray: repaired, and then snapped."""

    block = 1

    def init(self, task: ProgramTask, eps: PerLane) -> LaneMask:
        return eps > 0

    def step(self, task: ProgramTask, snaps: LaneMask) -> LaneMask:
        return ~snaps

    def propose(self, task: ProgramTask, snaps: LaneMask) -> Proposal:
        rate = Point(divide(1, task.col_sums, 1.0), divide(1, task.row_sums, 1.0))
        ray, farkas = (
            ray_from(task, task.start_ray, rate, snaps),
            farkas_from(task, task.start.y, rate, snaps),
        )
        return Proposal(*task.start, ray, farkas)


class MembersFarApart(Exception):
    """A warm start saves too few pivots."""


def solve_by_simplex(
    request: Request, on_numpy: Solver, may_decline: bool = False
) -> tuple[Solution, np.ndarray]:
    """Solve a `LinearProgram` on the host. Also gives the members whose answer HiGHS gave.

    `on_numpy` runs the tensor code in float64. With `may_decline` it may raise `MembersFarApart`.
    """
    from jaxmwu.simplex.highs import find_vertices  # highspy is slow to import

    count, dtype = count_members(request.arrays), request.limits.eps.dtype
    limits = jax.tree.map(lambda limit: np.broadcast_to(limit, count), request.limits)
    eps, max_steps = limits
    request = replace(request, limits=limits, methods=(_Witnesses(),))
    problem = request.problem._unmasked(dtype)
    margin = _MARGIN_IN_FLOAT32 if dtype == np.float32 else _MARGIN_IN_FLOAT64
    solution, is_needed = None, _is_valid(problem, count) & (eps > 0) & (max_steps >= 0)
    if request.start is not None:
        solution = _certified(request, on_numpy)
        is_needed &= ~solution.solved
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
                solution = jax.tree.map(np.array, _certified(offered, on_numpy))
            elif len(members := np.flatnonzero(is_open)):
                solution.steps[:] = 1  # so that the better of two open answers is kept
                rest = rest_of(offered, solution, members, False)
                take_over(solution, members, _certified(rest, on_numpy))
            is_open = is_open & (solution.status == Status.STEP_LIMIT)
        is_open &= pivots < max_steps
        if not is_open.any() or current_watch().is_stopped:
            break
    assert solution is not None
    solution = replace(solution, steps=pivots)
    if solution.history is not None:
        solution.history.steps[:] = pivots[:, None]
    return solution, is_needed


def _without_noise(values: np.ndarray, share: float) -> np.ndarray:
    return np.where(np.abs(values) <= share * np.abs(values).max(1, keepdims=True), 0, values)


def _certified(request: Request, on_numpy: Solver) -> Solution:
    """Judge the request's start as a point with duals, a ray or a Farkas certificate."""
    assert request.start is not None

    def with_steps(request: Request, steps: int) -> Request:
        return replace(
            request, limits=Limits(request.limits.eps, 0 * request.limits.max_steps + steps)
        )

    with watched(Watch()):  # it is short, and must not be cut short
        if kernels() is None:
            return jax.tree.map(np.array, on_numpy([with_steps(request, 2)])[0])
        point = {name: request.start[name] for name in ("x", "y")}
        judged = replace(
            with_steps(request, 0), start=point, choice="coordinate", factor_budget=None
        )
        solution = solve_on_kernels([judged], on_numpy)[0]
        may_refute = (solution.status == Status.STEP_LIMIT) & ~request.start["x"].any(1)
        has_ray = request.start.get("ray", 0 * request.start["x"]).any(1)
        if len(members := np.flatnonzero(may_refute | has_ray)):
            rest = with_steps(rest_of(request, solution, members, False), 2)
            take_over(solution, members, on_numpy([rest])[0])
        return solution


def _is_valid(problem: LinearProgram, count: int) -> np.ndarray:
    """Traced data may hold anything, which the certificate then calls invalid."""
    valid = np.ones(count, bool)
    for name, field in problem._fields().items():
        values = field if isinstance(field, np.ndarray) else field.data
        is_good = ~np.isnan(values) if name in LIMITS else np.isfinite(values)
        valid &= is_good.reshape(len(values), -1).all(1)
    return valid
