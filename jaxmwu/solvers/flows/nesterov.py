"""Bienstock and Iyengar's Algorithm QP-sigma for flows (their sections 2.3, 3 and 4).

The set is the flows that meet the demands, and its projection a piecewise-linear minimum-cost
flow. For maximum multicommodity flow, each pair is a commodity with an arc of its own that
bypasses the network, and one more row limits the total that takes the bypasses.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmwu.graphs.arcs import Arcs
from jaxmwu.graphs.bellman_ford import load_trees, one_hot, shortest_trees
from jaxmwu.graphs.min_cost import grid_for, nearest_flow
from jaxmwu.linalg.lanes import divide, take
from jaxmwu.problems.graph import Graph, Pairs
from jaxmwu.solvers.accelerated import Accelerated, Stage, State
from jaxmwu.solvers.certificate import Certificate
from jaxmwu.solvers.flows.task import FlowTask, Routed
from jaxmwu.solvers.members import each_member

# Sigma: breakpoints lie this many halvings below a commodity's supply.
_GRID_BITS = 14


@lru_cache(maxsize=8)
def residual_arcs(graph: Graph, pairs: Pairs, bypasses: bool) -> Arcs:
    """The arcs that flow travels, then the bypasses; and then all of them reversed."""
    ends = [(graph.tails, graph.heads)]
    ends += [] if graph.directed else [(graph.heads, graph.tails)]
    ends += [(pairs.sources, pairs.sinks)] if bypasses else []
    tails, heads = (np.concatenate(part) for part in zip(*ends, strict=True))
    return Arcs.both_ways(tails, heads, graph.num_nodes)


@dataclass(frozen=True)
class FlowNesterov(Accelerated):
    """Points are `[arcs, commodities]`. Every hook is one member's function, mapped."""

    graph: Graph | None = None
    pairs: Pairs | None = None
    default_max_steps = 20_000
    block = 10

    def _arcs(self, task: FlowTask) -> Arcs:
        assert self.graph is not None and self.pairs is not None
        return residual_arcs(self.graph, self.pairs, task.chooses_amounts)

    def first_guess(self, task: FlowTask) -> tuple[Array, Array, Certificate]:
        def guess(task: FlowTask) -> tuple[Array, Array]:
            live = (_row_scale(task, jnp.ones(())) > 0).astype(task.limits.dtype)
            return self._on_trees(task, _wanted(task)), divide(live, live.sum())

        x, weights = each_member(guess, task)
        prices = task.per_unit
        return x, weights, task.certify(each_member(_routed, task, x, prices))

    def stage(self, task: FlowTask, point: Array, weights: Array, best: Certificate) -> Stage:
        return each_member(_stage, task, point, best.objective, best.bound)

    def product(self, task: FlowTask, stage: Stage, x: Array) -> Array:
        return each_member(_usage, task, x) * stage.row_scale

    def row_offset(self, task: FlowTask, stage: Stage) -> Array | float:
        if not task.chooses_amounts:
            return 0.0

        def offset(task: FlowTask, stage: Stage) -> Array:
            allowed = (task.weight * task.most_served()).sum() - stage.target
            return jnp.append(jnp.where(task.per_unit > 0, task.limits, 0), allowed)

        return -each_member(offset, task, stage) * stage.row_scale

    def gradient(self, task: FlowTask, stage: Stage, weights: Array) -> Array:
        def lengths(task: FlowTask, prices: Array) -> Array:
            network = task.network
            per_arc = network.per_arc(jnp.where(task.closed, 0, task.lengths(prices)))
            if task.chooses_amounts:
                per_arc = jnp.concatenate([per_arc, prices[-1] * task.weight])
            return jnp.broadcast_to(per_arc[:, None], (len(per_arc), len(_commodity_roots(task))))

        return each_member(lengths, task, weights * stage.row_scale)

    def project(
        self, task: FlowTask, stage: Stage, point: Array, shift: Array
    ) -> tuple[Array, Array]:
        return each_member(self._nearest, task, stage.metric, point), shift

    def _nearest(self, task: FlowTask, metric: Array, point: Array) -> Array:
        wanted = _wanted(task)
        grid = grid_for(wanted.sum(0), _GRID_BITS)
        on_grid = jnp.floor(wanted / grid) * grid
        supply = jnp.where(task.network.is_root(_commodity_roots(task)), on_grid.sum(0), -on_grid)
        flow = nearest_flow(
            self._arcs(task), point, metric, _allowed(task), supply, grid, _GRID_BITS
        )
        return flow + self._on_trees(task, wanted - on_grid)

    def _on_trees(self, task: FlowTask, wanted: Array) -> Array:
        """Along paths of wide edges. Where there are bypasses, along those."""
        per_arc = task.network.per_arc(task.lengths(task.per_unit))
        if task.chooses_amounts:
            per_arc = jnp.concatenate([per_arc + jnp.inf, 0 * task.weight])
        lengths = jnp.where(_allowed(task), per_arc[:, None], jnp.inf)
        arcs, is_root = self._arcs(task), task.network.is_root(_commodity_roots(task))
        trees = shortest_trees(arcs, jnp.concatenate([lengths, lengths + jnp.inf]), is_root)
        return load_trees(arcs, trees.last_arc, wanted)[: len(lengths)]

    def propose(self, task: FlowTask, state: State) -> Routed:
        prices = state.softmax * state.stage.row_scale
        if task.chooses_amounts:
            prices = prices[:-1] * divide(1, prices[-1], 1.0)
        prices = jnp.where(state.mass > 0, prices, task.per_unit)
        return each_member(_routed, task, state.descent, prices)


