"""Certifies a point and duals of an explicit LP that came from elsewhere, without a step."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import jax
import numpy as np

from jaxmwu.engine.chunks import Request
from jaxmwu.engine.handover import completed, rest_of, take_over
from jaxmwu.engine.loop import Method
from jaxmwu.engine.place import ON_NUMPY
from jaxmwu.engine.running import solve_directly
from jaxmwu.engine.watching import Watch, current_watch, watched
from jaxmwu.forms.general.precision import in_float64
from jaxmwu.forms.general.task import GeneralTask, Proposal
from jaxmwu.forms.linear.lp import Point
from jaxmwu.forms.linear.task import LinearTask
from jaxmwu.kernels.calling import kernels, solve_on_kernels
from jaxmwu.linalg.ops import divide
from jaxmwu.linalg.shapes import LaneMask, PerLane
from jaxmwu.methods.signed_rays import farkas_from, ray_from
from jaxmwu.problems.solution import Solution, Status

_on_numpy = partial(in_float64, partial(solve_directly, place=ON_NUMPY))


@dataclass(frozen=True)
class _RayTests(Method[GeneralTask, LaneMask]):
    """Tests a start's duals as a Farkas certificate, and its ray: repaired, and then snapped."""

    block = 1

    def init(self, task: GeneralTask, eps: PerLane) -> LaneMask:
        return eps > 0

    def step(self, task: GeneralTask, snaps: LaneMask) -> LaneMask:
        return ~snaps

    def propose(self, task: GeneralTask, snaps: LaneMask) -> Proposal:
        rate = Point(divide(1, task.col_sums, 1.0), divide(1, task.row_sums, 1.0))
        ray = ray_from(task, task.start_ray, rate, snaps)
        return Proposal(*task.start, ray, farkas_from(task, task.start.y, rate, snaps))


@dataclass(frozen=True)
class Repair(Method[LinearTask, PerLane]):
    """Proposes the start of a packing, covering or mixed LP, which the task then repairs."""

    block = 1

    def init(self, task: LinearTask, eps: PerLane) -> PerLane:
        return eps

    def step(self, task: LinearTask, state: PerLane) -> PerLane:
        return state

    def propose(self, task: LinearTask, state: PerLane) -> Point:
        return task.start


def certify_start(request: Request) -> Solution:
    """Certify the request's start on the host, as an optimum, a ray or a Farkas certificate."""
    start, max_steps = request.start, request.criteria.max_steps
    assert start is not None
    criteria = request.criteria._replace(
        max_steps=max_steps.clip(max=0) + 2 * (max_steps >= 0).astype(np.int32)
    )
    request = replace(request, criteria=criteria, methods=(_RayTests(),), factor_budget=None)
    with watched(Watch(most_threads=current_watch().threads())):  # short, so never cut short
        if kernels() is None:
            solution = jax.tree.map(np.array, _on_numpy([request])[0])
            solution.details["by_simplex"] = solution.status < 0
        else:
            solution = solve_on_kernels([request], _on_numpy)[0]
            # The simplex method's rays and Farkas certificates may need the tensor code's repair.
            may_refute = (solution.status == Status.STEP_LIMIT) & ~start["x"].any(1)
            if "ray" in start and len(members := np.flatnonzero(may_refute | start["ray"].any(1))):
                rest = rest_of(request, solution, members, False)
                take_over(solution, members, _on_numpy([rest])[0])
    solution.steps[:] = 0
    return completed(solution)
