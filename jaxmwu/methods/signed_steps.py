"""Solves an LP of any sign by restarted primal-dual hybrid gradient steps.

Rows and columns are equilibrated through the step sizes, so the iterates keep the user's units.
Without an optimum they drift along a ray, which their movement since the restart shows.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from jax import Array

from jaxmwu.engine.certificate import Certificate
from jaxmwu.engine.loop import Method
from jaxmwu.forms.general.task import GeneralTask, Proposal, Range
from jaxmwu.forms.linear.lp import Point
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.big_m import ordinary_costs
from jaxmwu.linalg.lanes import anywhere, largest, rounding_pad, total
from jaxmwu.linalg.ops import choose, divide, fori_loop
from jaxmwu.linalg.shapes import ColMask, InLanes, LaneMask, PerCol, PerLane, PerRow
from jaxmwu.methods.equilibration import equilibrating_rates
from jaxmwu.methods.halpern import Orbit, is_due, rebalancing, squared_distance
from jaxmwu.methods.signed_rays import farkas_from, ray_from

_POWER_STEPS, _SAFETY = 30, 0.99
_MAX_DRIFT = 1e12  # of the balance
# The share of eps by which costs move, so that the multipliers end up proving a bound.
_MARGIN = 0.6
# A side that has shrunk this far may be zero at the optimum, which no relative error shows.
_VANISHING = 1e-3
# A variable is tried as zero if it is within this many moves of it, and this share of eps.
_NOISE_MOVES, _NOISE_SHARE = 4, 0.1
# The share of the allowed gap that margins against rounding may take.
_ROUNDING_BUDGET = 0.2
# After this many reviews with moves below this share, only rounding keeps a member from eps.
_STILL_REVIEWS, _STILL = 50, 1e-12


class Scaling(NamedTuple):  # the step sizes and the primal weight
    step: Point  # safe together
    stride: PerLane  # by how much both can likely be lengthened
    balance: PerLane  # the primal weight; larger values favour y over x

    @property
    def rate(self) -> Point:
        x, y = self.step
        return Point(x * (0.998 * self.stride / self.balance), y * (self.stride * self.balance))


class State(NamedTuple):  # the iterate, its step sizes and the restart rule's records
    orbit: Orbit
    anchor: Point
    rate: Point
    cost: PerCol  # that the steps see
    scaling: Scaling
    age: PerLane
    earlier_steps: PerLane
    first_residual: PerLane
    last_residual: PerLane
    first_balance: PerLane
    widest: tuple[PerLane, PerLane]  # entry of each side so far
    tries_zero: LaneMask  # after every other block
    ray: PerCol  # once there is one, only a point is left to find
    eps: PerLane
    still: PerLane  # reviews in a row without a move that a float32 result could show


@dataclass(frozen=True)
class SignedSteps(Method[GeneralTask, State]):
    """Restarted Halpern primal-dual hybrid gradient steps for a general LP."""

    block = 40

    def init(self, task: GeneralTask, eps: PerLane) -> State:
        step, zero = equilibrating_rates(task), xp.zeros_like(eps)
        stride = xp.maximum(divide(_SAFETY, _norm(task, step), 1.0), 1)
        scaling = Scaling(step, stride, _first_balance(task, step))
        # No step size suits a variable that is in no row.
        alone = task.cols.active(task.c)
        x = xp.where(
            (task.col_sums == 0) & xp.isfinite(alone), task.cols.nearest(alone), task.start.x
        )
        start = Point(x, task.start.y)
        cost = task.c - _rounding_margin(task, x, xp.abs(task.c), eps)
        return State(
            Orbit.at(start), start, scaling.rate, cost, scaling, zero, zero, zero + xp.inf, zero,
            scaling.balance, (zero, zero), eps < 0, xp.zeros_like(task.c), eps, zero,
        )  # fmt: skip

    def step(self, task: GeneralTask, state: State) -> State:
        def primal(x: PerCol, y: PerRow, _: None) -> tuple[PerCol, None]:
            return task.cols.nearest(x + state.rate.x * (task.matrix.rmatvec(y) - state.cost)), None

        def dual(y: PerRow, x: PerCol, _: None) -> tuple[PerRow, None]:
            activity = task.matrix.matvec(x)
            short, over = (y + state.rate.y * (limit - activity) for limit in task.rows)
            return xp.maximum(short, xp.minimum(over, 0)), None

        orbit = state.orbit.stepped(state.anchor, state.age, primal, dual)
        return state._replace(orbit=orbit, age=state.age + 1)

    def propose(self, task: GeneralTask, state: State) -> Proposal:
        latest, has_ray = _latest(task, state), anywhere(state.ray != 0)
        x, y = (
            xp.where(state.tries_zero & (largest(xp.abs(side)) < _VANISHING * widest), 0, side)
            for side, widest in zip(latest, state.widest, strict=True)
        )
        x = xp.where(state.tries_zero & _is_noise(state, latest.x), 0, x)
        y = xp.where(has_ray | ~anywhere(task.c != 0), 0, y)
        missed = xp.where(task.row_sums == 0, xp.sign(task.rows.nearest(0 * task.row_sums)), 0)
        drift = farkas_from(task, latest.y - state.anchor.y, state.rate, state.tries_zero)
        return Proposal(x, y, state.ray, xp.where(anywhere(missed != 0), missed, drift))

    def review(self, task: GeneralTask, state: State, best: Certificate) -> State:
        latest, scaling = _latest(task, state), state.scaling
        residual = xp.sqrt(sum(_moved(state, latest, Point(*state.orbit.point))))
        steps = state.earlier_steps + state.age
        due = is_due(residual, state.first_residual, state.last_residual, state.age / steps)
        x_moved, y_moved = _moved(state, latest, state.anchor)
        factor = rebalancing(x_moved, y_moved, 10, without_x=1e4)
        factor = xp.where((y_moved == 0) & (x_moved > 0), 0.1, factor)
        # Where only the rows are left to meet, drift along an almost flat edge must not weaken y.
        rest = xp.maximum(best.gap, best.dual["dual_residual"])
        lacks_only_rows = (rest <= state.eps) & (best.violation > state.eps)
        balance = scaling.balance * xp.where(lacks_only_rows, xp.maximum(factor, 1), factor)
        balance = xp.clip(
            balance, state.first_balance / _MAX_DRIFT, state.first_balance * _MAX_DRIFT
        )
        stride = _checked_stride(task, state, latest.x - state.orbit.point[0])
        was_long, as_before = stride < scaling.stride, (state.anchor, scaling.balance)
        latest, balance = choose(was_long, as_before, (latest, balance))

        drift = ray_from(task, latest.x - state.anchor.x, state.rate, state.tries_zero)
        ray = task.checked_ray(drift)
        had_ray = anywhere(state.ray != 0)
        is_new = anywhere(ray != 0) & ~had_ray
        cost = xp.where(had_ray | is_new, 0, _with_margins(task, latest, state.eps))
        afresh = Point(task.cols.nearest(0 * task.c), 0 * task.row_sums), state.first_balance
        anchor, balance = choose(is_new, afresh, (latest, balance))
        scaling = Scaling(scaling.step, stride, balance)
        x_size, y_size = (largest(xp.abs(side)) for side in latest)
        x_move, y_move = (largest(xp.abs(a - b)) for a, b in zip(latest, state.anchor, strict=True))
        is_still = (x_move <= _STILL * x_size) & (y_move <= _STILL * y_size)
        state = state._replace(
            still=xp.where(is_still & task.has_float32_results, state.still + 1, 0),
            last_residual=residual,
            widest=(xp.maximum(state.widest[0], x_size), xp.maximum(state.widest[1], y_size)),
            tries_zero=~state.tries_zero,
            ray=xp.where(is_new, ray, state.ray),
        )
        restarted = state._replace(
            orbit=Orbit.at(anchor), anchor=anchor, rate=scaling.rate, cost=cost, scaling=scaling,
            age=0 * steps, earlier_steps=xp.where(is_new, 0, steps),
            first_residual=xp.where(is_new, xp.inf, residual), last_residual=xp.inf + residual,
        )  # fmt: skip
        return choose(due | is_new | was_long, restarted, state)

    def finished(self, state: State, reached_eps: LaneMask) -> LaneMask:
        return reached_eps | (state.still >= _STILL_REVIEWS)


def _latest(task: GeneralTask, state: State) -> Point:
    x, y = state.orbit.latest(signed=True)
    return Point(task.cols.nearest(x), task.rows.dual_cone().nearest(y))


def _moved(state: State, a: Point, b: Point) -> tuple[PerLane, PerLane]:
    x_part, y_part = map(total, map(squared_distance, a, b, state.rate))
    return x_part, y_part


def _checked_stride(task: GeneralTask, state: State, move: PerCol) -> PerLane:
    """Shorten the steps if their direction shows that the norm was underestimated."""
    image = total(task.matrix.matvec(move) ** 2 * state.rate.y)
    share, stride = divide(total(move**2 / state.rate.x), image, 1.0), state.scaling.stride
    return xp.where(share < 1, xp.maximum(0.95 * stride * xp.sqrt(share), 1), stride)


def _is_noise(state: State, x: PerCol) -> ColMask:
    """Mark the variables that may be zero at the optimum, since a row of only those never holds."""
    size, move = (xp.abs(part) / xp.sqrt(state.rate.x) for part in (x, x - state.anchor.x))
    return size <= xp.minimum(
        _NOISE_MOVES * largest(move), _NOISE_SHARE * state.eps * largest(size)
    )


def _with_margins(task: GeneralTask, point: Point, eps: PerLane) -> PerCol:
    """Perturb the costs a little away from each missing bound. A free variable leaves no room."""
    (low, high), dual_terms = task.cols, task.magnitudes.rmatvec(xp.abs(point.y))
    size = task.cost_size(point.y, dual_terms)
    side = xp.isinf(low).astype(size.dtype) - xp.isinf(high).astype(size.dtype)
    height = xp.where(side != 0, xp.minimum(point.x - low, high - point.x), 0)
    room = xp.minimum(divide(task.objective_size(point.x), total(size * height), 1.0), 1)
    margin = xp.where(task.has_free, 0, _MARGIN * eps * room)
    terms = xp.abs(task.c) + dual_terms
    return task.c + side * margin * size - _rounding_margin(task, point.x, terms, eps)


def _rounding_margin(task: GeneralTask, x: PerCol, terms: PerCol, eps: PerLane) -> PerCol:
    """Choose reduced costs to aim for, so that rounded ones still point to the nearer bound."""
    above, below = x - task.cols.low, task.cols.high - x
    side = (10 * above < below).astype(x.dtype) - (10 * below < above).astype(x.dtype)
    budget = _ROUNDING_BUDGET * eps * task.objective_size(x) / len(x)
    share = rounding_pad(x.astype(xp.float32) if task.has_float32_results else x)
    return side * xp.minimum(share * terms, divide(budget, xp.minimum(above, below), xp.inf))


def _norm(task: GeneralTask, step: Point) -> PerLane:
    """Estimate the norm of the equilibrated matrix from below, by power iteration."""

    def power_step(_: Array, carry: tuple[PerCol, PerLane]) -> tuple[PerCol, PerLane]:
        image = task.matrix.rmatvec(step.y * task.matrix.matvec(carry[0]))
        length = xp.sqrt(total(step.x * image**2))
        return divide(step.x * image, length), length

    index = xp.arange(len(step.x), dtype=step.x.dtype)[:, None]
    probe = xp.sqrt(step.x) * (0.2 + xp.sin(1 + index * index))
    return xp.sqrt(fori_loop(0, _POWER_STEPS, power_step, (probe, xp.ones_like(probe[0])))[1])


def _first_balance(task: GeneralTask, step: Point) -> PerLane:
    def squared(limits: Range) -> InLanes:
        return xp.maximum(*(xp.where(xp.isinf(limit), 0, limit) ** 2 for limit in limits))

    limits = total(squared(task.rows) * step.y)
    limits = xp.where(limits > 0, limits, total(squared(task.cols) / step.x))
    # Only a variable that may stay at zero can have a big-M, which is then no part of the duals.
    gain = xp.where(task.cols.low == 0, -task.c, xp.abs(task.c))
    costs = xp.where(ordinary_costs(gain, xp.sqrt(step.x)), task.c, 0)
    balance = xp.sqrt(divide(total(costs**2 * step.x), limits))
    return xp.where((balance > 0) & (balance < xp.inf), balance, 1)
