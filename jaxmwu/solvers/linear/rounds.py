"""Solving on the part of an LP that matters, and certifying against the whole.

Each round picks a part that suits all open members, solves it, and certifies the result on the
whole matrix. Members that this does not settle go on with the whole LP.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.linalg.lanes import choose, total
from jaxmwu.solvers import driver
from jaxmwu.solvers.certificate import UNDECIDED
from jaxmwu.solvers.driver import Limits, Method, Progress
from jaxmwu.solvers.linear.task import LinearTask, Point

_MOST_ROUNDS = 12
_ROUND_STEPS = 2000
# A round aims at this share of the gap that the round before left.
_ROUND_TOLERANCE = 0.03


class Part(NamedTuple):
    task: LinearTask
    spread: Callable[[Point], Point]  # from the part's rows and columns to all
    enough: Array  # whether the budget holds all that the point wants
    memory: Any  # for the next choice


class Chooser(Protocol):
    @property
    def first_error(self) -> float:
        """The gap to expect from the first part."""

    def begin(self, lanes: int) -> tuple[Point, Any]:
        """The first point, and the first `Part.memory`."""

    def choose(self, point: Point, memory: Any, active: Array, rounds: Array) -> Part: ...


class _Round(NamedTuple):
    point: Point
    progress: Progress
    rounds: Array
    enough: Array
    memory: Any


def run(
    method: Method,
    task: LinearTask,
    chooser: Chooser,
    limits: Limits,
    progress: Progress,
    width: int,
) -> tuple[Point, Progress]:
    """The point to go on from, and the certificates so far."""

    def unfinished(progress: Progress) -> Array:
        return progress.unfinished(limits) & (limits.max_steps > 0) & (task.verdict == UNDECIDED)

    def one_round(carry: _Round) -> _Round:
        point, progress, rounds, _, memory = carry
        active = unfinished(progress)
        small, spread, enough, memory = chooser.choose(point, memory, active, rounds)
        error = jnp.where(progress.checked, progress.best.error, chooser.first_error)
        eps = jnp.maximum(0.95 * limits.eps, _ROUND_TOLERANCE * jnp.minimum(error, 1))
        steps = jnp.minimum(limits.max_steps - progress.steps, _ROUND_STEPS * (rounds + 1))
        inner = Limits(eps, jnp.where(active, steps, 0))
        found = driver.run(method, small, inner, driver.blank_progress(method, small, inner), width)
        solved = spread(Point(found.best.primal["x"], found.best.dual["y"]))
        point = choose(active, task.admissible(solved), point)
        new = progress.updated(task.certify(point), task.maximize, found.steps)
        # Members that take no steps are certified at their start.
        progress = choose(active | ~progress.checked, new, progress)
        return _Round(point, progress, rounds + 1, enough, memory)

    def worthwhile(carry: _Round) -> Array:
        wanted = unfinished(carry.progress) | ~carry.progress.checked
        return wanted.any() & (carry.rounds < _MOST_ROUNDS) & carry.enough

    lanes = len(limits.eps)
    start, memory = chooser.begin(lanes)
    first = _Round(start.in_lanes(lanes), progress, jnp.int32(0), jnp.array(True), memory)
    return lax.while_loop(worthwhile, one_round, first)[:2]


def in_use(price: Array, amount: Array, least_share: float) -> Array:
    return price * amount > least_share * total(price * amount)
