"""Finds shortest paths on a `Graph`, and decomposes flows into paths and bottlenecks."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxmwu.forms.graphs import arcs_of
from jaxmwu.graphs.arcs import Arcs
from jaxmwu.graphs.bellman_ford import load_trees, one_hot, shortest_trees
from jaxmwu.linalg.ops import take
from jaxmwu.linalg.sizes import Fit
from jaxmwu.problems.flows import FlowProblem
from jaxmwu.problems.graph import Graph, Nodes, require_graph
from jaxmwu.problems.inputs import as_vector
from jaxmwu.problems.solution import Solution

# Flow below this share of its source's total is rounding, not a path.
_CRUMB = 1e-7


class ShortestPaths(NamedTuple):
    """The result of `shortest_paths`. Both arrays are `[..., sources, nodes]`."""

    distance: Array  # infinite where there is no path
    predecessor: Array  # the last edge of the path; -1 at the source and where there is none


def shortest_paths(graph: Graph, lengths: ArrayLike, sources: Nodes | None = None) -> ShortestPaths:
    """Run Bellman-Ford from all `sources` (by default every node), for all members at once.

    `lengths[..., edges]` are nonnegative; an infinite one closes its edge. It works under `jit`.
    """
    owner, nodes = "shortest_paths", require_graph("shortest_paths", graph).num_nodes
    lengths = as_vector(owner, "lengths", lengths, graph.num_edges, "edge", infinite=True)
    roots = np.arange(nodes) if sources is None else graph.nodes(sources, owner, "sources")
    barred = np.isin(np.arange(nodes), graph.no_transit)
    return _shortest_paths(
        arcs_of(graph, not graph.directed, Fit.TRACE), jax.lax.stop_gradient(lengths), roots, barred
    )


@jax.jit
def _shortest_paths(arcs: Arcs, lengths: Array, roots: Array, barred: Array) -> ShortestPaths:
    is_root, edges = one_hot(roots, arcs.num_nodes), lengths.shape[-1]

    def one(lengths: Array) -> tuple[Array, Array]:
        per_arc = jnp.tile(lengths, len(arcs.tail) // edges)[:, None]
        distance, arc = shortest_trees(arcs, per_arc, is_root, is_root | ~barred[:, None])
        return distance.T, jnp.where(arc >= 0, arc % edges, -1).T

    return ShortestPaths(*jnp.vectorize(one, signature="(e)->(s,n),(s,n)")(lengths))


def route_demands(graph: Graph, paths: ShortestPaths, demand: ArrayLike) -> Array:
    """Send `demand[..., sources, nodes]` along the paths, as a flow `[..., sources, edges]`.

    It is signed on an undirected graph. Demand that has no path is left out.
    """
    nodes = require_graph("route_demands", graph).num_nodes
    demand = as_vector("route_demands", "demand", demand, nodes, "node")
    predecessor, demand = jnp.broadcast_arrays(paths.predecessor, demand)
    return _route(arcs_of(graph, not graph.directed, Fit.TRACE), graph.heads, predecessor, demand)


@jax.jit
def _route(arcs: Arcs, heads: Array, predecessor: Array, demand: Array) -> Array:
    edges, nodes = len(heads), jnp.arange(arcs.num_nodes)[:, None]
    edge, wanted = (part.reshape(-1, arcs.num_nodes).T for part in (predecessor, demand))
    against = (edge >= 0) & (take(heads, jnp.maximum(edge, 0)) != nodes)
    flow = load_trees(arcs, edge + edges * against, wanted)
    flow = flow if len(flow) == edges else flow[:edges] - flow[edges:]
    return flow.T.reshape(*demand.shape[:-1], edges)


class Path(NamedTuple):
    """One path of a pair's flow."""

    pair: int
    flow: float
    nodes: tuple[Hashable, ...]
    edges: tuple[int, ...]


class Bottleneck(NamedTuple):
    """An edge whose capacity limits the objective."""

    edge: int
    ends: tuple[Hashable, Hashable]
    price: float  # the dual: the slope of the objective in its capacity
    utilisation: float


