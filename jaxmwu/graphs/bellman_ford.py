"""Shortest-path trees for many sources at once, and loading demands onto them."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.graphs.arcs import Arcs, fold_max, fold_min, fold_sum
from jaxmwu.linalg.lanes import any_at_all, take, ulp


class Trees(NamedTuple):
    distance: Array  # [nodes, columns]
    last_arc: Array  # of the shortest path to each node; -1 at roots and where there is none


def distances(
    arcs: Arcs, lengths: Array, is_root: Array, passable: Array | None = None
) -> tuple[Array, Array]:
    """Distances from each column's roots, and the round in which each was last improved.

    `lengths[arcs, columns or 1]` are nonnegative and may be infinite. A path leaves only nodes
    that are `passable[nodes, columns]`.
    """

    def relax(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        distance, settled_in, rounds, _ = carry
        onward = _onward(distance, passable)
        offer = fold_min(arcs.incoming, lambda tail, arc: take(onward, tail) + take(lengths, arc))
        improved = offer < distance
        settled_in = jnp.where(improved, rounds, settled_in)
        return jnp.where(improved, offer, distance), settled_in, rounds + 1, any_at_all(improved)

    start = jnp.where(is_root, 0, jnp.inf).astype(lengths.dtype)
    first = start, jnp.zeros(start.shape, jnp.int32), jnp.int32(1), jnp.array(True)
    return lax.while_loop(lambda c: c[3] & (c[2] < arcs.num_nodes), relax, first)[:2]


def _onward(distance: Array, passable: Array | None) -> Array:
    return distance if passable is None else jnp.where(passable, distance, jnp.inf)


def shortest_trees(
    arcs: Arcs, lengths: Array, is_root: Array, passable: Array | None = None
) -> Trees:
    """Along a tree, (distance, round) rises strictly, so ties and zero lengths form no cycle."""
    distance, settled_in = distances(arcs, lengths, is_root, passable)
    before, after = take(_onward(distance, passable), arcs.tail), take(distance, arcs.head)
    sooner = take(settled_in, arcs.tail) < take(settled_in, arcs.head)
    earlier = (before < after) | ((before == after) & sooner)
    # XLA may compute the lengths twice and round them differently.
    tight = (before + lengths <= after * (1 + 2 * ulp(after))) & (after < jnp.inf) & earlier
    last_arc = fold_max(
        arcs.incoming, lambda _, arc: jnp.where(take(tight, arc), arc[:, None], -1), -1
    )
    return Trees(distance, last_arc)


def load_trees(arcs: Arcs, last_arc: Array, demand: Array) -> Array:
    """The flow `[arcs, columns]` that brings each node its demand along the trees."""

    def gather_children(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        below, rounds, _ = carry

        def from_child(head: Array, arc: Array) -> Array:
            return jnp.where(take(last_arc, head) == arc[:, None], take(below, head), 0)

        new = demand + fold_sum(arcs.outgoing, from_child)
        return new, rounds + 1, any_at_all(new != below)

    first = jnp.broadcast_to(demand, last_arc.shape), jnp.int32(1), jnp.array(True)
    below = lax.while_loop(lambda c: c[2] & (c[1] < arcs.num_nodes), gather_children, first)[0]
    on_tree = take(last_arc, arcs.head) == jnp.arange(len(arcs.head))[:, None]
    return jnp.where(on_tree, take(below, arcs.head), 0)


def net_inflow(arcs: Arcs, flow: Array) -> Array:
    def on_arc(_: Array, arc: Array) -> Array:
        return take(flow, arc)

    return fold_sum(arcs.incoming, on_arc) - fold_sum(arcs.outgoing, on_arc)


def one_hot(nodes: Array, num_nodes: int) -> Array:
    """`[nodes, columns]`, true at each column's node."""
    return jnp.arange(num_nodes)[:, None] == nodes