def _commodity_roots(task: FlowTask) -> Array:
    network = task.network
    return take(network.roots, network.group) if task.chooses_amounts else network.roots


def _wanted(task: FlowTask) -> Array:
    network = task.network
    if task.chooses_amounts:
        wanted = one_hot(network.sinks, network.arcs.num_nodes) * task.most_served()
    else:
        wanted = network.at_nodes(task.demand)
    return jnp.where(network.is_root(_commodity_roots(task)), 0, wanted)


def _allowed(task: FlowTask) -> Array:
    network, roots = task.network, _commodity_roots(task)
    allowed = network.per_arc(~task.closed)[:, None] & jnp.ones(len(roots), bool)
    passable = network.passable(roots)
    if passable is not None:
        allowed &= take(passable, network.arcs.tail)
    return (
        jnp.concatenate([allowed, jnp.eye(len(roots), dtype=bool)])
        if task.chooses_amounts
        else allowed
    )


def _row_scale(task: FlowTask, size: Array) -> Array:
    """`size` is the throughput, or the total flow, that the stage aims at."""
    if task.chooses_amounts:
        return jnp.append(task.per_unit, divide(1, size, 1.0))
    return task.per_unit * size


def _usage(task: FlowTask, x: Array) -> Array:
    travelled = len(task.network.arcs.tail)
    usage = task.usage(x[:travelled].sum(1).reshape(-1, task.network.num_edges).sum(0))
    if not task.chooses_amounts:
        return usage
    return jnp.append(usage, (task.weight * x[travelled:].sum(0)).sum())


def _stage(task: FlowTask, point: Array, objective: Array, bound: Array) -> Stage:
    size = bound if task.chooses_amounts else objective
    size = jnp.where((size > 0) & (size < jnp.inf), size, 1)
    row_scale = _row_scale(task, size)
    # The paper's variables are flows over capacity. An unlimited edge counts as the widest.
    unit = row_scale[: task.network.num_edges]
    if task.has_budget:
        unit = jnp.maximum(unit, row_scale[-1] * task.cost)
    unit = task.network.per_arc(unit)
    if task.chooses_amounts:
        unit = jnp.concatenate([unit, row_scale[-1] * task.weight])
    least = jnp.where(unit > 0, unit, jnp.inf).min()
    unit = jnp.where(unit > 0, unit, jnp.where(least < jnp.inf, least, 1))
    longest = (
        point.size if task.has_budget else point.shape[1] * (1 if task.network.directed else 2)
    )
    metric = jnp.broadcast_to(unit[:, None] ** 2, point.shape)
    return Stage(
        size, row_scale, metric, jnp.full_like(size, longest), jnp.full_like(size, point.size)
    )


def _routed(task: FlowTask, x: Array, prices: Array) -> Routed:
    network = task.network
    travelled = len(network.arcs.tail)
    flow = network.per_edge(x[:travelled])
    if not task.chooses_amounts:
        return task.priced(flow, None, prices)
    inflow = jnp.where(network.heads[:, None] == network.sinks, flow, 0).sum(0)
    served = inflow - jnp.where(network.tails[:, None] == network.sinks, flow, 0).sum(0)
    served = jnp.where(_commodity_roots(task) == network.sinks, task.demand, served)
    of_root = network.group[:, None] == jnp.arange(len(network.roots))
    return task.priced(
        jnp.where(of_root, flow[:, :, None], 0).sum(1), jnp.maximum(served, 0), prices
    )
