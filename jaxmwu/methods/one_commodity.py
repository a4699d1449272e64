"""Solves flows of one commodity by combinatorial algorithms, which are faster than a pool."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from jax import Array

from jaxmwu.engine.loop import Method
from jaxmwu.engine.members import each_member
from jaxmwu.forms.flows.task import FlowTask, Routed
from jaxmwu.graphs.bellman_ford import one_hot
from jaxmwu.graphs.max_flow import cut_capacity, drain, min_cut, widest_path
from jaxmwu.graphs.min_cost import Routing, grid_for, linear_flow
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import ulp, widen
from jaxmwu.linalg.ops import fori_loop, take
from jaxmwu.linalg.shapes import Indices, LaneMask, NodeSets, OnEdges, OnNodes, PerEdge, PerLane


@dataclass(frozen=True)
class OneCommodity(Method[FlowTask, tuple[Routed, LaneMask]]):
    """Solves a flow of one commodity in its first step, up to rounding."""

    block = 1
    default_max_steps = 1

    def suits(self, task: FlowTask, progress_is_recorded: bool) -> bool:
        return len(task.network.roots) == 1

    def init(self, task: FlowTask, eps: PerLane) -> tuple[Routed, LaneMask]:
        return each_member(_unsolved, task), eps < 0

    def step(self, task: FlowTask, state: tuple[Routed, LaneMask]) -> tuple[Routed, LaneMask]:
        solve = _max_flow if task.maximize else _min_cost_flow
        return widen(each_member(solve, task), len(state[1])), xp.ones_like(state[1])

    def propose(self, task: FlowTask, state: tuple[Routed, LaneMask]) -> Routed:
        return state[0]

    def finished(self, state: tuple[Routed, LaneMask], reached_eps: LaneMask) -> LaneMask:
        return state[1] | reached_eps


def _unsolved(task: FlowTask) -> Routed:
    if not task.maximize:
        return task.on_shortest_paths(0 * task.per_unit)
    flow = xp.zeros((task.network.num_edges, 1), task.limits.dtype)
    return task.priced(flow, flow[0], task.per_unit)


def _leaving(task: FlowTask, side: NodeSets) -> PerEdge:
    """Put 1 on each limited edge by which flow can leave a set of nodes."""
    along, against = task.directional_limits(task.network.roots)
    tail, head = take(side, task.network.tails), take(side, task.network.heads)
    leaves = (tail & ~head & (along > 0)) | (head & ~tail & (against > 0))
    return (leaves[:, 0] & (task.per_unit > 0)).astype(along.dtype)


def _max_flow(task: FlowTask) -> Routed:
    network, arcs = task.network, task.network.both_ways
    capacity = xp.concatenate(task.directional_limits(network.roots))
    is_source, is_sink = network.is_root(), one_hot(network.sinks, arcs.num_nodes)
    widest = widest_path(arcs, capacity, is_source, is_sink)
    unlimited = widest == xp.inf

    # Rounding is relative to the amount sent, so the second pass sends only what the first's
    # cut lets through.
    def one_pass(_: Array, carry: Any) -> Any:
        enough = carry[0]
        state, side = min_cut(arcs, capacity, is_source, is_sink, enough)
        value = xp.minimum(cut_capacity(arcs, capacity, side), enough)
        following = xp.where(side.any(0), value * (1 + 1e-3), enough)
        return following, enough, state.residual, state.excess, side

    most = xp.where(unlimited, 0, 2 * widest * network.num_edges)
    empty = 0 * is_source.astype(most.dtype)
    _, sent, residual, excess, side = fori_loop(
        0, 2, one_pass, (most, most, 0 * xp.minimum(capacity, 1), empty, is_source)
    )
    arrived = xp.where(is_sink, excess, 0).sum(0)
    stranded = xp.where(is_sink, 0, excess)
    residual = drain(arcs, residual, stranded, is_source, sent * ulp(sent) / 16).residual
    edges = network.num_edges
    flow = residual[edges:] - xp.minimum(capacity, 2 * sent)[edges:]
    flow = xp.clip(flow, -capacity[edges:], capacity[:edges])
    return task.priced(flow, arrived, xp.where(unlimited, task.per_unit, _leaving(task, side)))


def cheapest_within_capacity(
    task: FlowTask, lengths: PerEdge, root: Indices, wanted: OnNodes
) -> tuple[OnEdges, Routing]:
    """Find a minimum-cost flow from one root."""
    network = task.network
    is_root = network.is_root(root)
    wanted = xp.where(is_root, 0, wanted)
    grid = grid_for(wanted.sum(0), xp.finfo(wanted.dtype).nmant)
    on_grid = xp.floor(wanted / grid) * grid
    supply = xp.where(is_root, on_grid.sum(0), -on_grid)
    high, against = (
        xp.minimum(xp.ceil(limit / grid) * grid, on_grid.sum(0) + grid)
        for limit in task.directional_limits(root)
    )
    cost = xp.where(task.closed, 0, lengths)[:, None]
    routing = linear_flow(network.both_ways, cost, -against, high, supply, grid)
    # What the grid or the capacities left over takes shortest paths.
    rest = wanted - on_grid + xp.maximum(-routing.excess, 0)
    return routing.flow + network.route(network.trees(lengths, root), rest), routing


def _min_cost_flow(task: FlowTask) -> Routed:
    network = task.network
    lengths = task.lengths(0 * task.per_unit)
    flow, routing = cheapest_within_capacity(
        task, lengths, network.roots, network.at_nodes(task.demand)
    )
    rise = (take(routing.potential, network.heads) - take(routing.potential, network.tails))[:, 0]
    along, against = task.directional_limits(network.roots)
    rise = xp.where(flow[:, 0] > 0, rise, -rise)
    full = (routing.flow >= along) & (along > 0) | (-routing.flow >= against) & (against > 0)
    duals = xp.where(full[:, 0] & (task.per_unit > 0), xp.maximum(rise - lengths, 0), 0)
    # Excess that is stuck lies behind a full cut, which is then priced above any detour.
    large = 1e3 * (xp.where(task.closed, 0, lengths).sum() + 1)
    stuck = (routing.excess > 0).any()
    return task.priced(flow, None, xp.where(stuck, large * _leaving(task, routing.reached), duals))
