"""Turns rows with one entry into bounds. CVXPY passes every bound as such a row."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from jaxmwu.problems.matrix import host_times
from jaxmwu.problems.program import LinearProgram, with_infinities
from jaxmwu.problems.solution import Solution, Status

_ROUNDING = 7e-16  # of a reduced cost's terms


class SingleEntries:
    """An LP whose single-entry rows have become bounds, unless those would cross.

    All vectors have one batch axis. `matrix` is the LP's, for NumPy or SciPy.
    """

    def __init__(self, given: LinearProgram, matrix: Any) -> None:
        self.given = self.problem = given
        self.matrix = matrix
        self.rows = np.flatnonzero(matrix.ndim == 2 and (matrix != 0).sum(1) == 1)
        if not len(self.rows):
            return
        self.cols, self.entries = matrix[self.rows].nonzero()[1], matrix[self.rows].sum(1)
        members = np.zeros((*given.batch_shape, 1))
        limits = [with_infinities(limit) + members for limit in (given.row_lower, given.row_upper)]
        ends = [limit[:, self.rows] / self.entries for limit in limits]
        self.implied = np.where(self.entries > 0, ends, ends[::-1])
        low, high = given.lower + members, given.upper + members
        np.maximum.at(low.T, self.cols, self.implied[0].T)
        np.minimum.at(high.T, self.cols, self.implied[1].T)
        stay = (low > high) | (low == np.inf) | (high == -np.inf)  # so that duals prove it
        # A moved reduced cost leaves its rounding, which must point to a zero or missing bound.
        has_low, has_high = (np.isfinite(end) & (end != 0) for end in (given.lower, given.upper))
        stay, self.side = stay | has_low & has_high, 1.0 * has_high - has_low
        for limit, none in zip(limits, (-np.inf, np.inf), strict=True):
            limit[:, self.rows] = np.where(stay[:, self.cols], limit[:, self.rows], none)
        low, high = np.where(stay, given.lower, low), np.where(stay, given.upper, high)
        self.problem = given._with(row_lower=limits[0], row_upper=limits[1], lower=low, upper=high)

    def restored(self, found: Solution) -> Solution:
        """Move each reduced cost to the dual of the row that sets its variable's active bound."""
        if not len(self.rows):
            return found
        cost = np.where((found.status == Status.INFEASIBLE)[:, None], 0, self.given.c)
        y, reduced = np.array(found.y), cost - host_times(self.matrix, found.y, transposed=True)
        terms = np.abs(cost) + host_times(abs(self.matrix), np.abs(y), transposed=True)
        reduced -= _ROUNDING * self.side * terms
        sides = reduced.clip(min=0), reduced.clip(max=0)
        for rates, implied, name in zip(sides, self.implied, ("lower", "upper"), strict=True):
            tightest, given = getattr(self.problem, name), getattr(self.given, name)
            sets_it = (implied == tightest[:, self.cols]) & (tightest != given)[:, self.cols]
            member, place = np.nonzero(sets_it)
            _, first = np.unique(member * rates.shape[1] + self.cols[place], return_index=True)
            member, place = member[first], place[first]
            y[member, self.rows[place]] += rates[member, self.cols[place]] / self.entries[place]
        return replace(found, y=y)
