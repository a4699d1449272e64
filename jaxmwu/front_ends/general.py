"""Solving a general LP that is a positive one in disguise, until its answer holds as written.

The translation shifts each variable to its lower bound, and a relative error there can be any
error for the user. So each round translates only what lies above a floor near the expected answer,
and is judged on the written LP. A member that fails is polished, and goes on in float64: with lower
floors if they were in its way, and otherwise with a smaller gap.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxmwu.engine.watching import current_watch
from jaxmwu.front_ends.judging import Best, violation_of
from jaxmwu.front_ends.polish import polished, polished_contradiction, polished_ray
from jaxmwu.front_ends.single_entries import SingleEntries
from jaxmwu.io.positive import Recognised, recognise, require_one_sign
from jaxmwu.linalg.host import has_float64
from jaxmwu.papers.options import MethodChoice
from jaxmwu.problems.base import Problem
from jaxmwu.problems.general import NO_LIMIT, Answer, GeneralLP, times
from jaxmwu.problems.solution import Solution, Status
from jaxmwu.solving import (
    checked_eps,
    checked_max_steps,
    default_max_steps,
    methods_for,
    solve_for_host,
)

DEFAULT_EPS = 1e-4
FOR_HIGHS = "For a general LP use HiGHS, as in scipy.optimize.linprog."
LEAST_IN_FLOAT32, LEAST_IN_FLOAT64 = 1e-5, 1e-12
# Floors start this many typical values of a variable below it, and sink by this factor.
_FIRST_DEPTH, _SINKING = 30.0, 300.0
# A round is cut short so that a polish can end a stall; a small LP is polished for next to nothing.
_SMALL_ENTRIES, _FIRST_STEPS_IF_SMALL, _FIRST_STEPS = 2000, 400, 20_000
_MOST_ROUNDS = 40
_FLOAT32_RANGE = 1e15


class _Round(NamedTuple):
    status: np.ndarray  # of the LP above the floors
    x: np.ndarray
    duals: np.ndarray
    floor: np.ndarray


def minimise(
    lp: GeneralLP,
    eps: ArrayLike,
    method: MethodChoice = "auto",
    max_steps: ArrayLike | None = None,
    **options: Any,
) -> Answer:
    """The LP's vectors have one batch axis. Raises `NotPositive` for a row of both signs."""
    count = len(lp.cost)
    eps = _for_each_member("eps", checked_eps(eps, np.dtype(np.float64)), count)
    if max_steps is not None:
        max_steps = _for_each_member("max_steps", checked_max_steps(max_steps), count)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        search = _Search(Best(lp, eps), SingleEntries(lp), method, max_steps, options)
        return search.run()


def warm_start(translated: Recognised, x: np.ndarray, duals: np.ndarray) -> Solution:
    """`solve` reads only a start's `x` and `y`."""
    return Solution(x - translated.shift, translated.y_of(duals), 0, 0, 0, 0, 0, 0, 0)


def _for_each_member(name: str, values: Any, count: int) -> np.ndarray:
    if np.size(values) not in (1, count):
        raise ValueError(f"{name} has shape {np.shape(values)}, but there are {count} LPs.")
    return np.zeros(count) + np.ravel(values)


