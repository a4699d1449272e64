"""Runs Bellman-Ford for lengths of any sign, rounded so its verdict on negative cycles is sure."""

from __future__ import annotations

from jax import Array
from jaxtyping import Bool

from jaxmwu.graphs.arcs import Arcs, fold_min
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import ulp
from jaxmwu.linalg.ops import sweeps, take
from jaxmwu.linalg.shapes import NodeSets, OnArcs, OnNodes


def rounded_sum(first: Array, second: Array, upward: Array | bool) -> Array:
    """Add with directed rounding: up where `upward` holds, and else down."""
    total = first + second
    part = total - first
    lost = (first - (total - part)) + (second - part)
    step = ulp(total) * xp.abs(total)
    return xp.where(
        upward, xp.where(lost > 0, total + step, total), xp.where(lost < 0, total - step, total)
    )


def signed_distances(
    arcs: Arcs, lengths: OnArcs, is_root: NodeSets, upward: Bool[Array, "arcs 1"]
) -> tuple[OnNodes, Bool[Array, " columns"]]:
    """Find the distances from each column's roots, and say whether they converge.

    Sums along an arc are rounded down unless it is `upward`. If all are rounded down, settling
    proves that no cycle in reach is negative. If all are rounded up, not settling proves one.
    """

    def relax(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        distance, _, rounds = carry

        def along(tail: Array, arc: Array) -> Array:
            return rounded_sum(take(distance, tail), take(lengths, arc), take(upward, arc))

        offer = fold_min(arcs.incoming, along)
        return xp.minimum(offer, distance), (offer < distance).any(0), rounds + 1

    start = xp.where(is_root, 0, xp.inf).astype(lengths.dtype)
    first = start, xp.ones(start.shape[1], bool), xp.int32(0)
    distance, moves, _ = sweeps(lambda c: c[1].any() & (c[2] <= arcs.num_nodes), relax, first)
    return distance, ~moves
