"""Follows the central path to a given barrier weight, in float64, lanes last. It minimises

    cost.x + quadratic.x^2 / 2 - barrier * sum(log(slack))    with A x = s,

over the columns' x and the rows' s, which always stay strictly within their bounds. The rows are a
stiff quadratic penalty, so that an LP without an interior has such a point too.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.interior.mehrotra import LEAST_DAMPING, Iterate, PerBound, PerVariable
from jaxmwu.interior.normal_equations import NormalEquations
from jaxmwu.linalg.dense import DenseOperator
from jaxmwu.linalg.lanes import anywhere, join, largest, total
from jaxmwu.linalg.ops import choose, divide
from jaxmwu.linalg.shapes import LaneMask, PerCol, PerLane, PerRow

HUGE_WEIGHT = 1e150  # stands for the infinite weight of a row without limits
MAX_STEPS = 200  # of a stage that the caller sets no limit for
REFINEMENTS = 2
# The penalty's usual share of a row's diagonal in A W A', and the least that is not lost there.
PENALTY, MIN_PENALTY = 1e-11, 1e-13
_NARROW = 1e-13  # a width, over the bounds, that fixes a variable
_STEP_SHARE = 0.99
# A row that allows zero is measured against this share of its size too, times the iterate's reach,
# since all of its terms may vanish.
_LEAST_SCALE, _LEAST_REACH = 1e-5, 1e-3


class Barrier(NamedTuple):
    """A barrier problem. Its variables are the columns and then the rows."""

    matrix: DenseOperator
    low: PerVariable
    high: PerVariable
    size: PerVariable
    cost: PerCol
    quadratic: PerCol

    @property
    def cols(self) -> int:
        return len(self.cost)

    @property
    def moves(self) -> Array:
        ends = jnp.abs(jnp.stack([self.low, self.high]))
        return self.high - self.low > _NARROW * jnp.where(ends < jnp.inf, ends, 0).max(0)

    @property
    def exists(self) -> Array:
        return jnp.isfinite(jnp.stack([self.low, self.high])) & self.moves

    def weights(self, at: Iterate) -> PerVariable:
        """Compute the inverse curvatures."""
        curvature = (at.dual / at.slack).sum(0) + join(self.quadratic, jnp.zeros_like(at.y))
        return self.moves / (curvature + 1 / HUGE_WEIGHT)

    def reach(self, at: Iterate) -> PerLane:
        """Find the largest |x| over its size."""
        return largest((jnp.abs(at.values) / self.size)[: self.cols])

    def rows_at(self, at: Iterate) -> tuple[PerRow, PerRow]:
        """Compute by how much each row is missed, and the scale to measure that against."""
        x, s = jnp.split(at.values, [self.cols])
        terms = jnp.abs(s) + DenseOperator(jnp.abs(self.matrix.entries)).matvec(jnp.abs(x))
        least = _LEAST_SCALE * (self.reach(at) + _LEAST_REACH) * self.size
        least = jnp.where((self.low <= 0) & (self.high >= 0), least, 0)
        return s - self.matrix.matvec(x), terms + least[self.cols :]

    def violation(self, at: Iterate) -> PerLane:
        missed, scale = self.rows_at(at)
        return largest(jnp.abs(missed) / scale)


class Goal(NamedTuple):
    """Where to follow the path to."""

    barrier: PerLane
    penalty: PerLane | float  # as a share of each row's diagonal in A W A'
    softness: PerLane  # and as a share of its terms squared, for where that diagonal vanishes
    tolerance: PerLane  # rows that stay violated by this share make a member infeasible
    rate: float  # a step that changes no slack or dual by more than this share is the last


class Followed(NamedTuple):
    """An iterate on the way, and how each member stands."""

    at: Iterate
    barrier: PerLane
    steps: Array
    running: LaneMask
    converged: LaneMask
    infeasible: LaneMask


def factorised(
    matrix: DenseOperator,
    weight: PerVariable,
    share: PerLane | float = PENALTY,
    least: PerRow | float = 0.0,
) -> tuple[NormalEquations, PerRow]:
    """Factorise the Newton system. Also gives the rows' penalties, of which `least` is a part."""
    of_cols, of_rows = jnp.split(weight, [matrix.shape[1]])
    penalty = share * matrix.squared().matvec(of_cols) + least
    of_rows = of_rows + penalty
    of_rows = jnp.where((of_rows > 0) & (of_rows < HUGE_WEIGHT), of_rows, HUGE_WEIGHT)
    damping = jnp.full(weight.shape[1], LEAST_DAMPING)
    return NormalEquations.of(matrix, of_cols, of_rows, damping), penalty


def first_iterate(lp: Barrier, guess: PerCol, share: float, barrier: PerLane) -> Iterate:
    """Start near `guess`, inside the bounds by `share` of each size."""

    def inside(wanted: Array, part: slice) -> Array:
        low, high = lp.low[part], lp.high[part]
        wanted = jnp.clip(wanted, low, high)
        push = jnp.minimum(share * (lp.size[part] + jnp.abs(wanted)), (high - low) / 2)
        return jnp.where(
            lp.moves[part], jnp.clip(wanted, low + push, high - push), (low + high) / 2
        )

    x = inside(guess, slice(lp.cols))
    values = join(x, s := inside(lp.matrix.matvec(x), slice(lp.cols, None)))
    slack = jnp.where(lp.exists, jnp.stack([values - lp.low, lp.high - values]), 1)
    return centred(lp, Iterate(values, jnp.zeros_like(s), slack, slack), barrier)


