"""Finds shortest paths on a `Graph`, and gives a flow's loads, paths and bottlenecks."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple, TypeGuard

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxmwu.forms.graphs import arcs_of
from jaxmwu.graphs.arcs import Arcs
from jaxmwu.graphs.bellman_ford import load_trees, one_hot, shortest_trees
from jaxmwu.linalg.host import readable
from jaxmwu.linalg.ops import take
from jaxmwu.linalg.shapes import AnyArray
from jaxmwu.linalg.sizes import Fit
from jaxmwu.problems.flows import ConcurrentFlow, FlowProblem
from jaxmwu.problems.graph import Graph, Nodes, require_graph
from jaxmwu.problems.inputs import as_vector, namespace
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


class LinkLoads(NamedTuple):
    """The result of `link_loads`."""

    max_utilisation: AnyArray  # `[...]`, infinite where some demand is cut off
    bound: AnyArray  # `[...]`; no routing has a lower maximum
    load: AnyArray  # `[..., edges]`, as is the next
    utilisation: AnyArray


def is_traffic(problem: object) -> TypeGuard[ConcurrentFlow]:
    """Whether its throughput is the inverse of the least maximum utilisation."""
    return isinstance(problem, ConcurrentFlow) and problem.budget is None


def _require_traffic(owner: str, problem: object) -> None:
    if not is_traffic(problem):
        raise ValueError(f"{owner}: the real demand needs a ConcurrentFlow without a budget.")


@np.errstate(divide="ignore", invalid="ignore")
def link_loads(problem: ConcurrentFlow, solution: Solution) -> LinkLoads:
    """Scale a concurrent flow to the real demand, where it has the least maximum utilisation.

    A solution routes `objective` times the demand, so its own `utilisation` always peaks at 1.

    Returns:
        `max_utilisation[...]`, which is above 1 if the traffic does not fit; its lower `bound`; and
        each edge's `load` and `utilisation`, `[..., edges]`. Where some demand is cut off, the
        maximum is infinite and the loads are NaN.
    """
    _require_traffic("link_loads", problem)
    parts = solution.objective, solution.bound, solution.load, solution.utilisation
    throughput, bound, *per_edge = map(readable, parts)
    scale = namespace(throughput).where(throughput > 0, 1 / throughput, np.nan)[..., None]
    return LinkLoads(1 / throughput, 1 / bound, *(scale * values for values in per_edge))


def without_negligible(weight: np.ndarray, share: float) -> np.ndarray:
    """List the indices of the weights, without the least that add up to this share of all."""
    order = np.argsort(weight)
    return order[np.cumsum(weight[order]) > share * weight.sum()]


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
    # An answer within its gap leaves small duals on edges that are not quite full.
    error = min(max(single.gap, single.eps), 0.1)
    priced = without_negligible(single.y * single.load, error)
    kept = priced[single.utilisation[priced] >= 1 - 10 * error]
    return [
        Bottleneck(
            int(e), problem.graph.edge_name(e), float(single.y[e]), float(single.utilisation[e])
        )
        for e in sorted(kept, key=lambda e: -single.y[e])
    ]


def flow_paths(
    problem: FlowProblem,
    solution: Solution,
    member: int | tuple[int, ...] = (),
    *,
    at_demand: bool = False,
) -> list[Path]:
    """Decompose one member's flow into paths, on the host. Flow round a cycle is dropped.

    Args:
        at_demand: Scale a concurrent flow as `link_loads` does, so each pair gets its real demand.
    """
    single = _one_member("flow_paths", problem, solution, member)
    if at_demand:
        _require_traffic("flow_paths", problem)
    scale = float(single.objective) if at_demand else 1.0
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
                names = tuple(map(graph.node_name, nodes))
                paths.append(Path(pair, amount / scale, names, tuple(edges)))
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
