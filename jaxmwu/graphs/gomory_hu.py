"""Builds Gomory-Hu trees by Gusfield's method, and maximum spanning forests."""

from __future__ import annotations

from jax import Array
from jaxtyping import Float

from jaxmwu.graphs.arcs import Arcs
from jaxmwu.graphs.max_flow import cut_capacity, min_cut
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.ops import fori_loop, take
from jaxmwu.linalg.shapes import Indices, NodeSets, PerEdge, PerPair


def gomory_hu(arcs: Arcs, capacity: PerEdge) -> tuple[Indices, Float[Array, " nodes"]]:
    """Find each node's parent, and the capacity of the cut below it. Node 0 is the root.

    `capacity` is finite, and the arcs run both ways.
    """
    nodes = xp.arange(arcs.num_nodes, dtype=xp.int32)
    per_arc = xp.concatenate([capacity, capacity])[:, None]

    def split(source: Array, tree: tuple[Array, Array]) -> tuple[Array, Array]:
        parent, value = tree
        sink = parent[source]
        is_source, is_sink = (nodes == source)[:, None], (nodes == sink)[:, None]
        degrees = [cut_capacity(arcs, per_arc, end) for end in (is_source, is_sink)]
        enough = xp.minimum(*degrees) * 1.01
        side = min_cut(arcs, per_arc, is_source, is_sink, enough)[1]
        # An end without capacity is a minimum cut by itself.
        side = xp.where(enough > 0, side, xp.where(degrees[0] == 0, is_source, ~is_sink))
        size, side = cut_capacity(arcs, per_arc, side)[0], side[:, 0]
        swap = side[parent[sink]] & (sink != 0)
        new = xp.where(side & (parent == sink) & (nodes != source), source, parent)
        new = xp.where(swap & (nodes == source), parent[sink], new)
        new = xp.where(swap & (nodes == sink), source, new)
        value = xp.where(nodes == source, xp.where(swap, value[sink], size), value)
        return new.astype(xp.int32), xp.where(swap & (nodes == sink), size, value)

    star = xp.zeros_like(nodes), xp.zeros(arcs.num_nodes, capacity.dtype)
    return fori_loop(1, arcs.num_nodes, split, star)


def subtrees(parent: Indices) -> NodeSets:
    """Mark, in column `v`, node `v` and the nodes below it."""
    below = xp.eye(len(parent), dtype=bool)
    for _ in range(len(parent).bit_length()):
        below, parent = below | take(below, parent), take(parent, parent)
    return below


def maximum_spanning_tree(weight: Float[Array, "nodes nodes"]) -> tuple[Indices, PerPair]:
    """Run Prim's method on a symmetric matrix, for the neighbour and weight of nodes 1, 2, ..."""
    nodes = xp.arange(len(weight), dtype=xp.int32)

    def attach(_: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        inside, neighbour, best = carry
        node = xp.where(inside, -1, best).argmax().astype(xp.int32)
        inside = inside | (nodes == node)
        closer = ~inside & (weight[node] > best)
        return inside, xp.where(closer, node, neighbour), xp.where(closer, weight[node], best)

    _, neighbour, best = fori_loop(1, len(weight), attach, (nodes == 0, 0 * nodes, weight[0]))
    return neighbour[1:], best[1:]
