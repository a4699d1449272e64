"""Solving an LP in rounds, until its answer holds as it was written.

Each round's answer is judged on the written LP. A member that fails is polished, and goes on in
float64 with a smaller gap.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmwu.dispatch import starts_afresh
from jaxmwu.engine.watching import current_watch
from jaxmwu.front_ends.judging import Best
from jaxmwu.front_ends.polish import feasible_duals, polished, polished_contradiction, polished_ray
from jaxmwu.front_ends.single_entries import SingleEntries
from jaxmwu.papers.options import MethodChoice
from jaxmwu.problems.base import Problem
from jaxmwu.problems.general import Answer
from jaxmwu.problems.program import LinearProgram
from jaxmwu.problems.solution import Solution, Status
from jaxmwu.solving import default_max_steps, methods_for, solve_for_host

LEAST_IN_FLOAT64 = 1e-12
# A round is cut short so that a polish can end a stall; a small LP is polished for next to nothing.
_SMALL_ENTRIES, _FIRST_STEPS_IF_SMALL, _FIRST_STEPS = 2000, 400, 20_000
_MOST_ROUNDS, _TIGHTENING = 40, 30


class Round(NamedTuple):
    status: np.ndarray  # of the problem that was solved
    x: np.ndarray
    duals: np.ndarray
    origin: np.ndarray  # `x` is accurate in proportion to its distance from here


def start_at(x: np.ndarray, y: np.ndarray) -> Solution:
    """`solve` reads only a start's `x` and `y`."""
    return Solution(x, y, 0, 0, 0, 0, 0, 0, 0)


@dataclass
class Search:
    """With a `LinearProgram` in each round."""

    best: Best
    singles: SingleEntries
    method: MethodChoice
    max_steps: np.ndarray | None
    options: dict[str, Any]

    def __post_init__(self) -> None:
        lp = self.singles.lp
        self.centre = np.minimum(np.maximum(lp.low, 0), lp.high)
        self.centre[np.isinf(self.centre)] = 0
        self.inner_eps, self.has_given_up = self.best.eps.copy(), np.zeros(len(lp.cost), bool)
        self.latest_x, self.latest_duals = np.zeros_like(lp.cost), np.zeros_like(lp.row_low)

    def run(self, start: Answer | None = None) -> Answer:
        best = self.best
        members = np.flatnonzero(best.is_open)
        if start is not None:
            self._start_from(start, members)
        if len(self.singles.rows):
            best.offer_farkas(members, self.singles.crossings(members))
        for number in range(_MOST_ROUNDS):
            members = members[best.is_open[members]]
            if not len(members):
                break
            found = self._round(members, first=number == 0 and start is None)
            failed = best.is_open[members]
            if not failed.any():
                break
            members, found = members[failed], Round(*(part[failed] for part in found))
            self._polish(members, found)
            self._adapt(members, found)
            assert self.max_steps is not None
            members = members[((best.steps < self.max_steps) & ~self.has_given_up)[members]]
            if current_watch().is_stopped:
                break
        return best.answer()

    def _start_from(self, start: Answer, members: np.ndarray) -> None:
        """An earlier answer may hold as it is. Rows of one entry are bounds in the rounds."""
        lp = self.singles.lp
        self.best.offer(members, start.x[members], start.duals[members])
        self.best.by_simplex[members] = start.by_simplex[members]
        self.latest_x, self.latest_duals = start.x.clip(lp.low, lp.high), start.duals.copy()
        self.latest_duals[:, self.singles.rows] = 0

    def _round(self, members: np.ndarray, first: bool) -> Round:
        best, lp = self.best, self.singles.lp.take(members)
        cost = np.where(best.has_ray[members, None], 0, lp.cost)
        high = np.maximum(lp.high, lp.low)  # rows of one entry may cross them by rounding
        problem = LinearProgram(lp.matrix, lp.row_low, lp.row_high, cost, lp.low, high)
        start = None if first else start_at(self.latest_x[members], self.latest_duals[members])
        solution = self._solved(members, problem, start, in_float64=True)
        if solution.ray.any():
            best.offer_ray(members, polished_ray(lp, solution.ray))
        found = Round(solution.status, solution.x, solution.y, self.centre[members])
        self._offer(members, found)
        return found

    def _solved(
        self, members: np.ndarray, problem: Problem, start: Solution | None, in_float64: bool
    ) -> Solution:
        with jax.enable_x64(in_float64):
            eps, steps = self.inner_eps[members], self._steps(members, problem)
            solution = solve_for_host(problem, eps, self.method, steps, start, **self.options)
        self.best.steps[members] += solution.steps
        self.best.by_simplex[members] |= solution.by_simplex
        # A method that gave up with steps to spare would do the same again.
        has_given_up = (solution.status == Status.STEP_LIMIT) & (solution.steps < steps)
        self.has_given_up[members] = has_given_up & starts_afresh(problem, self.method)
        return solution

    def _steps(self, members: np.ndarray, problem: Problem) -> np.ndarray:
        """For the next round. A method that cannot go on from an answer gets them all."""
        if self.max_steps is None:
            most = default_max_steps(methods_for(problem, self.method))
            self.max_steps = np.full(len(self.best.steps), most)
        taken = self.best.steps[members]
        left = self.max_steps[members] - taken
        is_paper = not isinstance(self.method, str) or self.method == "nesterov"
        if is_paper or starts_afresh(problem, self.method):
            return left
        small = self.best.lp.matrix.size <= _SMALL_ENTRIES and not isinstance(
            problem, LinearProgram
        )
        return np.minimum(left, np.maximum(taken, _FIRST_STEPS_IF_SMALL if small else _FIRST_STEPS))

    def _offer(self, members: np.ndarray, found: Round) -> None:
        best, refuted = self.best, found.status == int(Status.INFEASIBLE)
        cost = np.where(refuted[:, None], 0, best.lp.cost[members])
        duals = self.singles.with_duals(members, cost, found.duals)
        best.offer(members, found.x, duals)
        if refuted.any():
            best.offer_farkas(members[refuted], duals[refuted])

    def _polish(self, members: np.ndarray, found: Round) -> None:
        lp = self.singles.lp.take(members)
        cost = np.where(self.best.has_ray[members, None], 0, lp.cost)
        x, duals = polished(replace(lp, cost=cost), found.x, found.duals, found.origin)
        refuted = found.status == Status.INFEASIBLE
        if refuted.any():
            duals[refuted] = polished_contradiction(
                lp.take(refuted), found.duals[refuted], found.origin[refuted]
            )
        self._offer(members, found._replace(x=x, duals=duals))
        if (self.best.is_open & np.isinf(self.best.bound))[members].any():
            duals = feasible_duals(replace(lp, cost=cost), found.duals)
            self._offer(members, found._replace(duals=duals))
        if (lp.low == -np.inf).any():
            self.best.offer_ray(members, polished_ray(lp, found.x - self.centre[members]))

    def _adapt(
        self, members: np.ndarray, found: Round, is_too_coarse: np.ndarray | bool = True
    ) -> None:
        """Choose the next round's gap and start."""
        eps, refuted = self.inner_eps[members], (found.status == Status.INFEASIBLE)[:, None]
        reached = is_too_coarse & (found.status != Status.STEP_LIMIT)
        finer = np.maximum(eps / _TIGHTENING, LEAST_IN_FLOAT64)
        self.inner_eps[members] = np.where(reached, finer, eps)
        self.latest_x[members] = np.where(refuted, found.origin, found.x)
        self.latest_duals[members] = np.where(refuted, 0, found.duals)