def _typical_value(lp: GeneralLP) -> np.ndarray:
    """Of a variable, `[members, 1]`: the median of what the rows' limits ask of it."""
    lengths = np.tile(abs(lp.matrix).sum(1), 2)
    asked = np.abs(np.concatenate([lp.row_low, lp.row_high], 1)) / lengths
    known = (asked > 0) & (asked < np.inf)
    ordered = np.sort(np.c_[np.where(known, asked, np.inf), np.full(len(asked), np.inf)], 1)
    middle = np.take_along_axis(ordered, np.maximum(known.sum(1, keepdims=True) - 1, 0) // 2, 1)
    return np.where(middle < np.inf, middle, 1)


@dataclass
class _Search:
    best: Best
    singles: SingleEntries
    method: MethodChoice
    max_steps: np.ndarray | None
    options: dict[str, Any]

    def __post_init__(self) -> None:
        lp = self.singles.lp
        require_one_sign(lp)
        self.centre = np.minimum(np.maximum(lp.low, 0), lp.high)
        self.centre[np.isinf(self.centre)] = 0
        far = (lp.low < 0).any()
        self.depth = _FIRST_DEPTH * _typical_value(lp) if far else np.ones((len(lp.cost), 1))
        self.inner_eps = self.best.eps.copy()
        self.latest_x, self.latest_duals = np.zeros_like(lp.cost), np.zeros_like(lp.row_low)

    def run(self) -> Answer:
        best = self.best
        members = np.flatnonzero(best.is_open)
        if len(self.singles.rows):
            best.offer_contradiction(members, self.singles.crossings(members))
        for number in range(_MOST_ROUNDS):
            members = members[best.is_open[members]]
            if not len(members):
                break
            found = self._round(members, first=number == 0)
            failed = best.is_open[members]
            if not failed.any():
                break
            members, found = members[failed], _Round(*(part[failed] for part in found))
            self._polish(members, found)
            self._adapt(members, found)
            assert self.max_steps is not None
            members = members[best.steps[members] < self.max_steps[members]]
            if current_watch().hurried:
                break
        return best.answer()

    def _round(self, members: np.ndarray, first: bool) -> _Round:
        best, lp = self.best, self.singles.lp.take(members)
        floor = np.maximum(lp.low, self.centre[members] - self.depth[members])
        cost = np.where(best.has_ray[members, None], 0, lp.cost)
        translated = recognise(replace(lp, low=floor, cost=cost))
        start = None
        if not first:
            start = warm_start(translated, self.latest_x[members], self.latest_duals[members])
        eps = self.inner_eps[members]
        wide = not first or eps.min() < LEAST_IN_FLOAT32 or np.abs(floor).max() > _FLOAT32_RANGE
        with jax.enable_x64(bool(wide) or has_float64()):
            steps = self._steps(members, translated.problem)
            solution = solve_for_host(
                translated.problem, eps, self.method, steps, start, **self.options
            )
        best.steps[members] += solution.steps
        exceeded = np.asarray(translated.exceeded.any(1))
        status = np.where(exceeded, int(Status.INFEASIBLE), solution.status)
        duals = np.where(exceeded[:, None], translated.exceeded, translated.duals_of(solution.y))
        found = _Round(status, (solution.x + translated.shift).clip(floor, lp.high), duals, floor)
        self._offer(members, found)
        return found

    def _steps(self, members: np.ndarray, problem: Problem) -> np.ndarray:
        """For the next round. The papers' methods cannot go on from an answer, so get them all."""
        if self.max_steps is None:
            most = default_max_steps(methods_for(problem, self.method))
            self.max_steps = np.full(len(self.best.steps), most)
        taken = self.best.steps[members]
        left = self.max_steps[members] - taken
        if not isinstance(self.method, str) or self.method == "nesterov":
            return left
        small = self.best.lp.matrix.size <= _SMALL_ENTRIES
        return np.minimum(left, np.maximum(taken, _FIRST_STEPS_IF_SMALL if small else _FIRST_STEPS))

    def _offer(self, members: np.ndarray, found: _Round) -> None:
        best, refuted = self.best, found.status == int(Status.INFEASIBLE)
        cost = np.where(refuted[:, None], 0, best.lp.cost[members])
        duals = self.singles.with_duals(members, cost, found.duals)
        best.offer(members, found.x, duals)
        if refuted.any():
            best.offer_contradiction(members[refuted], duals[refuted])

    def _polish(self, members: np.ndarray, found: _Round) -> None:
        lp = self.singles.lp.take(members)
        cost = np.where(self.best.has_ray[members, None], 0, lp.cost)
        x, duals = polished(replace(lp, cost=cost), found.x, found.duals, found.floor)
        refuted = found.status == Status.INFEASIBLE
        if refuted.any():
            duals[refuted] = polished_contradiction(
                lp.take(refuted), found.duals[refuted], found.floor[refuted]
            )
        self._offer(members, found._replace(x=x, duals=duals))
        if (lp.low == -np.inf).any():
            self.best.offer_ray(members, polished_ray(lp, found.x - self.centre[members]))

    def _adapt(self, members: np.ndarray, found: _Round) -> None:
        """Choose the next round's floors, gap and start."""
        lp, eps = self.singles.lp.take(members), self.inner_eps[members]
        refuted = (found.status == Status.INFEASIBLE)[:, None]
        height, depth = found.x - found.floor, self.depth[members]
        reduced = lp.cost - times(lp.matrix.T, found.duals)
        terms = np.abs(lp.cost) + times(abs(lp.matrix).T, np.abs(found.duals))
        leans = (height < 0.01 * depth) & (reduced > np.sqrt(eps)[:, None] * terms)
        leans &= ~self.best.has_ray[members, None]
        in_the_way = ((found.floor > lp.low) & (leans | refuted)).any(1)
        # Rows that hold far worse than was asked have lost their digits to the shift.
        rough = violation_of(lp, found.x) > np.maximum(1e3 * eps, self.best.eps[members])
        rough &= ~in_the_way & ~refuted[:, 0]
        self.depth[members[in_the_way]] = np.minimum(_SINKING * depth[in_the_way], NO_LIMIT)
        self.centre[members[rough]] = found.x[rough]
        self.depth[members[rough]] = 0.01 * height[rough].max(1, keepdims=True, initial=0)
        reached = ~in_the_way & ~rough & (found.status != Status.STEP_LIMIT)
        self.inner_eps[members] = np.where(reached, np.maximum(eps / 30, LEAST_IN_FLOAT64), eps)
        self.latest_x[members] = np.where(refuted, found.floor, found.x)
        self.latest_duals[members] = np.where(refuted, 0, found.duals)
