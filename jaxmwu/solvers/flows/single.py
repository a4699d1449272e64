"""The default for one commodity: combinatorial algorithms, which are faster there than a pool."""

from __future__ import annotations

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.graphs.bellman_ford import one_hot
from jaxmwu.graphs.max_flow import cut_capacity, drain, min_cut, widest_path
from jaxmwu.graphs.min_cost import Routing, grid_for, linear_flow
from jaxmwu.linalg.lanes import take, ulp
from jaxmwu.solvers.driver import Method
from jaxmwu.solvers.flows.task import FlowTask, Routed
from jaxmwu.solvers.members import each_member


@dataclass(frozen=True)
class OneCommodity(Method):
    """Solves in its first step, up to rounding."""

    block = 1
    default_max_steps = 1

    def init(self, task: FlowTask, eps: Array) -> tuple[Routed, Array]:
        return each_member(_unsolved, task), eps < 0

    def step(self, task: FlowTask, state: tuple[Routed, Array]) -> tuple[Routed, Array]:
        solve = _max_flow if task.kind == "single" else _min_cost_flow
        routed = each_member(solve, task)
        widened = jax.tree.map(lambda new, old: jnp.broadcast_to(new, old.shape), routed, state[0])
        return widened, jnp.ones_like(state[1])

    def propose(self, task: FlowTask, state: tuple[Routed, Array]) -> Routed:
        return state[0]

    def finished(self, state: tuple[Routed, Array], reached_eps: Array) -> Array:
        return state[1] | reached_eps


def _unsolved(task: FlowTask) -> Routed:
    if task.kind == "cost":
        return task.on_shortest_paths(0 * task.per_unit)
    flow = jnp.zeros((task.network.num_edges, 1), task.limits.dtype)
    return task.priced(flow, flow[0], task.per_unit)


def directional_limits(task: FlowTask, root: Array) -> tuple[Array, Array]:
    """What each edge carries along and against its direction for this root, `[edges, 1]`."""
    network = task.network
    along = jnp.where(task.closed, 0, task.capacity)[:, None]
    against = jnp.zeros_like(along) if network.directed else along
    passable = network.passable(root)
    if passable is None:
        return along, against
    return (
        jnp.where(take(passable, network.tails), along, 0),
        jnp.where(take(passable, network.heads), against, 0),
    )


def _leaving(task: FlowTask, side: Array) -> Array:
    """1 on each limited edge by which flow can leave a set of nodes."""
    along, against = directional_limits(task, task.network.roots)
    tail, head = take(side, task.network.tails), take(side, task.network.heads)
    leaves = (tail & ~head & (along > 0)) | (head & ~tail & (against > 0))
    return (leaves[:, 0] & (task.per_unit > 0)).astype(along.dtype)


def _max_flow(task: FlowTask) -> Routed:
    network, arcs = task.network, task.network.both_ways
    capacity = jnp.concatenate(directional_limits(task, network.roots))
    is_source, is_sink = network.is_root(), one_hot(network.sinks, arcs.num_nodes)
    widest = widest_path(arcs, capacity, is_source, is_sink)
    endless = widest == jnp.inf

    # Rounding is relative to the amount sent, so the second pass sends only what the first's
    # cut lets through.
    def one_pass(_: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        enough = carry[0]
        state, side = min_cut(arcs, capacity, is_source, is_sink, enough)
        value = jnp.minimum(cut_capacity(arcs, capacity, side), enough)
        following = jnp.where(side.any(0), value * (1 + 1e-3), enough)
        return following, enough, state.residual, state.excess, side

    most = jnp.where(endless, 0, 2 * widest * network.num_edges)
    empty = 0 * is_source.astype(most.dtype)
    _, sent, residual, excess, side = lax.fori_loop(
        0, 2, one_pass, (most, most, 0 * jnp.minimum(capacity, 1), empty, is_source)
    )
    arrived = jnp.where(is_sink, excess, 0).sum(0)
    stranded = jnp.where(is_sink, 0, excess)
    residual = drain(arcs, residual, stranded, is_source, sent * ulp(sent) / 16).residual
    edges = network.num_edges
    flow = residual[edges:] - jnp.minimum(capacity, 2 * sent)[edges:]
    flow = jnp.clip(flow, -capacity[edges:], capacity[:edges])
    return task.priced(flow, arrived, jnp.where(endless, task.per_unit, _leaving(task, side)))


def cheapest_within_capacity(
    task: FlowTask, lengths: Array, root: Array, wanted: Array
) -> tuple[Array, Routing]:
    """A minimum-cost flow `[edges, 1]` from one root to `wanted[nodes, 1]`."""
    network = task.network
    is_root = network.is_root(root)
    wanted = jnp.where(is_root, 0, wanted)
    grid = grid_for(wanted.sum(0), jnp.finfo(wanted.dtype).nmant)
    on_grid = jnp.floor(wanted / grid) * grid
    supply = jnp.where(is_root, on_grid.sum(0), -on_grid)
    high, against = (
        jnp.minimum(jnp.ceil(limit / grid) * grid, on_grid.sum(0) + grid)
        for limit in directional_limits(task, root)
    )
    cost = jnp.where(task.closed, 0, lengths)[:, None]
    routing = linear_flow(network.both_ways, cost, -against, high, supply, grid)
    # What the grid or the capacities left over takes shortest paths.
    rest = wanted - on_grid + jnp.maximum(-routing.excess, 0)
    return routing.flow + network.route(network.trees(lengths, root), rest), routing


def _min_cost_flow(task: FlowTask) -> Routed:
    network = task.network
    lengths = task.lengths(0 * task.per_unit)
    flow, routing = cheapest_within_capacity(
        task, lengths, network.roots, network.at_nodes(task.demand)
    )
    rise = (take(routing.potential, network.heads) - take(routing.potential, network.tails))[:, 0]
    along, against = directional_limits(task, network.roots)
    rise = jnp.where(flow[:, 0] > 0, rise, -rise)
    full = (routing.flow >= along) & (along > 0) | (-routing.flow >= against) & (against > 0)
    prices = jnp.where(full[:, 0] & (task.per_unit > 0), jnp.maximum(rise - lengths, 0), 0)
    # Excess that is stuck lies behind a full cut, which is then priced above any detour.
    dear = 1e3 * (jnp.where(task.closed, 0, lengths).sum() + 1)
    stuck = (routing.excess > 0).any()
    return task.priced(flow, None, jnp.where(stuck, dear * _leaving(task, routing.reached), prices))
