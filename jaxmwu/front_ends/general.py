"""Solving an LP as it was written, for `linprog`, CVXPY and files."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxmwu.dispatch import INTERIOR, SIMPLEX
from jaxmwu.engine.watching import current_watch
from jaxmwu.front_ends.floors import AboveFloors
from jaxmwu.front_ends.judging import Best, row_shares
from jaxmwu.front_ends.search import Search
from jaxmwu.front_ends.single_entries import SingleEntries
from jaxmwu.io.positive import rows_of_both_signs
from jaxmwu.papers.options import MethodChoice
from jaxmwu.problems.general import Answer, GeneralLP, MemberMatrices
from jaxmwu.problems.program import LinearProgram
from jaxmwu.problems.solution import Status, stall_message, status_message
from jaxmwu.solving import checked_eps, checked_max_steps, solve_for_host

DEFAULT_EPS = 1e-4


def minimise(
    lp: GeneralLP,
    eps: ArrayLike,
    method: MethodChoice = "auto",
    max_steps: ArrayLike | None = None,
    start: Answer | None = None,
    **options: Any,
) -> Answer:
    """Solve LPs whose vectors have one batch axis. Nothing in a `start` is trusted."""
    count = len(lp.cost)
    eps = _for_each_member("eps", checked_eps(eps, np.dtype(np.float64)), count)
    if max_steps is not None:
        max_steps = _for_each_member("max_steps", checked_max_steps(max_steps), count)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if isinstance(lp.matrix, MemberMatrices):
            return _with_a_matrix_each(lp, eps, method, max_steps, options)
        singles = SingleEntries(lp)
        signed = rows_of_both_signs(singles.lp)
        name = getattr(method, "name", method)
        if len(signed) and name in ("mwu", "nesterov"):
            raise ValueError(
                f"row {lp.rows[signed[0]]} has both positive and negative entries, which the "
                f'method "{name}" cannot take. Use "auto".'
            )
        search = Search if len(signed) or name in (INTERIOR, SIMPLEX) else AboveFloors
        return search(Best(lp, eps), singles, method, max_steps, options).run(start)


def _with_a_matrix_each(
    lp: GeneralLP, eps: np.ndarray, method: MethodChoice, max_steps: Any, options: dict[str, Any]
) -> Answer:
    """All members are solved and judged at once. One whose answer fails goes on by itself."""
    assert isinstance(lp.matrix, MemberMatrices)
    best, everyone = Best(lp, eps), np.arange(len(eps))
    if method in ("auto", "coordinate", "primal_dual", INTERIOR, SIMPLEX):
        vectors = lp.row_low, lp.row_high, lp.cost, lp.low, lp.high
        with jax.enable_x64(True):
            problem = LinearProgram(lp.matrix.values, *vectors)
            solution = solve_for_host(problem, eps, method, max_steps, None, **options)
        best.steps, best.by_simplex = np.array(solution.steps), np.array(solution.by_simplex)
        best.offer(everyone, solution.x, solution.y)
        best.offer_ray(everyone, solution.ray)
        best.offer_farkas(everyone, solution.y)
    found = best.answer()
    for member in np.flatnonzero(best.is_open & (not current_watch().is_stopped)):
        alone = replace(lp.take([member]), matrix=lp.matrix.values[member])
        left = None if max_steps is None else max_steps[member] - found.steps[member]
        start = Answer(*(part[[member]] for part in found))
        later = minimise(alone, eps[member], method, left, start, **options)
        for ours, theirs in zip(
            found, later._replace(steps=later.steps + start.steps), strict=True
        ):
            ours[member] = theirs[0]
    return found


def message_of(lp: GeneralLP, found: Answer) -> str:
    """Say how the members ended, and how far off those at the step limit are."""
    stalled, message = np.flatnonzero(found.status == Status.STEP_LIMIT), ""
    if len(stalled):
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = row_shares(lp.take(stalled), found.x[stalled]).max(0)
        worst = f", in row {lp.rows[shares.argmax()]}" if shares.any() else ""
        figures = found.gap[stalled], found.violation[stalled], found.bound[stalled]
        message = stall_message(*figures, worst)
    return status_message(found.status, message)


def _for_each_member(name: str, values: Any, count: int) -> np.ndarray:
    if np.size(values) not in (1, count):
        raise ValueError(f"{name} has shape {np.shape(values)}, but there are {count} LPs.")
    return np.zeros(count) + np.ravel(values)