def _one_member(
    owner: str, problem: FlowProblem, solution: Solution, member: int | tuple[int, ...]
) -> Solution:
    if not isinstance(problem, FlowProblem):
        raise ValueError(f"{owner}: expected a flow problem, not {type(problem).__name__}.")
    single = jax.tree.map(lambda leaf: np.asarray(leaf)[member], solution)
    if np.ndim(single.status):
        raise ValueError(f"{owner}: this is a batch of shape {solution.status.shape}; pass member.")
    return single


def bottlenecks(
    problem: FlowProblem, solution: Solution, member: int | tuple[int, ...] = ()
) -> list[Bottleneck]:
    """List the edges that hold the objective back, highest dual first, without failed links."""
    single = _one_member("bottlenecks", problem, solution, member)
    capacity_cost = single.y * single.load
    # An answer within its gap leaves small duals on edges that are not quite full.
    error, order = min(max(single.gap, single.eps), 0.1), np.argsort(capacity_cost)
    matters = np.cumsum(capacity_cost[order]) > error * capacity_cost.sum()
    kept = order[matters & (single.utilisation[order] >= 1 - 10 * error)]
    return [
        Bottleneck(
            int(e), problem.graph.edge_name(e), float(single.y[e]), float(single.utilisation[e])
        )
        for e in sorted(kept, key=lambda e: -single.y[e])
    ]


def flow_paths(
    problem: FlowProblem, solution: Solution, member: int | tuple[int, ...] = ()
) -> list[Path]:
    """Decompose one member's flow into paths, on the host. Flow round a cycle is dropped."""
    single = _one_member("flow_paths", problem, solution, member)
    graph, pairs, paths = problem.graph, problem.pairs, []
    for group, flow in enumerate(single.x.reshape(len(pairs.roots), -1).astype(np.float64)):
        mine = np.flatnonzero(pairs.group == group)
        remainder = _Remainder(graph, flow, _CRUMB * single.served[mine].sum())
        for pair in mine.tolist():
            left = float(single.served[pair])
            while left > remainder.crumb:
                found = remainder.path(int(pairs.roots[group]), int(pairs.sinks[pair]))
                if found is None:
                    break
                nodes, edges = found
                amount = float(remainder.flow[edges].min(initial=left))
                remainder.flow[edges] -= amount
                left -= amount
                paths.append(Path(pair, amount, tuple(map(graph.node_name, nodes)), tuple(edges)))
    return sorted(paths, key=lambda path: (path.pair, -path.flow))


class _Remainder:
    """The part of one source's flow that is not yet on a path."""

    def __init__(self, graph: Graph, flow: np.ndarray, crumb: float) -> None:
        self.flow, self.crumb = np.abs(flow), crumb
        self.tails = np.where(flow > 0, graph.tails, graph.heads).tolist()
        self.incoming: list[list[int]] = [[] for _ in range(graph.num_nodes)]
        heads = np.where(flow > 0, graph.heads, graph.tails)
        for edge in np.flatnonzero(flow).tolist():
            self.incoming[heads[edge]].append(edge)

    def path(self, source: int, sink: int) -> tuple[list[int], list[int]] | None:
        """Walk back from the sink along the largest flows, cancelling cycles on the way."""
        nodes, edges = [sink], list[int]()
        while nodes[-1] != source:
            edge = max(self.incoming[nodes[-1]], key=self.flow.__getitem__, default=None)
            if edge is None or self.flow[edge] <= 0:
                if not edges:
                    return None
                self.flow[edges.pop()] = 0  # a dead end, left by rounding
                nodes.pop()
            elif self.tails[edge] in nodes:
                start = nodes.index(self.tails[edge])
                cycle = [*edges[start:], edge]
                self.flow[cycle] -= self.flow[cycle].min()
                del nodes[start + 1 :], edges[start:]
            else:
                nodes.append(self.tails[edge])
                edges.append(edge)
        return nodes[::-1], edges[::-1]
