"""Multiplicative weights on the rows of an explicit LP, with many columns in each step."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from jax import Array

from jaxmwu.engine.loop import Method
from jaxmwu.forms.linear.as_packing import AsPacking, as_point
from jaxmwu.forms.linear.lp import Point
from jaxmwu.forms.linear.task import LinearTask
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import largest, priced, smallest, total, ulp
from jaxmwu.linalg.ops import divide, fori_loop
from jaxmwu.linalg.shapes import PerCol, PerLane, PerRow

# The share of eps by which a column may be longer than the shortest and still be raised.
_WINDOW = 0.6
_SEARCH_STEPS = 5
_LONGEST_STRIDE = 4.0


class State(NamedTuple):
    amount: PerCol
    log_weight: PerRow
    level: PerLane  # weights are exp(log_weight - level), which puts the shortest length near 1
    prices: PerRow
    seed: PerCol
    window: PerLane


@dataclass(frozen=True)
class ParallelWeights(Method):
    """Raise all nearly shortest columns at once, until their mean length leaves the window.

    That is the inequality which the one-column analysis needs, so the guarantee carries over.
    Upper bounds of a covering LP cap its weights, as Fleischer does.
    """

    window: float | None = None  # by default it follows from eps
    default_max_steps = 500_000
    block = 50

    def init(self, task: LinearTask, eps: PerLane) -> State:
        form = AsPacking.of(task)
        prices = divide(1, form.all_capacities)
        lengths = form.lengths(prices)
        seed = xp.where(lengths < xp.inf, divide(0.1, lengths * form.value), 0)
        shortest = smallest(lengths)
        level = xp.where((shortest > 0) & (shortest < xp.inf), xp.log(shortest), 0)
        window = xp.minimum(_WINDOW * eps, 0.5)
        if self.window is not None:
            window = xp.full_like(eps, self.window)
        return State(0 * seed, 0 * prices, level, prices * xp.exp(-level), seed, window)

    def step(self, task: LinearTask, state: State) -> State:
        form = AsPacking.of(task)
        capacity = form.all_capacities
        capped = task.pack is None and task.upper is not None
        upper = xp.inf if task.upper is None else task.upper
        log_cap = xp.log(priced(upper, capacity)) if capped else xp.inf

        def weights(log_weight: Array, level: Array) -> Array:
            return xp.where(capacity > 0, xp.exp(xp.minimum(log_weight - level, log_cap)), 0)

        def prices_at(level: Array) -> Array:
            prices = divide(weights(state.log_weight, level), capacity)
            if not capped:
                return prices
            # A variable that costs nothing has a cap of 0, and so is always at its bound.
            at_cap = (task.col_weight > 0) & (state.log_weight - level >= log_cap)
            return xp.where(at_cap, upper, prices)

        # Raise the level until the shortest length is one window below 1.
        prices = prices_at(state.level)
        lengths = form.lengths(prices)
        rise = smallest(lengths) * (1 + state.window)
        rise = xp.where((rise > 0) & (rise < xp.inf), rise, 1)
        if capped:
            rise = xp.maximum(rise, 1)
        level = state.level + xp.log(rise)
        prices = prices_at(level) if capped else prices / rise
        lengths = form.lengths(prices) if capped else lengths / rise

        direction = (state.amount + state.seed) * xp.maximum(1 - 8 * ulp(lengths) - lengths, 0)
        load = divide(form.usage(direction), capacity)
        growing = state.log_weight - level < log_cap
        unit = divide(1, largest(xp.where(growing, load, 0)))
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
            middle = xp.sqrt(low * high)
            fits = still_short(middle)
            return xp.where(fits, middle, low), xp.where(fits, high, middle)

        bracket = state.window / 16, xp.full_like(level, _LONGEST_STRIDE)
        stride, _ = fori_loop(0, _SEARCH_STEPS, halve, bracket)
        log_weight = state.log_weight + stride * load
        if capped:
            log_weight = xp.maximum(xp.minimum(log_weight, level + log_cap), state.log_weight)
        amount = state.amount + stride * direction
        return state._replace(amount=amount, log_weight=log_weight, level=level, prices=prices)

    def propose(self, task: LinearTask, state: State) -> Point:
        return as_point(task, state.amount * divide(1, largest(state.log_weight)), state.prices)