def centred(lp: Barrier, at: Iterate, barrier: PerLane) -> Iterate:
    """Set the bounds' duals from the slacks alone."""
    return at._replace(dual=lp.exists * barrier / at.slack)


def follow(
    lp: Barrier,
    start: Iterate,
    max_steps: Array,
    goal_at: Callable[[PerLane], Goal],
    in_step: bool = False,
) -> Followed:
    """Take Newton steps. `goal_at` gets the largest |x|. With `in_step`, both sides go as far."""

    def advance(state: Followed) -> Followed:
        goal = goal_at(largest(jnp.abs(state.at.values[: lp.cols])))
        at, rate, is_violated = _next_iterate(lp, state.at, goal, in_step)
        moves = state.running & ~is_violated & (rate < jnp.inf)
        steps, arrives = state.steps + moves, moves & (rate < goal.rate)
        return Followed(
            choose(moves, at, state.at), jnp.where(state.running, goal.barrier, state.barrier),
            steps, moves & ~arrives & (steps < max_steps), state.converged | arrives,
            state.infeasible | (state.running & is_violated),
        )  # fmt: skip

    zero = jnp.zeros_like(start.y[0])
    no, steps = zero > 0, zero.astype(jnp.int32)
    first = Followed(start, zero + 1, steps, steps < max_steps, no, no)
    return lax.while_loop(lambda state: state.running.any(), advance, first)


def _next_iterate(
    lp: Barrier, at: Iterate, goal: Goal, in_step: bool
) -> tuple[Iterate, PerLane, LaneMask]:
    """Take a predictor-corrector step. Also gives its rate, and whether the rows cannot hold."""
    (missed, scale), weight, exists, cols = lp.rows_at(at), lp.weights(at), lp.exists, lp.cols
    equations, penalty = factorised(lp.matrix, weight, goal.penalty, goal.softness * scale**2)
    penalised = penalty * at.y
    is_beyond = jnp.minimum(jnp.abs(missed), jnp.abs(penalised)) > goal.tolerance * scale
    gradient = join(lp.cost + lp.quadratic * at.values[:cols] - lp.matrix.rmatvec(at.y), at.y)

    def toward(products: PerBound, refinements: int) -> Iterate:
        pull = exists * products / at.slack
        force = jnp.where(lp.moves, pull[0] - pull[1] - gradient, 0)
        residual = missed - penalised + (force * weight)[cols:]
        x, y = equations.solve(force[:cols], residual, refinements)
        values = join(x, (force[cols:] - y) * weight[cols:])
        slack = exists * jnp.stack([values, -values])
        return Iterate(values, y, slack, pull - at.dual * (1 + slack / at.slack))

    def along(step: Iterate) -> tuple[Iterate, PerLane]:
        rates = largest(-step.slack / at.slack), largest(divide(-step.dual, at.dual))
        rates = (jnp.maximum(*rates),) * 2 if in_step else rates
        primal, dual = (_STEP_SHARE / jnp.maximum(rate, _STEP_SHARE) for rate in rates)
        return Iterate(
            at.values + primal * step.values, at.y + dual * step.y,
            at.slack + primal * step.slack, at.dual + dual * step.dual,
        ), primal * dual  # fmt: skip

    def excess_at(point: Iterate) -> PerLane:
        mean = divide(total(point.slack * point.dual), total(exists.astype(weight.dtype)))
        return jnp.maximum(mean - goal.barrier, 0)

    first = toward(goal.barrier, 1)
    trial, share = along(first)
    fall = jnp.minimum(divide(excess_at(trial), excess := excess_at(at)), 1)
    # Far from the path, a correction beyond the product itself would jam the steps.
    square = jnp.clip(share * first.slack * first.dual, -at.slack * at.dual, at.slack * at.dual)
    step = toward(goal.barrier + excess * fall**3 - square, REFINEMENTS)
    changes = jnp.abs(first.slack / at.slack), jnp.abs(divide(first.dual, at.dual))
    rate = largest(jnp.maximum(*changes)) + 0 * (total(step.values) + total(step.y))
    return _reconciled(lp, along(step)[0]), rate, anywhere(is_beyond & (missed * penalised > 0))


def _reconciled(lp: Barrier, at: Iterate) -> Iterate:
    """Let the least of a value and its two slacks, which has the least rounding, set the others."""
    (has_low, has_high), (above, below), size = lp.exists, at.slack, jnp.abs(at.values)
    by_high = has_high & (below <= size) & ~(has_low & (above <= below))
    by_low, width = has_low & (above <= size) & ~by_high, lp.high - lp.low
    values = jnp.where(by_low, lp.low + above, jnp.where(by_high, lp.high - below, at.values))
    slack = jnp.stack([
        jnp.where(by_low, above, jnp.where(by_high, width - below, values - lp.low)),
        jnp.where(by_high, below, jnp.where(by_low, width - above, lp.high - values)),
    ])  # fmt: skip
    return at._replace(values=values, slack=jnp.where(lp.exists, slack, 1))
