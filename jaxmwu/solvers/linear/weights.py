"""Multiplicative weights on an explicit packing LP, or on the packing dual of a covering LP."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.linalg.lanes import divide, join, largest, priced, smallest, total, ulp
from jaxmwu.linalg.operator import Operator
from jaxmwu.solvers.driver import Method
from jaxmwu.solvers.linear.task import LinearTask, Point
from jaxmwu.solvers.options import MWU
from jaxmwu.solvers.weights import Column, ColumnWeights

# The share of eps by which a column may be longer than the shortest and still be raised.
_WINDOW = 0.6
_SEARCH_STEPS = 5
_LONGEST_STRIDE = 4.0


class _Packing(NamedTuple):
    """`max value.amount` with `matrix amount <= capacity`. Settled rows and columns hold 0."""

    matrix: Operator
    capacity: Array
    value: Array
    limit: Array | None  # upper bounds on the amounts, which act as rows of their own

    @staticmethod
    def of(task: LinearTask) -> _Packing:
        c = jnp.where(task.col_weight > 0, task.c, 0)
        if task.pack is None:
            assert task.cover is not None
            return _Packing(task.cover.T, c, task.b, None)
        limit = None if task.upper is None else jnp.where(task.upper < jnp.inf, task.upper, 0)
        return _Packing(task.pack, task.b, c, limit)

    @property
    def all_capacities(self) -> Array:
        return self.capacity if self.limit is None else join(self.capacity, self.limit)

    def usage(self, amount: Array) -> Array:
        usage = self.matrix.matvec(amount)
        return usage if self.limit is None else jnp.concatenate([usage, amount])

    def lengths(self, prices: Array) -> Array:
        rows = len(self.capacity)
        price = self.matrix.rmatvec(prices[:rows]) + (0 if self.limit is None else prices[rows:])
        return divide(price, self.value, jnp.inf)


def _point(task: LinearTask, amount: Array, prices: Array) -> Point:
    point = Point(prices, amount) if task.pack is None else Point(amount, prices[: len(task.b)])
    return task.admissible(point)


@dataclass(frozen=True)
class SequentialWeights(ColumnWeights):
    """The papers' method as printed: the one shortest column at each step."""

    def capacity(self, task: LinearTask) -> Array:
        return _Packing.of(task).all_capacities

    def best_column(self, task: LinearTask, prices: Array) -> tuple[Column, Array]:
        form = _Packing.of(task)
        lengths = form.lengths(prices)
        first = jnp.arange(len(lengths))[:, None] == jnp.argmin(lengths, axis=0)
        unit = (first & (lengths < jnp.inf)).astype(prices.dtype)
        return Column(form.usage(unit), total(form.value * unit), unit), smallest(lengths)

    def proposal(self, task: LinearTask, packed: Column, prices: Array) -> Point:
        return _point(task, packed.record, prices)


class State(NamedTuple):
    amount: Array
    log_weight: Array
    level: Array  # weights are exp(log_weight - level), which puts the shortest length near 1
    prices: Array
    seed: Array
    window: Array


@dataclass(frozen=True)
class ParallelWeights(Method):
    """Raise all nearly shortest columns at once, until their mean length leaves the window.

    That is the inequality which the one-column analysis needs, so the guarantee carries over.
    Upper bounds of a covering LP cap its weights, as Fleischer does.
    """

    options: MWU = MWU()
    default_max_steps = 500_000
    block = 50

    def init(self, task: LinearTask, eps: Array) -> State:
        form = _Packing.of(task)
        prices = divide(1, form.all_capacities)
        lengths = form.lengths(prices)
        seed = jnp.where(lengths < jnp.inf, divide(0.1, lengths * form.value), 0)
        shortest = smallest(lengths)
        level = jnp.where((shortest > 0) & (shortest < jnp.inf), jnp.log(shortest), 0)
        window = jnp.minimum(_WINDOW * eps, 0.5)
        if self.options.step_size is not None:
            window = jnp.full_like(eps, self.options.step_size)
        return State(0 * seed, 0 * prices, level, prices * jnp.exp(-level), seed, window)

    def step(self, task: LinearTask, state: State) -> State:
        form = _Packing.of(task)
        capacity = form.all_capacities
        capped = task.pack is None and task.upper is not None
        upper = jnp.inf if task.upper is None else task.upper
        log_cap = jnp.log(priced(upper, capacity)) if capped else jnp.inf

        def weights(log_weight: Array, level: Array) -> Array:
            return jnp.where(capacity > 0, jnp.exp(jnp.minimum(log_weight - level, log_cap)), 0)

        def prices_at(level: Array) -> Array:
            prices = divide(weights(state.log_weight, level), capacity)
            if not capped:
                return prices
            # A variable that costs nothing has a cap of 0, and so is always at its bound.
            at_cap = (task.col_weight > 0) & (state.log_weight - level >= log_cap)
            return jnp.where(at_cap, upper, prices)

        # Raise the level until the shortest length is one window below 1.
        prices = prices_at(state.level)
        lengths = form.lengths(prices)
        rise = smallest(lengths) * (1 + state.window)
        rise = jnp.where((rise > 0) & (rise < jnp.inf), rise, 1)
        if capped:
            rise = jnp.maximum(rise, 1)
        level = state.level + jnp.log(rise)
        prices = prices_at(level) if capped else prices / rise
        lengths = form.lengths(prices) if capped else lengths / rise

        direction = (state.amount + state.seed) * jnp.maximum(1 - 8 * ulp(lengths) - lengths, 0)
        load = divide(form.usage(direction), capacity)
        growing = state.log_weight - level < log_cap
        unit = divide(1, largest(jnp.where(growing, load, 0)))
        direction, load = direction * unit, load * unit
        before = weights(state.log_weight, level)
        # Variables that cost nothing have no weight, but they do lengthen columns.
        slack = total(priced(1 - lengths, direction) * form.value) + total(before * load)

        def still_short(stride: Array) -> Array:
            after = weights(state.log_weight + stride * load, level)
            # Without caps the scale of the weights is free, and their common growth is no loss.
            growth = 1 if capped else divide(total(after), total(before), 1.0)
            return total(after * load) <= slack * growth

        def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bracket
            middle = jnp.sqrt(low * high)
            fits = still_short(middle)
            return jnp.where(fits, middle, low), jnp.where(fits, high, middle)

        bracket = state.window / 16, jnp.full_like(level, _LONGEST_STRIDE)
        stride, _ = lax.fori_loop(0, _SEARCH_STEPS, halve, bracket)
        log_weight = state.log_weight + stride * load
        if capped:
            log_weight = jnp.maximum(jnp.minimum(log_weight, level + log_cap), state.log_weight)
        amount = state.amount + stride * direction
        return state._replace(amount=amount, log_weight=log_weight, level=level, prices=prices)

    def propose(self, task: LinearTask, state: State) -> Point:
        return _point(task, state.amount * divide(1, largest(state.log_weight)), state.prices)


def weights_for(options: MWU | None, capped_covering: bool) -> Method:
    options = options or MWU()
    if options.stop == "gap":
        return ParallelWeights(options)
    if capped_covering:
        raise ValueError(
            f'solve: the rule stop="{options.stop}" is for covering LPs without upper bounds. '
            'With bounds, the supported rule is stop="gap".'
        )
    return SequentialWeights(options)
