"""Finds the smallest cuts of a graph, by contracting nodes that no smaller cut can part.

Each phase notes the cut around every contracted node, and then joins each node to a neighbour that
takes half its degree (Padberg and Rinaldi). If there is none, a node joins the one before it in a
maximum-adjacency order, provided that `enough` attaches it to all those before or that it comes
last (Nagamochi and Ibaraki).
"""

from __future__ import annotations

from typing import NamedTuple

from jax import Array
from jaxtyping import Bool, Float

from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.ops import fori_loop, pair_sums, take, while_loop
from jaxmwu.linalg.shapes import Flag, Indices, Number, PerEdge

# In haste, a neighbour need only take this much, against 1 for all the others.
_HASTY_SHARE = 0.5
_WELL_BELOW = 0.98


Weights = Float[Array, "nodes nodes"]


class _Phase(NamedTuple):  # the state of the contraction
    label: Indices  # of each node: one node of those that it has been joined with
    smallest: Float[Array, " labels"]  # for each label, the smallest cut around it so far
    sides: Bool[Array, "2 nodes labels"]
    careful: Flag


def small_cuts(
    tails: Indices,
    heads: Indices,
    capacity: PerEdge,
    real: Bool[Array, " nodes"],
    enough: Number,
    hasty: bool,
) -> tuple[Bool[Array, "nodes 2*nodes"], Flag]:
    """Find the sides of cuts below `enough`, and say whether the search was complete.

    A complete search finds a minimum cut if it is below `enough`. Each label gives its smallest
    cut and its first, and unused columns are empty. A `hasty` search first joins nodes more
    freely, which takes far fewer phases, and ends there if that finds a cut well below `enough`.
    Nodes that are not `real` count as part of node 0.
    """
    nodes = len(real)
    index = xp.arange(nodes, dtype=xp.int32)
    apart = xp.where(real, index, 0)
    capacity = xp.tile(xp.where(capacity > 0, capacity, 0), 2)  # a NaN would stall the phases
    arc_ends = xp.concatenate([tails, heads]), xp.concatenate([heads, tails])

    def is_whole(label: Array) -> Array:
        return (label == label[0]).all()

    def one_phase(phase: _Phase) -> _Phase:
        alive = phase.label == index
        near, far = (take(phase.label, end) for end in arc_ends)
        crossing = xp.where(near == far, 0, capacity)
        weight = pair_sums(near, far, crossing, nodes)
        heaviest = weight.max(1)
        neighbour = xp.where(weight == heaviest[:, None], index, 0).max(1)
        rest = xp.where(index == neighbour[:, None], 0, weight).sum(1)
        degree = xp.where(alive, heaviest + rest, xp.inf)
        smaller = degree < phase.smallest
        places = xp.stack([smaller, smaller & (phase.smallest == enough)])[:, None]
        sides = xp.where(places, phase.label[:, None] == index, phase.sides)
        dominant = heaviest >= xp.where(phase.careful, rest, _HASTY_SHARE * rest)
        target = xp.where(dominant & (heaviest > 0), neighbour, index)
        target = _joined_in_order(weight, alive & (target == index).all(), enough, target)
        label = take(_components(target), phase.label)
        smallest = xp.minimum(degree, phase.smallest)
        again = ~phase.careful & is_whole(label) & (smallest.min() >= _WELL_BELOW * enough)
        return _Phase(xp.where(again, apart, label), smallest, sides, phase.careful | again)

    no_sides = xp.zeros((2, nodes, nodes), bool)
    first = _Phase(apart, xp.full(nodes, enough, capacity.dtype), no_sides, xp.array(not hasty))
    last = while_loop(lambda phase: ~is_whole(phase.label), one_phase, first)
    return xp.concatenate(list(last.sides), axis=1), last.careful


def _joined_in_order(
    weight: Weights, alive: Bool[Array, " nodes"], enough: Number, target: Indices
) -> Indices:
    """Join each node to the one before it, where a maximum-adjacency order allows that."""
    index = xp.arange(len(alive), dtype=xp.int32)
    Scan = tuple[Array, Array, Array]
    steps = alive.sum(dtype=xp.int32) - 1

    def scan(step: Array, carry: Scan) -> Scan:
        attached, target, last = carry
        attached = xp.where(index == last, -xp.inf, attached + take(weight, last))
        node = attached.argmax().astype(xp.int32)
        joins = (index == node) & ((attached >= enough) | (step == steps - 1))
        return attached, xp.where(joins, last, target), node

    attached = xp.where(alive, 0, -xp.inf).astype(weight.dtype)
    return fori_loop(0, steps, scan, (attached, target, alive.argmax().astype(xp.int32)))[1]


def _components(target: Indices) -> Indices:
    """Label each node by one node of its component, in a graph of out-degree 1."""

    def double(_: Array, carry: Array) -> Array:
        further = take(carry, carry[:, 0])
        return xp.stack([further[:, 0], xp.minimum(carry[:, 1], further[:, 1])], axis=1)

    first = xp.stack([target, xp.arange(len(target), dtype=target.dtype)], axis=1)
    powers = 1 << xp.arange(len(target).bit_length(), dtype=xp.int32)
    doublings = (powers <= (target != first[:, 1]).sum()).sum(dtype=xp.int32)
    ahead, lowest = fori_loop(0, doublings, double, first).T
    return take(lowest, ahead)  # far enough ahead, every node is on its component's one cycle
