"""Builds the arcs of a `Graph`."""

from __future__ import annotations

from functools import lru_cache

from jaxmwu.graphs.arcs import Arcs
from jaxmwu.linalg.sizes import Fit
from jaxmwu.problems.graph import Graph


@lru_cache(maxsize=16)
def arcs_of(graph: Graph, both_ways: bool, fit: Fit, pad_nodes: bool = True) -> Arcs:
    """Build a graph's arcs, padded to a size class. Padding nodes have no arcs."""
    nodes = fit.size(graph.num_nodes) if pad_nodes else graph.num_nodes
    return Arcs.of(graph.tails, graph.heads, nodes, fit.size(graph.num_edges), both_ways, fit)
