"""Stores a graph and its pairs as arrays."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from jax import Array
from jaxtyping import Shaped

from jaxmwu.forms.graphs import arcs_of
from jaxmwu.graphs.arcs import Arcs, fold_max, fold_sum
from jaxmwu.graphs.bellman_ford import Trees, distances, load_trees, one_hot, shortest_trees
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.host import padded
from jaxmwu.linalg.lanes import Structure, static, struct
from jaxmwu.linalg.layout import Layout, known_layout
from jaxmwu.linalg.ops import take
from jaxmwu.linalg.pattern import known_runs
from jaxmwu.linalg.shapes import (
    AnyArray,
    Indices,
    NodeSets,
    OnArcs,
    OnEdges,
    OnNodes,
    PerEdge,
    PerPair,
)
from jaxmwu.linalg.sizes import Fit
from jaxmwu.problems.graph import Graph, Pairs


@struct
class Network(Structure):
    """A graph and its pairs. Flow is kept apart for each distinct source, called a root."""

    arcs: Arcs
    both_ways: Arcs
    roots: Indices
    num_roots: AnyArray  # without padding
    group: Indices  # each pair's root
    sinks: Indices
    by_place: Layout  # the pairs of each (node, root)
    transit: Any  # which nodes flow may pass through; None for all
    directed: bool = static()
    residual: Any = None  # further arcs that a method brings

    @property
    def num_edges(self) -> int:
        return len(self.both_ways.tail) // 2

    @property
    def tails(self) -> Indices:
        return self.both_ways.tail[: self.num_edges]

    @property
    def heads(self) -> Indices:
        return self.both_ways.head[: self.num_edges]

    def is_root(self, roots: Indices | None = None) -> NodeSets:
        return one_hot(self.roots if roots is None else roots, self.arcs.num_nodes)

    def passable(self, roots: Indices | None = None) -> NodeSets | None:
        return None if self.transit is None else self.transit[:, None] | self.is_root(roots)

    def per_arc(self, per_edge: Shaped[Array, "edges ..."]) -> Shaped[Array, "arcs ..."]:
        return per_edge if self.directed else xp.concatenate([per_edge, per_edge])

    def per_edge(self, arc_flow: OnArcs) -> OnEdges:
        """Convert flows on arcs to flows on edges, which are signed on an undirected graph."""
        return (
            arc_flow if self.directed else arc_flow[: self.num_edges] - arc_flow[self.num_edges :]
        )

    def distances(self, lengths: PerEdge) -> OnNodes:
        return distances(
            self.arcs, self.per_arc(lengths)[:, None], self.is_root(), self.passable()
        )[0]

    def trees(self, lengths: PerEdge, roots: Indices | None = None) -> Trees:
        per_arc = self.per_arc(lengths)[:, None]
        return shortest_trees(self.arcs, per_arc, self.is_root(roots), self.passable(roots))

    def route(self, trees: Trees, at_nodes: OnNodes) -> OnEdges:
        return self.per_edge(load_trees(self.arcs, trees.last_arc, at_nodes))

    def at_nodes(self, per_pair: PerPair) -> OnNodes:
        """Place the pairs' values at their (sink, root). Repeated pairs are added up."""
        summed = fold_sum(self.by_place, lambda pair, _: take(per_pair, pair)[:, None])
        return summed.reshape(self.arcs.num_nodes, len(self.roots))

    def largest_at_nodes(self, per_pair: PerPair) -> OnNodes:
        """Place the largest of the pairs' values, and at least 0, at each (sink, root)."""
        largest = fold_max(self.by_place, lambda pair, _: take(per_pair, pair)[:, None], 0)
        return xp.maximum(largest, 0).reshape(self.arcs.num_nodes, len(self.roots))

    def at_pairs(self, per_node: OnNodes) -> PerPair:
        return take(per_node.reshape(-1), self.sinks * len(self.roots) + self.group)


@lru_cache(maxsize=8)
def network_of(graph: Graph, pairs: Pairs, fit: Fit) -> Network:
    """Build a padded network. Padding pairs run from the first root to node 0."""
    nodes, listed = fit.size(graph.num_nodes), fit.size(len(pairs))
    roots = fit.columns(len(pairs.roots))
    place = (pairs.sinks * roots + pairs.group).astype(np.int32)
    runs = known_runs(place, np.arange(len(pairs), dtype=np.int32), nodes * roots, listed)
    transit = ~np.isin(np.arange(nodes), graph.no_transit)
    return Network(
        arcs_of(graph, not graph.directed, fit),
        arcs_of(graph, True, fit),
        padded(pairs.roots.astype(np.int32), roots),
        np.array(len(pairs.roots), np.int32),
        padded(pairs.group.astype(np.int32), listed),
        padded(pairs.sinks, listed),
        known_layout(runs, fit),
        None if transit.all() else transit,
        graph.directed,
    )


def pool_size(roots: int, edges: int) -> int:
    """Size the routing pool. A basic solution mixes up to `roots + edges` routings."""
    return max(12, min(400 // roots, edges + 2, 128))
