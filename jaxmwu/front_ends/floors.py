"""Solving an LP whose rows each have one sign as a packing, covering or mixed one.

That shifts each variable to its lower bound, and a relative error there can be any error for the
user. So each round translates only what lies above a floor near the expected answer, and floors
sink while they are in the way.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jaxmwu.front_ends.judging import violation_of
from jaxmwu.front_ends.search import Round, Search, start_at
from jaxmwu.io.positive import Recognised, recognise
from jaxmwu.linalg.host import has_float64
from jaxmwu.problems.general import NO_LIMIT, GeneralLP, times
from jaxmwu.problems.solution import Solution, Status

# Floors start this many typical values of a variable below it, and sink by this factor.
_FIRST_DEPTH, _SINKING = 30.0, 300.0
_LEAST_IN_FLOAT32, _FLOAT32_RANGE = 1e-5, 1e15


def warm_start(translated: Recognised, x: np.ndarray, duals: np.ndarray) -> Solution:
    return start_at(x - translated.shift, translated.y_of(duals))


def _typical_value(lp: GeneralLP) -> np.ndarray:
    """Of a variable, `[members, 1]`: the median of what the rows' limits ask of it."""
    lengths = np.tile(abs(lp.matrix).sum(1), 2)
    asked = np.abs(np.concatenate([lp.row_low, lp.row_high], 1)) / lengths
    known = (asked > 0) & (asked < np.inf)
    ordered = np.sort(np.c_[np.where(known, asked, np.inf), np.full(len(asked), np.inf)], 1)
    middle = np.take_along_axis(ordered, np.maximum(known.sum(1, keepdims=True) - 1, 0) // 2, 1)
    return np.where(middle < np.inf, middle, 1)


class AboveFloors(Search):
    def __post_init__(self) -> None:
        super().__post_init__()
        lp = self.singles.lp
        far = (lp.low < 0).any()
        self.depth = _FIRST_DEPTH * _typical_value(lp) if far else np.ones((len(lp.cost), 1))

    def _round(self, members: np.ndarray, first: bool) -> Round:
        best, lp = self.best, self.singles.lp.take(members)
        floor = np.maximum(lp.low, self.centre[members] - self.depth[members])
        cost = np.where(best.has_ray[members, None], 0, lp.cost)
        translated = recognise(replace(lp, low=floor, cost=cost))
        start = None
        if not first:
            start = warm_start(translated, self.latest_x[members], self.latest_duals[members])
        eps = self.inner_eps[members]
        wide = not first or eps.min() < _LEAST_IN_FLOAT32 or np.abs(floor).max() > _FLOAT32_RANGE
        solution = self._solved(members, translated.problem, start, bool(wide) or has_float64())
        exceeded = np.asarray(translated.exceeded.any(1))
        status = np.where(exceeded, int(Status.INFEASIBLE), solution.status)
        duals = np.where(exceeded[:, None], translated.exceeded, translated.duals_of(solution.y))
        found = Round(status, (solution.x + translated.shift).clip(floor, lp.high), duals, floor)
        self._offer(members, found)
        return found

    def _adapt(
        self, members: np.ndarray, found: Round, is_too_coarse: np.ndarray | bool = True
    ) -> None:
        """Choose the next round's floors too."""
        lp, eps = self.singles.lp.take(members), self.inner_eps[members]
        refuted = (found.status == Status.INFEASIBLE)[:, None]
        height, depth = found.x - found.origin, self.depth[members]
        reduced = lp.cost - times(lp.matrix.T, found.duals)
        terms = np.abs(lp.cost) + times(abs(lp.matrix).T, np.abs(found.duals))
        leans = (height < 0.01 * depth) & (reduced > np.sqrt(eps)[:, None] * terms)
        leans &= ~self.best.has_ray[members, None]
        in_the_way = ((found.origin > lp.low) & (leans | refuted)).any(1)
        # Rows that hold far worse than was asked have lost their digits to the shift.
        rough = violation_of(lp, found.x) > np.maximum(1e3 * eps, self.best.eps[members])
        rough &= ~in_the_way & ~refuted[:, 0]
        self.depth[members[in_the_way]] = np.minimum(_SINKING * depth[in_the_way], NO_LIMIT)
        self.centre[members[rough]] = found.x[rough]
        self.depth[members[rough]] = 0.01 * height[rough].max(1, keepdims=True, initial=0)
        super()._adapt(members, found, ~in_the_way & ~rough)
