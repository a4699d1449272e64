"""The default method: primal-dual hybrid gradient steps in a restarted Halpern scheme.

The scheme is Lu and Yang's. Step sizes come from positive weights by Schur's test, and the
weights follow the iterate, so a coordinate moves in proportion to its size.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmwu.linalg.dense import DenseOperator
from jaxmwu.linalg.lanes import choose, divide, total
from jaxmwu.solvers.certificate import Certificate
from jaxmwu.solvers.driver import Method
from jaxmwu.solvers.linear import deflation
from jaxmwu.solvers.linear.deflation import Deflation
from jaxmwu.solvers.linear.task import LinearTask, Point

_SAFETY = 0.99
# Restart when the residual has fallen this far; this far and is rising; or after this share
# of all steps.
_SUFFICIENT, _NECESSARY, _OVERDUE = 0.2, 0.8, 0.36
# With a fixed metric the scheme is known to converge, so it changes only this often.
_MOST_REWEIGHTINGS = 40
_DIVERGING = 2.0


class State(NamedTuple):
    point: Point
    reflected: Point  # 2 T(point) - point, for the plain step T
    anchor: Point
    rate: Point  # the step size of each coordinate, with the balance
    balance: Array  # larger values favour y over x
    age: Array  # steps since the restart
    earlier_steps: Array
    restarts: Array
    first_residual: Array
    last_residual: Array
    deflation: Deflation | None


@dataclass(frozen=True)
class PrimalDual(Method):
    deflate_dense: bool = True

    def init(self, task: LinearTask, eps: Array) -> State:
        zero = jnp.zeros_like(eps)
        start = task.start
        dense = isinstance(task.pack or task.cover, DenseOperator) and not task.is_mixed
        balance = _first_balance(task) + zero
        rate, top = _rates(task, start, balance)
        extra = deflation.start(task.matrix, rate, top) if dense and self.deflate_dense else None
        return State(start, start, start, rate, balance, zero, zero, zero, zero, zero, extra)

    def step(self, task: LinearTask, state: State) -> State:
        pull = 1 / (state.age + 1)
        x, y = (
            reflected + pull * (anchor - reflected)
            for reflected, anchor in zip(state.reflected, state.anchor, strict=True)
        )
        gain = task.c if task.maximize else -task.c
        if task.is_mixed:
            slope = gain - task.matrix.rmatvec(task.row_sign * y)
        else:  # a sign after the product costs no pass of its own
            slope = gain - task.row_sign * task.matrix.rmatvec(y)
        x_reflected = 2 * task.clipped(x + state.rate.x * slope) - x
        excess = task.row_sign * (task.matrix.matvec(x_reflected) - task.rhs)
        if state.deflation is None:
            y_next = jnp.maximum(y + state.rate.y * excess, 0)
        else:
            y_next = deflation.dual_step(state.deflation, y, state.rate.y, excess)
        reflected = Point(x_reflected, 2 * y_next - y)
        return state._replace(point=Point(x, y), reflected=reflected, age=state.age + 1)

    def propose(self, task: LinearTask, state: State) -> Point:
        x, y = ((a + b) / 2 for a, b in zip(state.point, state.reflected, strict=True))
        return Point(task.clipped(x), jnp.maximum(y, 0))

    def review(self, task: LinearTask, state: State, best: Certificate) -> State:
        latest = self.propose(task, state)
        residual = jnp.sqrt(sum(_squared_distances(state, latest, state.point)))
        steps = state.earlier_steps + state.age
        due = (
            (residual <= _SUFFICIENT * state.first_residual)
            | ((residual <= _NECESSARY * state.first_residual) & (residual > state.last_residual))
            | (state.age >= _OVERDUE * steps)
        )
        x_moved, y_moved = _squared_distances(state, latest, state.anchor)
        # Half way, in logarithms, to the balance at which both moved equally far.
        factor = jnp.clip(divide(y_moved, x_moved, 1.0) ** 0.25, 0.1, 10)
        adapting = state.restarts < _MOST_REWEIGHTINGS
        factor = jnp.where((y_moved > 0) & due, factor, 1)
        balance = state.balance * factor
        extra = state.deflation
        if extra is not None:
            grew = (state.restarts > 0) & (residual > _DIVERGING * state.first_residual)
            failed = (grew & (extra.share < 1)) | ~jnp.isfinite(residual)
            due |= failed
            latest = choose(failed, state.anchor, latest)
            balance = jnp.where(failed, state.balance, balance)
            residual = jnp.where(failed, jnp.inf, residual)
        rate, top = _rates(task, latest, balance)
        rate = choose(adapting, rate, Point(state.rate.x / factor, state.rate.y * factor))
        if extra is not None:
            extra = deflation.update(task.matrix, extra, rate, top, failed | ~adapting)
        restarted = State(
            latest, latest, latest, rate, balance, 0 * steps, steps, state.restarts + 1,
            residual, jnp.inf + residual, extra,
        )  # fmt: skip
        return choose(due, restarted, state._replace(last_residual=residual))


def _first_balance(task: LinearTask) -> Array:
    """The size of `y` over that of `x`. In a pure LP both are the optimum."""
    if not task.is_mixed:
        return jnp.ones(1, task.b.dtype)
    ratio = divide(total(task.c * task.col_weight), total(task.col_scale * task.col_weight))
    return jnp.where(ratio > 0, ratio, 1)


def _rates(task: LinearTask, point: Point, balance: Array) -> tuple[Point, Point]:
    """Safe step sizes for weights half the point and half the start; and the weights' products."""

    def blend(values: Array, weight: Array, price: Array) -> Array:
        own, base = (part * divide(1, total(price * part)) for part in (values, weight))
        return jnp.where(weight > 0, own + base, 0) / 2

    p = blend(point.x, task.col_weight, task.col_scale)
    q = blend(point.y, task.row_weight, task.b)
    top = Point(task.magnitudes.rmatvec(q), task.magnitudes.matvec(p))
    return Point(divide(p, top.x) * (_SAFETY / balance), divide(q, top.y) * balance), top


def _squared_distances(state: State, a: Point, b: Point) -> tuple[Array, Array]:
    """In the metric of the steps."""
    x_move, y_move = jax.tree.map(jnp.subtract, a, b)
    x_part = total(x_move * divide(x_move, state.rate.x))
    y_part = total(y_move * divide(y_move, state.rate.y))
    if state.deflation is not None:
        y_part = deflation.squared_norm(state.deflation, y_move, y_part)
    return x_part, y_part
