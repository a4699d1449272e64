"""Yingchareonthawornchai: A Simpler and Self-Contained Analysis for Approximate Packing and
Covering LPs via Weight Update Rule.

Section 3 takes one column at each step, for any packing LP with an oracle. Garg and Könemann's
section 3 and Feldmann et al.'s Algorithm 2 take the same step, with other rules for stopping and
other oracles. Weights span `m^(1/eps)`, so only their logarithms are kept.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
from jax import Array

from jaxmwu.engine.loop import AnyTask, Method
from jaxmwu.forms.linear.as_packing import AsPacking, as_point
from jaxmwu.forms.linear.lp import Point
from jaxmwu.forms.linear.task import LinearTask
from jaxmwu.forms.oracle import Column, OracleTask
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import anywhere, count, largest, smallest, total
from jaxmwu.linalg.ops import choose, divide, shapes_of
from jaxmwu.linalg.shapes import LaneMask, PerLane, PerRow
from jaxmwu.linalg.summation import RunningSum
from jaxmwu.papers.garg_koenemann.packing import dual_objective_reached_one, log_delta_for_packing
from jaxmwu.papers.options import MWU

# Rows that lag further behind the heaviest are all equally cheap.
_MIN_LOG_WEIGHT = -50.0


class Weights(NamedTuple):  # the state of multiplicative weights
    log_weight: PerRow
    packed: RunningSum  # of columns
    best_duals: PerRow  # scaled so that no column has more value than length
    best_bound: PerLane
    step_size: PerLane
    stopped: LaneMask
    extra: Any = None


@dataclass(frozen=True)
class ColumnWeights(Method[AnyTask, Weights]):
    """Multiplicative weights. Subclasses supply the oracle, and propose the packed columns."""

    options: MWU = MWU()
    default_max_steps = 2_000_000
    block = 50

    def capacity(self, task: AnyTask) -> PerRow:
        """Give each row's capacity; 0 for a row that takes no part."""
        raise NotImplementedError

    def best_column(self, task: AnyTask, duals: PerRow) -> tuple[Column, PerLane]:
        """Find the column of least length for its value, and a lower bound on that ratio."""
        raise NotImplementedError

    def proposal(self, task: AnyTask, packed: Column, duals: PerRow) -> object:
        raise NotImplementedError

    def init(self, task: AnyTask, eps: PerLane) -> Weights:
        zero = xp.zeros((len(self.capacity(task)), len(eps)), eps.dtype)
        column, _ = shapes_of(lambda duals: self.best_column(task, duals), zero)
        return self.start(task, eps, RunningSum.zeros_like(column))

    def start(self, task: AnyTask, eps: PerLane, packed: RunningSum) -> Weights:
        zero, size = xp.zeros_like(packed.value.usage), step_size(self.options, eps)
        return Weights(zero, packed, self.duals(task, zero), eps + xp.inf, size, eps < 0)

    def duals(self, task: AnyTask, log_weight: PerRow) -> PerRow:
        relative = xp.maximum(log_weight - largest(log_weight), _MIN_LOG_WEIGHT)
        return divide(xp.exp(relative), self.capacity(task))

    def step(self, task: AnyTask, state: Weights) -> Weights:
        duals = self.duals(task, state.log_weight)
        column, shortest = self.best_column(task, duals)
        amount = divide(1, largest(divide(column.usage, self.capacity(task))))
        return self.pack(task, self.note_bound(task, state, duals, shortest), column, amount)

    def note_bound(
        self, task: AnyTask, state: Weights, duals: PerRow, shortest: PerLane
    ) -> Weights:
        bound = divide(total(self.capacity(task) * duals), shortest, xp.inf)
        new = (duals * divide(1, shortest), bound)
        better = (bound < state.best_bound) & ~state.stopped
        best_duals, best_bound = choose(better, new, (state.best_duals, state.best_bound))
        return state._replace(best_duals=best_duals, best_bound=best_bound)

    def pack(self, task: AnyTask, state: Weights, column: Column, amount: PerLane) -> Weights:
        """Add `amount` of the column, which must fit every row, and raise those rows' weights."""
        capacity = self.capacity(task)
        amount = xp.where(state.stopped, 0, amount)
        load = divide(column.usage * amount, capacity)
        log_weight = state.log_weight + xp.log1p(state.step_size * load)
        packed = state.packed.plus(jax.tree.map(lambda part: part * amount, column))
        state = state._replace(log_weight=log_weight, packed=packed)
        if self.options.stop == "gap":
            return state
        return state._replace(stopped=state.stopped | (amount == 0) | self._rule(capacity, state))

    def _rule(self, capacity: PerRow, state: Weights) -> LaneMask:
        # With one row, ln m would end the run before its first step.
        rows = xp.maximum(count(capacity > 0, capacity), 2)
        size = state.step_size
        if self.options.stop == "congestion":
            return largest(divide(state.packed.value.usage, capacity)) > xp.log(rows) / size**2
        return dual_objective_reached_one(
            state.log_weight, capacity > 0, self.log_delta(rows, size)
        )

    def log_delta(self, rows: PerLane, size: PerLane) -> PerLane:
        return log_delta_for_packing(rows, size)

    def propose(self, task: AnyTask, state: Weights) -> object:
        packed = state.packed.value
        congestion = largest(divide(packed.usage, self.capacity(task)))
        fitted = jax.tree.map(lambda part: part * divide(1, congestion), packed)
        return self.proposal(task, fitted, state.best_duals)

    def finished(self, state: Weights, reached_eps: LaneMask) -> LaneMask:
        return reached_eps if self.options.stop == "gap" else state.stopped


def step_size(options: MWU, eps: PerLane) -> PerLane:
    """Choose the step. A paper's rule needs `1 - 2 step` to meet eps; in practice half is lost."""
    if options.step_size is not None:
        return xp.full_like(eps, options.step_size)
    return xp.minimum(eps if options.stop == "gap" else eps / (2 + 2 * eps), 0.5)


@dataclass(frozen=True)
class ExplicitWeights(ColumnWeights[LinearTask]):
    """Multiplicative weights on an explicit packing LP, or on the dual of a covering LP."""

    def capacity(self, task: LinearTask) -> PerRow:
        return AsPacking.of(task).all_capacities

    def best_column(self, task: LinearTask, duals: PerRow) -> tuple[Column, PerLane]:
        form = AsPacking.of(task)
        lengths = form.lengths(duals)
        first = xp.arange(len(lengths))[:, None] == xp.argmin(lengths, axis=0)
        unit = (first & (lengths < xp.inf)).astype(duals.dtype)
        return Column(form.usage(unit), total(form.value * unit), unit), smallest(lengths)

    def proposal(self, task: LinearTask, packed: Column, duals: PerRow) -> Point:
        return as_point(task, packed.record, duals)


@dataclass(frozen=True)
class OracleWeights(ColumnWeights[OracleTask]):
    """Multiplicative weights on a packing LP whose columns come from the user's oracle."""

    def capacity(self, task: OracleTask) -> PerRow:
        return task.capacity

    def best_column(self, task: OracleTask, duals: PerRow) -> tuple[Column, PerLane]:
        column, shortest = task.ask(task.with_closed_rows(duals))
        blocked = anywhere((column.usage > 0) & (task.b == 0))
        return jax.tree.map(lambda part: xp.where(blocked, 0, part), column), shortest

    def proposal(self, task: OracleTask, packed: Column, duals: Array) -> tuple[Column, Array]:
        return packed, duals
