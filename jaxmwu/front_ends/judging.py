"""Judging points, multipliers and rays on a batch of LPs as they were written, to be minimised.

Nothing here trusts where they came from. `docs/front-ends.md` states the tolerances.
"""

from __future__ import annotations

import numpy as np

from jaxmwu.front_ends.dual_bounds import DualBounds, sum_rounded_down
from jaxmwu.problems.general import (
    FLOAT64_ROUNDING,
    MOST_ROW_FLOOR,
    Answer,
    GeneralLP,
    is_empty,
    times,
)
from jaxmwu.problems.solution import Status

# A witness must win by this share of its terms, or the rounding of the data could be its cause.
_WITNESS_MARGIN = 1e-14
_GAP_ROUNDING = 1e-14


def _share(error: np.ndarray, size: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Terms that cancel may raise the size, but only to 1, so that no far point loosens it."""
    return np.where(error <= 0, 0, error / np.maximum(size, np.minimum(terms, 1)))


def _unless_rounding(sums: np.ndarray, terms: np.ndarray) -> np.ndarray:
    return np.where(np.abs(sums) <= 2 * FLOAT64_ROUNDING * terms, 0, sums)


def reduced_costs(lp: GeneralLP, cost: np.ndarray | float, duals: np.ndarray) -> np.ndarray:
    """To report as marginals. No bound rests on these."""
    terms = np.abs(cost) + times(abs(lp.matrix).T, np.abs(duals))
    return _unless_rounding(cost - times(lp.matrix.T, duals), terms)


def row_shares(lp: GeneralLP, x: np.ndarray) -> np.ndarray:
    """By which each row is exceeded."""
    activity, magnitudes = times(lp.matrix, x), abs(lp.matrix)
    limit = activity.clip(lp.row_low, lp.row_high)
    noise = FLOAT64_ROUNDING * magnitudes.sum(1) * np.abs(x).max(1, keepdims=True)
    excess = np.abs(activity - limit) - np.where(limit == 0, np.minimum(noise, MOST_ROW_FLOOR), 0)
    return _share(excess, np.abs(limit), times(magnitudes, np.abs(x)))


def violation_of(lp: GeneralLP, x: np.ndarray) -> np.ndarray:
    return row_shares(lp, x).max(1, initial=0)


def ray_limits(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within which a direction can be followed for ever."""
    return np.where(low > -np.inf, 0, low), np.where(high < np.inf, 0, high)


def plain_ray(lp: GeneralLP) -> np.ndarray:
    """The variables that gain as they move, and that no row and no bound stops."""
    may_rise, may_fall = (lp.cost < 0) & (lp.high == np.inf), (lp.cost > 0) & (lp.low == -np.inf)
    if not (may_rise | may_fall).any():
        return np.zeros_like(lp.cost)
    up, down = (lp.matrix > 0).T, (lp.matrix < 0).T
    above, below = (lp.row_high < np.inf) * 1.0, (lp.row_low > -np.inf) * 1.0
    rises = may_rise & (times(up, above) + times(down, below) == 0)
    falls = may_fall & (times(down, above) + times(up, below) == 0)
    return 1.0 * rises - falls


class Best:
    """The best point and the best bound of each member, and any witness that ends its solve."""

    def __init__(self, lp: GeneralLP, eps: np.ndarray) -> None:
        self.lp, self.eps, count = lp, eps, len(lp.cost)
        self.x, self.duals = np.zeros_like(lp.cost), np.zeros_like(lp.row_low)
        self.ray, self.steps = plain_ray(lp), np.zeros(count, np.int32)
        self.violation, self.gap = np.full(count, np.inf), np.full(count, np.inf)
        self.bound, self.bound_terms = np.full(count, -np.inf), np.zeros(count)
        self.dual_bounds = DualBounds(lp.matrix)
        self.has_point, self.by_simplex = np.zeros(count, bool), np.zeros(count, bool)
        crossed = np.hstack([is_empty(lp.low, lp.high), is_empty(lp.row_low, lp.row_high)])
        self.infeasible = np.asarray(crossed.any(1))

    @property
    def has_ray(self) -> np.ndarray:
        """Only a feasible point is then left to find."""
        return np.asarray(self.ray.any(1))

    @property
    def error(self) -> np.ndarray:
        return np.maximum(self.violation, np.where(self.has_ray, 0, self.gap))

    @property
    def is_open(self) -> np.ndarray:
        return ~(self.infeasible | (self.error <= self.eps))

    def offer(self, members: np.ndarray, x: np.ndarray, duals: np.ndarray) -> None:
        lp = self.lp.take(members)
        x = x.clip(lp.low, lp.high)
        bound, terms, reach = self.dual_bounds.proved(lp, lp.cost, duals, x)
        tighter = (bound > self.bound[members]) & (terms < np.inf) & ~self.infeasible[members]
        chosen = members[tighter]
        self.duals[chosen], self.bound[chosen] = duals[tighter], bound[tighter]
        self.bound_terms[chosen] = reach[tighter]
        if self.has_point[members].any():
            self.gap[members] = self._gap(members, lp, self.x[members])
        violation, gap = violation_of(lp, x), self._gap(members, lp, x)
        error, before = np.maximum(violation, np.where(self.has_ray[members], 0, gap)), self.error
        as_good = (error == before[members]) & (violation <= self.violation[members])
        better = (error < before[members]) | as_good
        chosen = members[better]
        self.x[chosen], self.has_point[chosen] = x[better], True
        self.violation[chosen], self.gap[chosen] = violation[better], gap[better]

    def offer_farkas(self, members: np.ndarray, duals: np.ndarray) -> None:
        bound, terms, _ = self.dual_bounds.proved(
            self.lp.take(members), 0.0, duals, self.x[members]
        )
        proven = (bound > _WITNESS_MARGIN * terms) & self.is_open[members]
        self.duals[members[proven]], self.infeasible[members[proven]] = duals[proven], True

    def offer_ray(self, members: np.ndarray, ray: np.ndarray) -> None:
        lp = self.lp.take(members)
        ray = np.clip(ray, *ray_limits(lp.low, lp.high))
        rates = _unless_rounding(times(lp.matrix, ray), times(abs(lp.matrix), np.abs(ray)))
        gains = -(lp.cost * ray).sum(1) > 10 * _WITNESS_MARGIN * np.abs(lp.cost * ray).sum(1)
        proven = gains & (np.clip(rates, *ray_limits(lp.row_low, lp.row_high)) == rates).all(1)
        self.ray[members[proven]] = ray[proven]

    def _gap(self, members: np.ndarray, lp: GeneralLP, x: np.ndarray) -> np.ndarray:
        costs, bound = lp.cost * x, self.bound[members]
        value, terms = costs.sum(1), np.abs(costs).sum(1)
        # What `x` saves by exceeding rows could otherwise hide as much that it wastes elsewhere.
        activity = times(lp.matrix, x)
        excess = activity - activity.clip(lp.row_low, lp.row_high)
        saved = np.abs(self.duals[members] * excess).sum(1)
        apart = np.maximum(np.abs(value - bound), saved)
        # An optimum of zero needs a floor, as a row with a zero limit does.
        reach = np.abs(lp.cost).sum(1) * np.abs(x).max(1) + self.bound_terms[members]
        apart -= np.minimum(_GAP_ROUNDING * reach, MOST_ROW_FLOOR)
        size = np.abs([value, bound, value + lp.offset, bound + lp.offset]).min(0)
        return _share(apart, size, terms)

    @np.errstate(invalid="ignore")
    def answer(self) -> Answer:
        """Without an optimum, the objective is the limit that the status implies."""
        is_open, limit = self.is_open, np.where(self.infeasible, np.inf, -np.inf)
        unbounded = self.has_ray & ~is_open & ~self.infeasible
        answered, status = ~(unbounded | self.infeasible), np.zeros(len(limit), np.int32)
        status[is_open], status[unbounded] = int(Status.STEP_LIMIT), int(Status.UNBOUNDED)
        status[self.infeasible] = int(Status.INFEASIBLE)
        # The gap of an infeasible point can be zero, however far off it is.
        gap = np.where(is_open, np.maximum(self.gap, self.violation), self.gap)
        return Answer(
            status,
            self.x,
            self.duals,
            np.where(unbounded[:, None], self.ray, 0),
            np.where(answered, (self.lp.cost * self.x).sum(1) + self.lp.offset, limit),
            np.where(answered, sum_rounded_down(self.bound, self.lp.offset), limit),
            np.where(answered, gap, np.inf),
            np.where(self.infeasible, 0, self.violation),
            self.steps,
            self.by_simplex,
        )
