"""Finds shortest-path trees for many sources at once, and routes demands along them."""

from __future__ import annotations

from typing import NamedTuple

from jax import Array
from jaxtyping import Int

from jaxmwu.graphs.arcs import Arcs, fold_max, fold_min, fold_sum
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import any_at_all, ulp
from jaxmwu.linalg.ops import sweeps, take
from jaxmwu.linalg.shapes import Indices, NodeSets, OnArcs, OnNodes

ArcOfNode = Int[Array, "nodes columns"]


class Trees(NamedTuple):  # shortest-path trees
    distance: OnNodes
    last_arc: ArcOfNode  # of the shortest path to each node; -1 at roots and where there is none


def distances(
    arcs: Arcs, lengths: OnArcs, is_root: NodeSets, passable: NodeSets | None = None
) -> tuple[OnNodes, Int[Array, "nodes columns"]]:
    """Find the distances from each column's roots, and the round that last improved each.

    `lengths` are nonnegative and may be infinite. A path leaves only nodes
    that are `passable`.
    """

    def relax(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        distance, settled_in, rounds, _ = carry
        onward = _onward(distance, passable)
        offer = fold_min(arcs.incoming, lambda tail, arc: take(onward, tail) + take(lengths, arc))
        improved = offer < distance
        settled_in = xp.where(improved, rounds, settled_in)
        return xp.where(improved, offer, distance), settled_in, rounds + 1, any_at_all(improved)

    start = xp.where(is_root, 0, xp.inf).astype(lengths.dtype)
    first = start, xp.zeros(start.shape, xp.int32), xp.int32(1), xp.array(True)
    return sweeps(lambda c: c[3] & (c[2] < arcs.num_nodes), relax, first)[:2]


def _onward(distance: OnNodes, passable: NodeSets | None) -> OnNodes:
    return distance if passable is None else xp.where(passable, distance, xp.inf)


def shortest_trees(
    arcs: Arcs, lengths: OnArcs, is_root: NodeSets, passable: NodeSets | None = None
) -> Trees:
    """Find shortest-path trees. (distance, round) rises along them, so ties form no cycle."""
    distance, settled_in = distances(arcs, lengths, is_root, passable)
    before, after = take(_onward(distance, passable), arcs.tail), take(distance, arcs.head)
    sooner = take(settled_in, arcs.tail) < take(settled_in, arcs.head)
    earlier = (before < after) | ((before == after) & sooner)
    # XLA may compute the lengths twice and round them differently.
    tight = (before + lengths <= after * (1 + 2 * ulp(after))) & (after < xp.inf) & earlier
    last_arc = fold_max(
        arcs.incoming, lambda _, arc: xp.where(take(tight, arc), arc[:, None], -1), -1
    )
    return Trees(distance, last_arc)


def load_trees(arcs: Arcs, last_arc: ArcOfNode, demand: OnNodes) -> OnArcs:
    """Compute the flow that brings each node its demand along the trees."""

    def gather_children(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        below, rounds, _ = carry

        def from_child(head: Array, arc: Array) -> Array:
            return xp.where(take(last_arc, head) == arc[:, None], take(below, head), 0)

        new = demand + fold_sum(arcs.outgoing, from_child)
        return new, rounds + 1, any_at_all(new != below)

    first = xp.broadcast_to(demand, last_arc.shape), xp.int32(1), xp.array(True)
    below = sweeps(lambda c: c[2] & (c[1] < arcs.num_nodes), gather_children, first)[0]
    on_tree = take(last_arc, arcs.head) == xp.arange(len(arcs.head))[:, None]
    return xp.where(on_tree, take(below, arcs.head), 0)


def net_inflow(arcs: Arcs, flow: OnArcs) -> OnNodes:
    def on_arc(_: Array, arc: Array) -> Array:
        return take(flow, arc)

    return fold_sum(arcs.incoming, on_arc) - fold_sum(arcs.outgoing, on_arc)


def one_hot(nodes: Indices, num_nodes: int) -> NodeSets:
    """Mark each column's node."""
    return xp.arange(num_nodes)[:, None] == nodes
