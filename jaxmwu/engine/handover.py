"""Handing some members of a batch to another solver, and taking their answers back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import jax
import numpy as np

from jaxmwu.engine.chunks import Request
from jaxmwu.engine.progress import Limits, with_last_record
from jaxmwu.linalg.arrays import on_numpy
from jaxmwu.problems.solution import Solution, Status

Solver = Callable[[Sequence[Request]], list[Solution]]


def rest_of(request: Request, solution: Solution, members: np.ndarray, goes_on: bool) -> Request:
    """Those members, with the steps that they have left."""
    problem, (eps, max_steps), start = jax.tree.map(
        lambda leaf: leaf if len(leaf) == 1 else leaf[members], request.arrays
    )
    if goes_on:
        names = "x", "y", *request.problem._row_details()
        start = {name: getattr(solution, name)[members].astype(eps.dtype) for name in names}
    return replace(
        request,
        problem=problem,
        limits=Limits(eps, max_steps - solution.steps[members]),
        start=start,
        name=object(),
    )


def take_over(solution: Solution, members: np.ndarray, rest: Solution) -> np.ndarray:
    """Copy the later answers in, and say which. At the step limit the earlier may be better."""
    before = solution.steps[members]
    errors = (
        np.maximum(solution.gap, solution.violation)[members],
        np.maximum(rest.gap, rest.violation),
    )
    keeps = (rest.status == Status.STEP_LIMIT) & (before > 0) & (errors[0] < errors[1])
    if rest.history is not None:
        rest = replace(
            rest, history=rest.history._replace(steps=rest.history.steps + before[:, None])
        )
    for ours, theirs in zip(*map(jax.tree.leaves, (solution, rest)), strict=True):
        ours[members[~keeps]] = theirs[~keeps]
    solution.status[members], solution.steps[members] = rest.status, before + rest.steps
    return ~keeps


def completed(solution: Solution) -> Solution:
    """Give the final form of a NumPy solution to which no more solvers will add."""
    if solution.history is None:
        return solution
    with on_numpy():
        return with_last_record(solution)
