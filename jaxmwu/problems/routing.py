"""Routes over a fixed set of paths, as a packing LP that `layer` can differentiate."""

from __future__ import annotations

from itertools import islice

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from jaxmwu.problems.affine import Affine
from jaxmwu.problems.foreign import for_tensors, has_tensors
from jaxmwu.problems.graph import Graph, Nodes, Pairs, require_graph
from jaxmwu.problems.inputs import as_vector, common_batch
from jaxmwu.problems.linear import Packing
from jaxmwu.problems.matrix import as_matrix


class PathRouting:
    """The `paths_per_pair` shortest simple paths of each pair, found once on the host.

    Attributes:
        paths: The edges of each path, from source to sink. Variables follow this order.
        pair: The pair that each path serves.
    """

    def __init__(
        self,
        graph: Graph,
        sources: Nodes,
        sinks: Nodes,
        paths_per_pair: int = 4,
        lengths: ArrayLike = 1.0,
    ) -> None:
        self.graph = require_graph("PathRouting", graph)
        pairs = Pairs("PathRouting", graph, sources, sinks)
        if paths_per_pair < 1:
            raise ValueError(f"PathRouting: paths_per_pair is {paths_per_pair}; it must be >= 1.")
        lengths = np.asarray(as_vector("PathRouting", "lengths", lengths, graph.num_edges, "edge"))
        network = _with_a_node_on_each_arc(graph, lengths)
        found = [
            (pair, path)
            for pair, ends in enumerate(
                zip(pairs.sources.tolist(), pairs.sinks.tolist(), strict=True)
            )
            for path in _shortest_paths(graph, network, *ends, paths_per_pair)
        ]
        if not found:
            raise ValueError("PathRouting: no pair is joined by a path.")
        self.pair = np.array([pair for pair, _ in found])
        self.paths = tuple(path for _, path in found)
        self._num_pairs = len(pairs)
        rows = [(*path, graph.num_edges + pair) for pair, path in found]
        cols = np.repeat(np.arange(len(rows)), [len(path_rows) for path_rows in rows])
        entries = np.ones(len(cols), np.float32), (np.concatenate(rows), cols)
        matrix = sparse.coo_array(entries, (graph.num_edges + len(pairs), len(found)))
        self._matrix = as_matrix("PathRouting", "A", matrix)
        self._load, self._served = (
            Affine(matrix.tocsr()[rows]) for rows in np.s_[: graph.num_edges, graph.num_edges :]
        )

    def problem(self, capacity: ArrayLike, demand: ArrayLike, weight: ArrayLike = 1.0) -> Packing:
        """Build the LP of the most weighted flow within capacities and demands, traced or not.

        Given any of PyTorch's tensors, it is a `jaxmwu.torch.Packing`.
        """
        if has_tensors((capacity, demand, weight)):
            return for_tensors("problems").routing_problem(self, capacity, demand, weight)
        *limits, weights = self._checked(capacity, demand, weight)
        batch = np.broadcast_shapes(*(part.shape[:-1] for part in limits))
        xp = jnp if any(isinstance(part, jax.Array) for part in limits) else np
        b = xp.concatenate([xp.broadcast_to(part, (*batch, part.shape[-1])) for part in limits], -1)
        return Packing(self._matrix, b, weights[..., self.pair])

    def _checked(self, capacity: object, demand: object, weight: object) -> tuple[jax.Array, ...]:
        owner, pairs = "PathRouting.problem", self._num_pairs
        limits = {
            "capacity": as_vector(
                owner, "capacity", capacity, self.graph.num_edges, "edge", infinite=True
            ),
            "demand": as_vector(owner, "demand", demand, pairs, "pair", infinite=True),
        }
        common_batch(owner, ((name, part.shape[:-1]) for name, part in limits.items()))
        return *limits.values(), as_vector(owner, "weight", weight, pairs, "pair", signed=True)

    def load(self, x: ArrayLike) -> jax.Array:
        """Sum `x`, `[..., paths]`, to the flow on each edge, `[..., edges]`."""
        return self._load(x if has_tensors(x) else jnp.asarray(x))

    def served(self, x: ArrayLike) -> jax.Array:
        """Sum `x`, `[..., paths]`, to the flow of each pair, `[..., pairs]`."""
        return self._served(x if has_tensors(x) else jnp.asarray(x))

    def __repr__(self) -> str:
        return f"PathRouting({len(self.paths)} paths for {self._num_pairs} pairs, {self.graph!r})"


def _with_a_node_on_each_arc(graph: Graph, lengths: np.ndarray) -> nx.DiGraph:
    """Subdivide each arc, since networkx's path search does not tell parallel edges apart."""
    network = nx.empty_graph(graph.num_nodes, nx.DiGraph)
    for edge, ends in enumerate(zip(graph.tails.tolist(), graph.heads.tolist(), strict=True)):
        for tail, head in [ends] if graph.directed else [ends, ends[::-1]]:
            network.add_edge(tail, (edge, tail), weight=lengths[edge])
            network.add_edge((edge, tail), head, weight=0)
    return network


def _shortest_paths(
    graph: Graph, network: nx.DiGraph, source: int, sink: int, count: int
) -> list[tuple[int, ...]]:
    barred = set(graph.no_transit.tolist()) - {source, sink}
    usable = nx.restricted_view(network, barred, []) if barred else network
    try:
        paths = islice(nx.shortest_simple_paths(usable, source, sink, "weight"), count)
        return [tuple(edge for edge, _ in path[1::2]) for path in paths]
    except nx.NetworkXNoPath:
        return []
