"""Solves packing, covering and mixed LPs by restarted Halpern primal-dual hybrid gradient steps.

The scheme is Lu and Yang's. Step sizes come from positive weights by Schur's test, and the
weights follow the iterate, so a coordinate moves in proportion to its size.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from jax import Array

from jaxmwu.engine.certificate import Certificate
from jaxmwu.engine.loop import Method
from jaxmwu.forms.linear.lp import Point
from jaxmwu.forms.linear.task import LinearTask
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.dense import DenseOperator
from jaxmwu.linalg.lanes import count, total
from jaxmwu.linalg.ops import choose, divide
from jaxmwu.linalg.shapes import LaneMask, PerCol, PerLane, PerRow
from jaxmwu.methods import deflation
from jaxmwu.methods.deflation import Deflation
from jaxmwu.methods.halpern import Orbit, is_due, rebalancing, squared_distance

_SAFETY = 0.99
# With a fixed metric the scheme is known to converge, so it changes only this often.
_MAX_REWEIGHTINGS = 40
_DIVERGING = 2.0
# Data are badly scaled if the columns' costs per use have this mean over their geometric mean.
# Without costs a unit cost is a sum over the column, which hides part of the spread.
_BAD_SCALING, _BAD_SCALING_WITHOUT_COSTS = 4.0, 2.0


class State(NamedTuple):  # the iterate, its step sizes and the restart rule's records
    orbit: Orbit
    anchor: Point
    rate: Point  # the step size of each coordinate, with the balance
    balance: PerLane  # the primal weight; larger values favour y over x
    age: PerLane  # steps since the restart
    earlier_steps: PerLane
    restarts: PerLane
    first_residual: PerLane
    last_residual: PerLane
    deflation: Deflation | None


@dataclass(frozen=True)
class PrimalDual(Method[LinearTask, State]):
    """Restarted Halpern primal-dual hybrid gradient steps, with diagonal step sizes."""

    deflate_dense: bool = True

    def declines(self, task: LinearTask) -> LaneMask:
        cost = _unit_costs(task)
        columns = count(cost > 0, cost)
        logarithms = total(xp.log(xp.where(cost > 0, cost, 1)))
        threshold = _BAD_SCALING_WITHOUT_COSTS if task.stretch else _BAD_SCALING
        return total(cost) > threshold * columns * xp.exp(divide(logarithms, columns))

    def init(self, task: LinearTask, eps: PerLane) -> State:
        zero = xp.zeros_like(eps)
        start = task.start
        dense = isinstance(task.pack or task.cover, DenseOperator) and not task.is_mixed
        balance = _first_balance(task) + zero
        rate, top = _rates(task, start, balance)
        extra = deflation.start(task.matrix, rate, top) if dense and self.deflate_dense else None
        return State(Orbit.at(start), start, rate, balance, zero, zero, zero, zero, zero, extra)

    def step(self, task: LinearTask, state: State) -> State:
        def primal(x: PerCol, y: PerRow, _: None) -> tuple[PerCol, None]:
            return task.clipped(x + state.rate.x * task.reduced_gain(y)), None

        def dual(y: PerRow, x: PerCol, _: None) -> tuple[PerRow, None]:
            if state.deflation is None:
                return xp.maximum(y + state.rate.y * task.excess(x), 0), None
            return deflation.dual_step(state.deflation, y, state.rate.y, task.excess(x)), None

        orbit = state.orbit.stepped(state.anchor, state.age, primal, dual)
        return state._replace(orbit=orbit, age=state.age + 1)

    def propose(self, task: LinearTask, state: State) -> Point:
        x, y = state.orbit.latest()
        return Point(task.clipped(x), y)

    def review(self, task: LinearTask, state: State, best: Certificate) -> State:
        latest = self.propose(task, state)
        residual = xp.sqrt(sum(_squared_distances(state, latest, Point(*state.orbit.point))))
        steps = state.earlier_steps + state.age
        due = is_due(residual, state.first_residual, state.last_residual, state.age / steps)
        x_moved, y_moved = _squared_distances(state, latest, state.anchor)
        adapting = state.restarts < _MAX_REWEIGHTINGS
        factor = xp.where(due, rebalancing(x_moved, y_moved, most=10), 1)
        balance = state.balance * factor
        extra = state.deflation
        if extra is not None:
            grew = (state.restarts > 0) & (residual > _DIVERGING * state.first_residual)
            failed = (grew & (extra.share < 1)) | ~xp.isfinite(residual)
            due = due | failed
            latest = choose(failed, state.anchor, latest)
            balance = xp.where(failed, state.balance, balance)
            residual = xp.where(failed, xp.inf, residual)
        rate, top = _rates(task, latest, balance)
        rate = choose(adapting, rate, Point(state.rate.x / factor, state.rate.y * factor))
        if extra is not None:
            extra = deflation.update(task.matrix, extra, rate, top, failed | ~adapting)
        restarted = State(
            Orbit.at(latest), latest, rate, balance, 0 * steps, steps, state.restarts + 1,
            residual, xp.inf + residual, extra,
        )  # fmt: skip
        return choose(due, restarted, state._replace(last_residual=residual))


def _unit_costs(task: LinearTask) -> PerCol:
    """Compute each column's cost for its use of the rows. Without costs, the room it takes."""
    if task.pack is None or task.cover is None or not task.stretch:
        return xp.abs(task.c) * task.col_weight
    weight, split = task.row_weight, task.pack_rows
    return divide(task.pack.rmatvec(weight[:split]), task.cover.rmatvec(weight[split:]))


def _first_balance(task: LinearTask) -> PerLane:
    """Estimate the primal weight: the size of `y` over that of `x`."""
    if not task.is_mixed:
        return xp.ones(1, task.b.dtype)
    ratio = divide(total(xp.abs(task.c) * task.col_weight), total(task.col_scale * task.col_weight))
    return xp.where(ratio > 0, ratio, 1)


def _rates(task: LinearTask, point: Point, balance: PerLane) -> tuple[Point, Point]:
    """Compute safe step sizes, weighted half by the point and half by the start, and products."""

    def blend(values: Array, weight: Array, cost: Array) -> Array:
        current, base = (part * divide(1, total(cost * part)) for part in (values, weight))
        return xp.where(weight > 0, current + base, 0) / 2

    p = blend(point.x, task.col_weight, task.col_scale)
    q = blend(point.y, task.row_weight, task.b)
    top = Point(task.magnitudes.rmatvec(q), task.magnitudes.matvec(p))
    return Point(divide(p, top.x) * (_SAFETY / balance), divide(q, top.y) * balance), top


def _squared_distances(state: State, a: Point, b: Point) -> tuple[PerLane, PerLane]:
    """Compute the squared primal and dual distances, in the metric of the steps."""
    x_part, y_part = map(total, map(squared_distance, a, b, state.rate))
    if state.deflation is not None:
        y_part = deflation.squared_norm(state.deflation, a.y - b.y, y_part)
    return x_part, y_part
