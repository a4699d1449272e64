"""Tensor code for a `LinearProgram` in float64, also where the results are float32.

Those are then judged as they will be rounded. The interior point always runs so, and a direct call
of the first-order method goes on so if float32 is slow.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxmwu.engine.batching import fold_vmap
from jaxmwu.engine.chunks import Request
from jaxmwu.engine.handover import Solver, completed, rest_of, take_over
from jaxmwu.engine.watching import current_watch
from jaxmwu.forms.program.form import ProgramForm
from jaxmwu.problems.solution import Solution, Status

_STEPS_IN_FLOAT32 = 10_000


def in_two_precisions(solve: Solver, requests: Sequence[Request]) -> list[Solution]:
    found = solve([_first(request) if _may_go_on(request) else request for request in requests])
    return [
        _continued(solve, request, solution) if _may_go_on(request) else solution
        for request, solution in zip(requests, found, strict=True)
    ]


def in_float64(solve: Solver, request: Request) -> Solution:
    """Solve in float64, and give results in the precision of the request."""
    dtype = request.limits.eps.dtype
    rounds = dtype == np.float32
    leaves = jax.tree.leaves(request.problem)
    data_are_rounded = rounds and any(leaf.dtype == np.float32 for leaf in leaves)
    form_type: Any = request.form_type
    with jax.enable_x64(True):
        wide = replace(
            request,
            form_type=partial(form_type, rounds=rounds, data_are_rounded=data_are_rounded),
            limits=request.limits._replace(eps=request.limits.eps.astype(np.float64)),
            start=jax.tree.map(lambda part: part.astype(np.float64), request.start),
        )
        with np.errstate(over="ignore"):
            return jax.tree.map(
                lambda leaf: leaf.astype(dtype) if leaf.dtype == np.float64 else leaf,
                solve([wide])[0],
            )


def in_float64_inside(solve: Solver, request: Request) -> Solution:
    """The same in a caller's program. `vmap` traces it again, since its rules would narrow it."""

    def of_members(_: None, members: Any) -> Solution:
        problem, limits, start = members
        return in_float64(solve, replace(request, problem=problem, limits=limits, start=start))

    return fold_vmap(of_members)(None, jax.lax.stop_gradient(request.cast().arrays))


def _may_go_on(request: Request) -> bool:
    return request.form_type is ProgramForm and request.limits.eps.dtype == np.float32


def _first(request: Request) -> Request:
    steps = request.limits.max_steps.clip(max=_STEPS_IN_FLOAT32)
    return replace(request, limits=request.limits._replace(max_steps=steps))


def _continued(solve: Solver, request: Request, solution: Solution) -> Solution:
    is_open = (solution.status == int(Status.STEP_LIMIT)) & (
        solution.steps < request.limits.max_steps
    )
    if current_watch().is_stopped or not is_open.any():
        return solution
    members, solution = np.flatnonzero(is_open), jax.tree.map(np.array, solution)
    request = request.on_host()
    rest = jax.device_get(in_float64(solve, rest_of(request, solution, members, True)))
    take_over(solution, members, rest)
    return completed(solution)
