"""Gomory-Hu trees by Gusfield's method, and maximum spanning forests."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.graphs.arcs import Arcs
from jaxmwu.graphs.max_flow import cut_capacity, min_cut
from jaxmwu.linalg.lanes import take


def gomory_hu(arcs: Arcs, capacity: Array) -> tuple[Array, Array]:
    """Each node's parent, and the capacity of the cut below it. Node 0 is the root.

    `capacity[edges]` is finite, and the arcs are made by `Arcs.both_ways`.
    """
    nodes = jnp.arange(arcs.num_nodes, dtype=jnp.int32)
    per_arc = jnp.concatenate([capacity, capacity])[:, None]

    def split(source: Array, tree: tuple[Array, Array]) -> tuple[Array, Array]:
        parent, value = tree
        sink = parent[source]
        is_source, is_sink = (nodes == source)[:, None], (nodes == sink)[:, None]
        degrees = [cut_capacity(arcs, per_arc, end) for end in (is_source, is_sink)]
        enough = jnp.minimum(*degrees) * 1.01
        side = min_cut(arcs, per_arc, is_source, is_sink, enough)[1]
        # An end without capacity is a minimum cut by itself.
        side = jnp.where(enough > 0, side, jnp.where(degrees[0] == 0, is_source, ~is_sink))
        size, side = cut_capacity(arcs, per_arc, side)[0], side[:, 0]
        swap = side[parent[sink]] & (sink != 0)
        new = jnp.where(side & (parent == sink) & (nodes != source), source, parent)
        new = jnp.where(swap & (nodes == source), parent[sink], new)
        new = jnp.where(swap & (nodes == sink), source, new)
        value = jnp.where(nodes == source, jnp.where(swap, value[sink], size), value)
        return new.astype(jnp.int32), jnp.where(swap & (nodes == sink), size, value)

    star = jnp.zeros_like(nodes), jnp.zeros(arcs.num_nodes, capacity.dtype)
    return lax.fori_loop(1, arcs.num_nodes, split, star)


def subtrees(parent: Array) -> Array:
    """`[nodes, nodes]`: column `v` marks `v` and the nodes below it."""
    below = jnp.eye(len(parent), dtype=bool)
    for _ in range(len(parent).bit_length()):
        below, parent = below | take(below, parent), take(parent, parent)
    return below


def maximum_spanning_tree(weight: Array) -> tuple[Array, Array]:
    """Prim's method on a symmetric matrix: for nodes 1, 2, ..., the neighbour and the weight."""
    nodes = jnp.arange(len(weight), dtype=jnp.int32)

    def attach(_: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        inside, neighbour, best = carry
        node = jnp.where(inside, -1, best).argmax().astype(jnp.int32)
        inside = inside | (nodes == node)
        closer = ~inside & (weight[node] > best)
        return inside, jnp.where(closer, node, neighbour), jnp.where(closer, weight[node], best)

    _, neighbour, best = lax.fori_loop(1, len(weight), attach, (nodes == 0, 0 * nodes, weight[0]))
    return neighbour[1:], best[1:]
