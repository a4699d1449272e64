"""Turns flows that are only nearly conserved into flows that are."""

from __future__ import annotations

from typing import NamedTuple

from jax import Array

from jaxmwu.graphs.arcs import Arcs, fold_max, fold_sum
from jaxmwu.graphs.bellman_ford import Trees
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import any_at_all, ulp
from jaxmwu.linalg.ops import divide, fori_loop, sweeps, take, take_along, while_loop
from jaxmwu.linalg.shapes import Count, NodeSets, Number, OnArcs, OnNodes


class Effort(NamedTuple):
    """When sweeps end: at a negligible movement or a count, since cycles can take long."""

    negligible: Number
    spare_sweeps: Count  # beyond one for each node


def without_heavy_cycles(arcs: Arcs, flow: OnArcs, passes: Count | int) -> OnArcs:
    """Cancel the cycles that are found by going back along each node's fullest arc.

    Each of the passes may uncover more. Sweeps get through any lighter cycle soon enough. What
    stays at each node does not change.
    """
    nodes, all_arcs = (
        xp.arange(size, dtype=xp.int32)[:, None] for size in (arcs.num_nodes, len(flow))
    )
    Carry = tuple[Array, Array, Array]

    def at(values: Array, node: Array) -> Array:
        return take_along(values, node, 0)

    def double(_: Array, carry: Carry) -> Carry:
        ahead, lowest, least = carry
        return (
            at(ahead, ahead),
            xp.minimum(lowest, at(lowest, ahead)),
            xp.minimum(least, at(least, ahead)),
        )

    def cancel(carry: Carry) -> Carry:
        flow = carry[0]
        most = fold_max(arcs.incoming, lambda _, arc: take(flow, arc), 0)
        tied = xp.where((flow > 0) & (flow == take(most, arcs.head)), all_arcs, -1)
        fullest = fold_max(arcs.incoming, lambda _, arc: take(tied, arc), -1)
        chosen = take(fullest, arcs.head) == all_arcs
        back = xp.where(fullest >= 0, take(arcs.tail, xp.maximum(fullest, 0)), nodes)
        first = back, xp.broadcast_to(nodes, back.shape), most
        ahead, lowest, least = fori_loop(0, arcs.num_nodes.bit_length(), double, first)
        # Far enough ahead is a cycle. Its lowest node passes the amount on to the others.
        amount = xp.where(at(lowest, ahead) == nodes, least, 0)

        def pass_on(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            amount = carry[0]
            offer = fold_max(
                arcs.outgoing, lambda head, arc: take(chosen, arc) * take(amount, head), 0
            )
            return xp.maximum(amount, offer), any_at_all(offer > amount)

        found = any_at_all(amount > 0)
        amount = sweeps(lambda carry: carry[1], pass_on, (amount, found))[0]
        return flow - chosen * take(amount, arcs.head), found, carry[2] + 1

    first = flow, xp.array(True), xp.int32(0)
    return while_loop(lambda c: c[1] & (c[2] < passes), cancel, first)[0]


def trimmed(arcs: Arcs, flow: OnArcs, is_root: NodeSets, effort: Effort) -> tuple[OnArcs, OnNodes]:
    """Scale down what leaves each node to what enters it. Also gives what stays at each node."""
    leaving = fold_sum(arcs.outgoing, lambda _, arc: take(flow, arc))
    Sweep = tuple[Array, Array, Array, Array]

    def sweep(carry: Sweep) -> Sweep:
        kept, _, _, done = carry
        entering = fold_sum(arcs.incoming, lambda tail, arc: take(kept, tail) * take(flow, arc))
        new = xp.where(is_root, 1, xp.minimum(divide(entering, leaving), 1))
        return new, entering, ((kept - new) * leaving).sum(), done + 1

    def unsettled(carry: Sweep) -> Array:
        return (carry[2] > effort.negligible) & (carry[3] < arcs.num_nodes + effort.spare_sweeps)

    first = xp.ones_like(leaving), leaving, effort.negligible + xp.inf, xp.int32(0)
    kept, entering, _, _ = sweeps(unsettled, sweep, first)
    return flow * take(kept, arcs.tail), xp.maximum(entering - leaving, 0)


def conserving(arcs: Arcs, guide: OnArcs, trees: Trees, demand: OnNodes, effort: Effort) -> OnArcs:
    """Build a flow that brings each node its demand, split over arcs as `guide` is.

    Demand moves back one arc in each sweep. What is left when the effort is spent follows the
    trees, so all of it reaches the root. Nodes off the trees must have none.
    """
    guide = xp.where(take(trees.distance, arcs.tail) < xp.inf, guide, 0)
    entering = take(fold_sum(arcs.incoming, lambda _, arc: take(guide, arc)), arcs.head)
    arc = xp.arange(len(guide))[:, None]
    on_tree = (take(trees.last_arc, arcs.head) == arc).astype(guide.dtype)
    guided = xp.where(entering > 0, divide(guide, entering), on_tree)
    Sweep = tuple[Array, Array, Array]

    def follow(stage: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        flow, left = carry
        shares = xp.where(stage == 0, guided, on_tree)
        allowed = xp.where(stage == 0, effort.negligible, 0)

        def sweep(carry: Sweep) -> Sweep:
            left, passed, done = carry
            back = fold_sum(arcs.outgoing, lambda head, arc: take(left, head) * take(shares, arc))
            return back, passed + left, done + 1

        def unsettled(carry: Sweep) -> Array:
            return (carry[0].sum() > allowed) & (carry[2] < arcs.num_nodes + effort.spare_sweeps)

        left, passed, _ = sweeps(unsettled, sweep, (left, 0 * left, xp.int32(0)))
        return flow + shares * take(passed, arcs.head), left

    flow = fori_loop(0, 2, follow, (xp.zeros_like(guide), demand))[0]
    return xp.where(flow > ulp(flow) ** 2 * demand.sum(0), flow, 0)  # less might underflow later
