"""Runs sections 2 and 5 to 7: multicommodity, concurrent and cost-bounded flow."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from jax import Array

from jaxmwu.engine.certificate import Certificate
from jaxmwu.engine.members import each_member
from jaxmwu.forms.flows.task import FlowTask, Routed
from jaxmwu.forms.oracle import Column
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import count, largest
from jaxmwu.linalg.ops import choose, divide, take
from jaxmwu.linalg.shapes import InLanes, LaneCount, Number, PerLane, PerLimit, PerRow
from jaxmwu.linalg.summation import RunningSum
from jaxmwu.methods.one_commodity import cheapest_within_capacity
from jaxmwu.papers.yingchareonthawornchai import ColumnWeights, Weights


def _finite(limits: PerLimit) -> PerLimit:
    return xp.where(limits < xp.inf, limits, 0)


@dataclass(frozen=True)
class PathWeights(ColumnWeights[FlowTask]):
    """Solves maximum and multicommodity flow, by filling the shortest path of any pair.

    Each pair's demand is one more row.
    """

    def capacity(self, task: FlowTask) -> PerRow:
        return each_member(lambda task: _finite(xp.concatenate([task.limits, task.demand])), task)

    def best_column(self, task: FlowTask, duals: PerRow) -> tuple[Column, PerLane]:
        return each_member(_shortest_path, task, duals)

    def proposal(self, task: FlowTask, packed: Column, duals: PerRow) -> Routed:
        def priced(task: FlowTask, packed: Column, duals: Array) -> Routed:
            edges = task.network.num_edges
            return task.priced(packed.record, packed.usage[edges:], duals[:edges])

        return each_member(priced, task, packed, duals)


def _shortest_path(task: FlowTask, duals: PerLimit) -> tuple[Column, Number]:
    network, edges = task.network, task.network.num_edges
    assert task.weight is not None
    trees = network.trees(task.lengths(duals[:edges]))
    values = xp.where(task.demand > 0, task.weight, 0)
    ratio = divide(network.at_pairs(trees.distance) + duals[edges:], values, xp.inf)
    unit = ((xp.arange(len(ratio)) == ratio.argmin()) & (ratio < xp.inf)).astype(duals.dtype)
    flow = network.route(trees, network.at_nodes(unit))
    usage = xp.concatenate([xp.abs(flow).sum(1), unit])
    return Column(usage, (values * unit).sum(), flow), ratio.min()


class Phase(NamedTuple):  # how far the present phase has come
    root: LaneCount
    left: PerLane  # the multiple of this root's demands still to route in this phase
    scale: PerLane  # the multiple that a phase routes; at most the optimum
    phases: PerLane  # since the scale was last doubled
    first: InLanes  # the first routing, for roots that have not had a turn


@dataclass(frozen=True)
class PhaseWeights(ColumnWeights[FlowTask]):
    """Solves concurrent and cost-bounded flow, in phases that route each root's demands in turn.

    A step takes shortest paths (section 7), or with `min_cost` a minimum-cost flow within the
    capacities (sections 5 and 6). A column's value holds the multiple routed for each root.
    """

    def capacity(self, task: FlowTask) -> PerRow:
        return _finite(task.limits)

    def log_delta(self, rows: PerLane, size: PerLane) -> PerLane:
        """Section 5: `delta = (m / (1 - eps))^(-1 / eps)`."""
        return -xp.log(rows / (1 - size)) / size

    def init(self, task: FlowTask, eps: PerLane) -> Weights:
        first = each_member(lambda task: task.on_shortest_paths(task.per_unit).flow, task)
        scale = divide(0.5, largest(each_member(FlowTask.utilisation, task, first)), 1.0) + 0 * eps
        zero = xp.zeros((len(task.limits), len(eps)), eps.dtype)
        column = Column(zero, 0 * first[0] + 0 * eps, 0 * first + 0 * eps)
        phase = Phase(xp.zeros(len(eps), xp.int32), scale, scale, 0 * scale, first)
        return self.start(task, eps, RunningSum.zeros_like(column))._replace(extra=phase)

    def step(self, task: FlowTask, state: Weights) -> Weights:
        phase, duals = state.extra, self.duals(task, state.log_weight)
        column, amount = each_member(self._next_routing, task, duals, phase)
        state = self.pack(task, state, column, amount)
        turn_over = amount >= phase.left
        root = (phase.root + turn_over) % task.network.num_roots
        phases = phase.phases + (turn_over & (root == 0))
        # Section 5.2: a run that outlasts this many phases has an optimum of twice its scale.
        size, rows = state.step_size, xp.maximum(count(task.per_unit > 0, duals), 2)
        doubled = phases >= 1 + 2 * xp.log(rows / (1 - size)) / (size * xp.log1p(size))
        scale = xp.where(doubled & (self.options.stop != "gap"), 2 * phase.scale, phase.scale)
        left = xp.where(turn_over, scale, phase.left - amount)
        return state._replace(
            extra=Phase(root, left, scale, xp.where(doubled, 0, phases), phase.first)
        )

    def _next_routing(self, task: FlowTask, duals: PerLimit, phase: Phase) -> tuple[Column, Number]:
        network, lengths = task.network, task.lengths(duals)
        root = take(network.roots, phase.root)[None]
        wanted = network.at_nodes(task.demand)[:, phase.root, None]
        if self.options.min_cost:
            flow = (
                cheapest_within_capacity(task, lengths, root, wanted * phase.scale)[0] / phase.scale
            )
        else:
            flow = network.route(network.trees(lengths, root), wanted)
        usage = task.usage(xp.abs(flow[:, 0]))
        of_root = (xp.arange(len(network.roots)) == phase.root).astype(flow.dtype)
        fits = divide(1, (usage * task.per_unit).max(), xp.inf)
        return Column(usage, of_root, flow * of_root), xp.minimum(phase.left, fits)

    def propose(self, task: FlowTask, state: Weights) -> Routed:
        packed = state.packed.value
        flow = divide(packed.record, packed.value, state.extra.first)
        return each_member(
            lambda task, flow, duals: task.priced(flow, None, duals),
            task, flow, self.duals(task, state.log_weight),
        )  # fmt: skip

    def review(self, task: FlowTask, state: Weights, best: Certificate) -> Weights:
        """Rescale by a throughput that is already known, as in section 5.2, for fewer phases."""
        if self.options.stop != "gap":
            return state
        phase = state.extra
        raised = phase._replace(scale=xp.maximum(phase.scale, best.objective / 2))
        return state._replace(extra=choose(best.objective > 4 * phase.scale, raised, phase))
