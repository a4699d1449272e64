"""Reduces the pairs of a network design to a forest that implies them all."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from jaxmwu.graphs.arcs import fold_max
from jaxmwu.graphs.gomory_hu import maximum_spanning_tree
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.host import padded
from jaxmwu.linalg.lanes import Structure, static, struct
from jaxmwu.linalg.layout import Layout, known_layout
from jaxmwu.linalg.ops import take
from jaxmwu.linalg.pattern import known_runs
from jaxmwu.linalg.shapes import Indices, PerPair
from jaxmwu.linalg.sizes import Fit
from jaxmwu.problems.graph import Pairs


@struct
class Terminals(Structure):
    """The nodes that are in some pair, and the pairs of each two of them."""

    nodes: Indices  # padded with the first
    by_place: Layout
    spanning: bool = static()  # whether the pairs join all nodes

    def forest(self, requirement: PerPair) -> tuple[Indices, Indices, PerPair]:
        """Find a maximum spanning forest of the requirements: sources, sinks and their needs."""
        size = len(self.nodes)
        largest = fold_max(self.by_place, lambda pair, _: take(requirement, pair)[:, None], 0)
        matrix = largest.reshape(size, size)
        neighbour, need = maximum_spanning_tree(xp.maximum(matrix, matrix.T))
        return self.nodes[1:], take(self.nodes, neighbour), need


@lru_cache(maxsize=8)
def terminals_of(pairs: Pairs, num_nodes: int, fit: Fit) -> Terminals:
    nodes = np.union1d(pairs.sources, pairs.sinks)
    spanning = len(nodes) == num_nodes > 1 and _are_connected(pairs, num_nodes)
    size = fit.size(max(len(nodes), 2))
    place = np.searchsorted(nodes, pairs.sources) * size + np.searchsorted(nodes, pairs.sinks)
    pair = np.arange(len(pairs), dtype=np.int32)
    runs = known_runs(place.astype(np.int32), pair, size**2, fit.size(len(pairs)))
    nodes = padded(nodes.astype(np.int32), size, nodes[0])
    return Terminals(nodes, known_layout(runs, fit), spanning)


def _are_connected(pairs: Pairs, num_nodes: int) -> bool:
    from scipy.sparse import coo_array, csgraph  # slow to import, and seldom needed

    joined = coo_array((np.ones(len(pairs)), (pairs.sources, pairs.sinks)), (num_nodes,) * 2)
    return bool(csgraph.connected_components(joined, directed=False)[0] == 1)
