"""Solving a general LP that is a positive one in disguise, with all of its multipliers."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import sparse

from jaxmwu.io.positive import GeneralLP, NotPositive, recognise, times
from jaxmwu.linalg.host import has_float64
from jaxmwu.problems.solution import Status
from jaxmwu.solving import solve

DEFAULT_EPS = 1e-4
_LEAST_IN_FLOAT32 = 1e-5


class Answer(NamedTuple):
    """Every array has the members first. Multipliers are the slopes of the least cost."""

    status: np.ndarray
    x: np.ndarray
    objective: np.ndarray
    bound: np.ndarray
    gap: np.ndarray
    steps: np.ndarray
    of_rows: np.ndarray
    of_low: np.ndarray
    of_high: np.ndarray


def minimise(owner: str, lp: GeneralLP, eps: Any, **options: Any) -> Answer:
    """The LP's vectors have one batch axis, all of the same length."""
    matrix = sparse.csr_array(lp.matrix, dtype=np.float64, copy=True)
    matrix.sum_duplicates(), matrix.eliminate_zeros()
    # A row with one entry is a bound, which keeps many an LP pure.
    single = np.flatnonzero(np.diff(matrix.indptr) == 1)
    col, entry = matrix.indices[matrix.indptr[single]], matrix.data[matrix.indptr[single]]
    ends = lp.row_low[:, single] / entry, lp.row_high[:, single] / entry
    least, most = np.where(entry > 0, ends, ends[::-1])
    low, high, row_low, row_high = (
        part.copy() for part in (lp.low, lp.high, lp.row_low, lp.row_high)
    )
    np.maximum.at(low.T, col, least.T)
    np.minimum.at(high.T, col, most.T)
    row_low[:, single], row_high[:, single] = -np.inf, np.inf
    high = np.where(np.isclose(low, high, rtol=1e-14, atol=0), low, high)
    try:
        found = recognise(
            replace(lp, matrix=matrix, low=low, high=high, row_low=row_low, row_high=row_high)
        )
    except NotPositive as error:
        advice = "For a general LP use HiGHS, as in scipy.optimize.linprog."
        raise ValueError(f"{owner}: {error} {advice}") from None
    with jax.enable_x64(has_float64() or bool(np.min(eps) < _LEAST_IN_FLOAT32)):
        solution = jax.device_get(solve(found.problem, eps, **options))

    of_rows = times(found.rows, solution.y.astype(np.float64))
    reduced = lp.cost - times(matrix.T, of_rows)
    of_low, of_high = np.maximum(reduced, 0), np.where(high < np.inf, np.minimum(reduced, 0), 0)
    for own, implied, tightest, given in (
        (of_low, least, low, lp.low),
        (of_high, most, high, lp.high),
    ):
        sets_it = (
            np.isclose(implied, tightest[:, col], rtol=1e-14, atol=0) & (tightest != given)[:, col]
        )
        member, place = np.nonzero(sets_it)
        _, first = np.unique(member * len(lp.variables) + col[place], return_index=True)
        member, place = member[first], place[first]
        of_rows[member, single[place]] += own[member, col[place]] / entry[place]
        own[member, col[place]] = 0
    objective, bound = (
        found.sign * own + found.offset for own in (solution.objective, solution.bound)
    )
    status = np.where(found.contradictory, int(Status.INFEASIBLE), solution.status)
    x = np.minimum(solution.x + found.shift, high)
    return Answer(
        status, x, objective, bound, solution.gap, solution.steps, of_rows, of_low, of_high
    )
