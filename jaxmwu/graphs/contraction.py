"""The smallest cuts of a whole graph, by contracting nodes that no smaller cut can part.

Each phase notes the cut around every contracted node, and then joins each node to a neighbour that
takes half its degree (Padberg and Rinaldi). If there is none, a node joins the one before it in a
maximum-adjacency order, provided that `enough` attaches it to all those before or that it comes
last (Nagamochi and Ibaraki).
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.linalg.lanes import take

# In haste, a neighbour need only take this much, against 1 for all the others.
_HASTY_SHARE = 0.5
_WELL_BELOW = 0.98


class _Phase(NamedTuple):
    label: Array  # of each node: one node of those that it has been joined with
    smallest: Array  # for each label, the smallest cut around it so far
    sides: Array  # [2, nodes, labels]
    careful: Array


def small_cuts(
    tails: Array, heads: Array, capacity: Array, nodes: int, enough: Array, hasty: bool
) -> tuple[Array, Array]:
    """Sides `[nodes, 2 nodes]` of cuts below `enough`, and whether the search was complete.

    A complete search finds a minimum cut if it is below `enough`. Each label gives its smallest
    cut and its first, and unused columns are empty. A `hasty` search first joins nodes more
    freely, which takes far fewer phases, and ends there if that finds a cut well below `enough`.
    """
    index = jnp.arange(nodes, dtype=jnp.int32)
    capacity = jnp.tile(jnp.where(capacity > 0, capacity, 0), 2)  # a NaN would stall the phases
    arc_ends = jnp.concatenate([tails, heads]), jnp.concatenate([heads, tails])

    def is_whole(label: Array) -> Array:
        return (label == label[0]).all()

    def one_phase(phase: _Phase) -> _Phase:
        alive = phase.label == index
        near, far = (take(phase.label, end) for end in arc_ends)
        crossing = jnp.where(near == far, 0, capacity)
        weight = _between(near, far, crossing, nodes)
        together = take(weight.reshape(-1), near * nodes + far)
        heaviest = _at_nodes(near, together, nodes, "max")
        tied = jnp.where(together == take(heaviest, near), far, 0)
        neighbour = _at_nodes(near, tied, nodes, "max")
        rest = _at_nodes(near, jnp.where(far == take(neighbour, near), 0, crossing), nodes, "add")
        degree = jnp.where(alive, heaviest + rest, jnp.inf)
        smaller = degree < phase.smallest

        def noted() -> Array:
            places = jnp.stack([smaller, smaller & (phase.smallest == enough)])[:, None]
            return jnp.where(places, phase.label[:, None] == index, phase.sides)

        sides = lax.cond(smaller.any(), noted, lambda: phase.sides)
        dominant = heaviest >= jnp.where(phase.careful, 1, _HASTY_SHARE) * rest
        target = jnp.where(dominant & (heaviest > 0), neighbour, index)
        target = _joined_in_order(weight, alive & (target == index).all(), enough, target)
        label = take(_components(target), phase.label)
        smallest = jnp.minimum(degree, phase.smallest)
        again = ~phase.careful & is_whole(label) & (smallest.min() >= _WELL_BELOW * enough)
        return _Phase(jnp.where(again, index, label), smallest, sides, phase.careful | again)

    no_sides = jnp.zeros((2, nodes, nodes), bool)
    first = _Phase(index, jnp.full(nodes, enough), no_sides, jnp.array(not hasty))
    last = lax.while_loop(lambda phase: ~is_whole(phase.label), one_phase, first)
    return jnp.concatenate(list(last.sides), axis=1), last.careful


def _at_nodes(node: Array, values: Array, nodes: int, combine: str) -> Array:
    """The sum or the maximum of each node's nonnegative values. Only a CPU scatters."""

    def scattered() -> Array:
        places = jnp.zeros(nodes, values.dtype).at[node]
        return getattr(places, combine)(
            values, mode="promise_in_bounds", wrap_negative_indices=False
        )

    def masked() -> Array:
        own = jnp.where(node[:, None] == jnp.arange(nodes), values[:, None], 0)
        return own.sum(0) if combine == "add" else own.max(0, initial=0)

    return lax.platform_dependent(cpu=scattered, default=masked)


def _between(near: Array, far: Array, capacity: Array, nodes: int) -> Array:
    """The matrix of the capacity between each two labels."""

    def scattered() -> Array:
        return _at_nodes(near * nodes + far, capacity, nodes * nodes, "add").reshape(nodes, nodes)

    def multiplied() -> Array:
        rows, cols = (jax.nn.one_hot(end, nodes, dtype=capacity.dtype) for end in (near, far))
        return jnp.matmul(rows.T * capacity, cols, precision=lax.Precision.HIGHEST)

    return lax.platform_dependent(cpu=scattered, default=multiplied)


def _joined_in_order(weight: Array, alive: Array, enough: Array, target: Array) -> Array:
    """`target`, changed to the node before wherever a maximum-adjacency order allows that."""
    index = jnp.arange(len(alive), dtype=jnp.int32)
    Scan = tuple[Array, Array, Array]
    steps = alive.sum(dtype=jnp.int32) - 1

    def scan(step: Array, carry: Scan) -> Scan:
        attached, target, last = carry
        attached = jnp.where(index == last, -jnp.inf, attached + take(weight, last))
        node = attached.argmax().astype(jnp.int32)
        joins = (index == node) & ((attached >= enough) | (step == steps - 1))
        return attached, jnp.where(joins, last, target), node

    attached = jnp.where(alive, 0, -jnp.inf).astype(weight.dtype)
    return lax.fori_loop(0, steps, scan, (attached, target, alive.argmax().astype(jnp.int32)))[1]


def _components(target: Array) -> Array:
    """One node of each node's component, in a graph with one arc out of every node."""

    def double(_: Array, carry: Array) -> Array:
        further = take(carry, carry[:, 0])
        return jnp.stack([further[:, 0], jnp.minimum(carry[:, 1], further[:, 1])], axis=1)

    first = jnp.stack([target, jnp.arange(len(target), dtype=target.dtype)], axis=1)
    doublings = 32 - lax.clz((target != first[:, 1]).sum(dtype=jnp.int32))
    ahead, lowest = lax.fori_loop(0, doublings, double, first).T
    return take(lowest, ahead)  # far enough ahead, every node is on its component's one cycle
