"""Hands some members of a batch to another solver, and takes their answers back."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import jax
import numpy as np

from jaxmwu.engine.chunks import Request
from jaxmwu.engine.progress import Criteria, with_last_record
from jaxmwu.engine.watching import current_watch
from jaxmwu.linalg.arrays import on_numpy
from jaxmwu.problems.solution import Solution, Status

Solver = Callable[[Sequence[Request]], list[Solution]]


def routed(requests: Sequence[Request], route: Callable[[Request], Solver]) -> list[Solution]:
    """Solve each request by its route. Those with the same route are solved together."""
    groups, found = defaultdict(list), dict[int, Solution]()
    for index, request in enumerate(requests):
        groups[route(request)].append(index)
    for solve, indices in groups.items():
        found |= zip(indices, solve([requests[index] for index in indices]), strict=True)
    return [found[index] for index in range(len(requests))]


def continued(request: Request, solution: Solution, solve: Solver, is_warm: bool) -> Solution:
    """Hand the members that were declined, or are open with steps left, to another solver."""
    status, steps = np.asarray(solution.status), np.asarray(solution.steps)
    max_steps = np.asarray(request.criteria.max_steps)
    is_open = (status == Status.STEP_LIMIT) & (steps < max_steps) & (not current_watch().is_stopped)
    if not len(members := np.flatnonzero(is_open | (status < 0))):
        return solution
    solution = jax.tree.map(np.array, solution)
    take_over(solution, members, solve([rest_of(request.on_host(), solution, members, is_warm)])[0])
    return completed(solution)


def rest_of(request: Request, solution: Solution, members: np.ndarray, is_warm: bool) -> Request:
    """Request those members with their remaining steps, from the solution on if `is_warm`."""
    problem, (eps, max_steps), start = jax.tree.map(
        lambda leaf: leaf if len(leaf) == 1 else leaf[members], request.arrays
    )
    if is_warm:
        names = "x", "y", *request.problem._row_details()
        start = {name: getattr(solution, name)[members].astype(eps.dtype) for name in names}
    return replace(
        request,
        problem=problem,
        criteria=Criteria(eps, max_steps - solution.steps[members]),
        start=start,
        name=object(),
    )


def take_over(solution: Solution, members: np.ndarray, rest: Solution) -> None:
    """Copy the later answers in. At the step limit the earlier ones may be better, and stay."""
    unset = {name: np.zeros_like(part[members]) for name, part in solution.details.items()}
    rest = jax.tree.map(np.asarray, replace(rest, details=unset | rest.details))
    before, error = solution.steps[members], np.maximum(solution.gap, solution.violation)[members]
    keeps = (rest.status == Status.STEP_LIMIT) & (error < np.maximum(rest.gap, rest.violation))
    keeps &= (before > 0) | (solution.status[members] == Status.STEP_LIMIT)
    if rest.history is not None:
        steps = rest.history.steps + before[:, None]
        rest = replace(rest, history=rest.history._replace(steps=steps))
    for ours, theirs in zip(*map(jax.tree.leaves, (solution, rest)), strict=True):
        ours[members[~keeps]] = theirs[~keeps]
    solution.status[members], solution.steps[members] = rest.status, before + rest.steps


def completed(solution: Solution) -> Solution:
    """Give the final form of a NumPy solution to which no more solvers will add."""
    if solution.history is None:
        return solution
    with on_numpy():
        return with_last_record(solution)
