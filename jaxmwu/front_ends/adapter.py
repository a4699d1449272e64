"""Solves a `NamedLP` by one call of `solve`, and words its messages with the LP's names."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxmwu.checks.general import row_violations
from jaxmwu.checks.verify import member_of
from jaxmwu.method_table import step_limit
from jaxmwu.papers.options import MethodChoice
from jaxmwu.problems.named import NamedLP
from jaxmwu.problems.solution import Solution, Status, stall_message, status_message
from jaxmwu.recognition import RowError
from jaxmwu.solving import solve

DEFAULT_EPS = 1e-4


def solve_named(
    lp: NamedLP,
    eps: Any,
    method: MethodChoice,
    max_steps: Any = None,
    start: Solution | None = None,
    **options: Any,
) -> Solution:
    """Solve in float64. The solution has NumPy arrays, and its objective includes the constant."""
    problem, start = lp.with_constant(), start and lp.extended(start)
    # `solve` warns at its default limit, where a front end has a message.
    max_steps = step_limit(problem, method, max_steps)
    try:
        found = solve(problem, eps, method, max_steps, start, precision="float64", **options)
    except RowError as error:
        raise ValueError(f"row {lp.rows[error.row]} {error.fault}") from None
    found, cols = jax.tree.map(np.asarray, found), len(lp.variables)
    return replace(
        found, x=found.x[..., :cols], details=found.details | {"ray": found.ray[..., :cols]}
    )


def message_of(lp: NamedLP, found: Solution) -> str:
    """Say how the members ended, and how far off those at the step limit are."""
    stalled, message = found.status == Status.STEP_LIMIT, ""
    if stalled.any():
        worst: Any = np.unravel_index(
            np.argmax(np.where(stalled, found.violation, -1)), stalled.shape
        )
        shares = row_violations(member_of(lp.problem, stalled.shape, worst), found.x[worst])
        where = f", in row {lp.rows[int(shares.argmax())]}" if shares.any() else ""
        figures = found.gap[stalled], found.violation[stalled], found.bound[stalled]
        message = stall_message(*figures, where)
    return status_message(found.status, message)
