"""A direct call of the tensor method for a `LinearProgram` goes on in float64 if float32 is slow.

Its results are still float32, and are judged as such.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import jax
import numpy as np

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


def _may_go_on(request: Request) -> bool:
    return request.form_type is ProgramForm and request.limits.eps.dtype == np.float32


def _first(request: Request) -> Request:
    steps = request.limits.max_steps.clip(max=_STEPS_IN_FLOAT32)
    return replace(request, limits=request.limits._replace(max_steps=steps))


def _continued(solve: Solver, request: Request, solution: Solution) -> Solution:
    is_open = (solution.status == int(Status.STEP_LIMIT)) & (
        solution.steps < request.limits.max_steps
    )
    if current_watch().hurried or not is_open.any():
        return solution
    members, solution = np.flatnonzero(is_open), jax.tree.map(np.array, solution)
    request = request.on_host()
    request = replace(
        request,
        form_type=partial(ProgramForm, rounds=True),
        limits=request.limits._replace(eps=request.limits.eps.astype(np.float64)),
    )
    with jax.enable_x64(True):
        rest = jax.tree.map(np.asarray, solve([rest_of(request, solution, members, True)])[0])
    take_over(solution, members, rest)
    return completed(solution)
