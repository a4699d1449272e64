"""Multiplicative weights with one column at each step, for any packing LP with an oracle.

This is section 3 of Garg and Könemann, and of Yingchareonthawornchai, and Algorithm 2 of
Feldmann et al. Weights span `m^(1/eps)`, so only their logarithms are kept.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmwu.linalg.lanes import choose, divide, largest, total
from jaxmwu.linalg.summation import RunningSum
from jaxmwu.solvers.driver import Method
from jaxmwu.solvers.options import MWU

# Rows that lag further behind the heaviest are all equally cheap.
_LEAST_LOG_WEIGHT = -50.0


class Column(NamedTuple):
    usage: Array  # of each row
    value: Array
    record: Any  # arrays that are summed along with the column, such as its flow on each edge


class Weights(NamedTuple):
    log_weight: Array
    packed: RunningSum  # of columns
    best_prices: Array  # scaled so that no column is worth more than its price
    best_bound: Array
    step_size: Array
    stopped: Array
    extra: Any = None


@dataclass(frozen=True)
class ColumnWeights(Method):
    """Subclasses supply the oracle, and turn the packed columns into a proposal."""

    options: MWU = MWU()
    default_max_steps = 2_000_000
    block = 50

    def capacity(self, task: Any) -> Array:
        """Of each row; 0 for a row that takes no part."""
        raise NotImplementedError

    def best_column(self, task: Any, prices: Array) -> tuple[Column, Array]:
        """The column of least price for its value, and a lower bound on that ratio."""
        raise NotImplementedError

    def proposal(self, task: Any, packed: Column, prices: Array) -> Any:
        raise NotImplementedError

    def init(self, task: Any, eps: Array) -> Weights:
        zero = jnp.zeros((len(self.capacity(task)), len(eps)), eps.dtype)
        column, _ = jax.eval_shape(lambda prices: self.best_column(task, prices), zero)
        return self.start(task, eps, RunningSum.zeros_like(column))

    def start(self, task: Any, eps: Array, packed: RunningSum) -> Weights:
        zero, size = jnp.zeros_like(packed.value.usage), step_size(self.options, eps)
        return Weights(zero, packed, self.prices(task, zero), eps + jnp.inf, size, eps < 0)

    def prices(self, task: Any, log_weight: Array) -> Array:
        relative = jnp.maximum(log_weight - largest(log_weight), _LEAST_LOG_WEIGHT)
        return divide(jnp.exp(relative), self.capacity(task))

    def step(self, task: Any, state: Weights) -> Weights:
        prices = self.prices(task, state.log_weight)
        column, shortest = self.best_column(task, prices)
        amount = divide(1, largest(divide(column.usage, self.capacity(task))))
        return self.pack(task, self.note_bound(task, state, prices, shortest), column, amount)

    def note_bound(self, task: Any, state: Weights, prices: Array, shortest: Array) -> Weights:
        bound = divide(total(self.capacity(task) * prices), shortest, jnp.inf)
        new = (prices * divide(1, shortest), bound)
        better = (bound < state.best_bound) & ~state.stopped
        best_prices, best_bound = choose(better, new, (state.best_prices, state.best_bound))
        return state._replace(best_prices=best_prices, best_bound=best_bound)

    def pack(self, task: Any, state: Weights, column: Column, amount: Array) -> Weights:
        """Add `amount` of the column, which must fit every row, and raise those rows' weights."""
        capacity = self.capacity(task)
        amount = jnp.where(state.stopped, 0, amount)
        load = divide(column.usage * amount, capacity)
        log_weight = state.log_weight + jnp.log1p(state.step_size * load)
        packed = state.packed.plus(jax.tree.map(lambda part: part * amount, column))
        state = state._replace(log_weight=log_weight, packed=packed)
        if self.options.stop == "gap":
            return state
        return state._replace(stopped=state.stopped | (amount == 0) | self._rule(capacity, state))

    def _rule(self, capacity: Array, state: Weights) -> Array:
        # With one row, ln m would end the run before its first step.
        rows = jnp.maximum(total((capacity > 0).astype(capacity.dtype)), 2)
        size = state.step_size
        if self.options.stop == "congestion":
            return largest(divide(state.packed.value.usage, capacity)) > jnp.log(rows) / size**2
        log_delta = jnp.log1p(size) - (jnp.log1p(size) + jnp.log(rows)) / size
        log_weight = jnp.where(capacity > 0, state.log_weight, -jnp.inf)
        return log_delta + jax.nn.logsumexp(log_weight, axis=0) >= 0

    def propose(self, task: Any, state: Weights) -> Any:
        packed = state.packed.value
        congestion = largest(divide(packed.usage, self.capacity(task)))
        fitted = jax.tree.map(lambda part: part * divide(1, congestion), packed)
        return self.proposal(task, fitted, state.best_prices)

    def finished(self, state: Weights, reached_eps: Array) -> Array:
        return reached_eps if self.options.stop == "gap" else state.stopped


def step_size(options: MWU, eps: Array) -> Array:
    """A run to a paper's rule needs `1 - 2 step` to meet eps. In practice half a step is lost."""
    if options.step_size is not None:
        return jnp.full_like(eps, options.step_size)
    return jnp.minimum(eps if options.stop == "gap" else eps / (2 + 2 * eps), 0.5)
