"""From flows `[arcs, roots]` that are only nearly conserved to flows that are."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.graphs.arcs import Arcs, fold_sum
from jaxmwu.graphs.bellman_ford import Trees
from jaxmwu.linalg.lanes import divide, take

# Sweeps that are allowed beyond one for each node, as flow may go round cycles.
_SPARE_SWEEPS = 20


def trimmed(arcs: Arcs, flow: Array, is_root: Array, tolerance: Array) -> tuple[Array, Array]:
    """Scale down what leaves each node to what enters it. Also gives what stays at each node.

    It stops once a sweep takes off less than `tolerance` times the load of a typical arc.
    """
    leaving = fold_sum(arcs.outgoing, lambda _, arc: take(flow, arc))
    negligible = tolerance * leaving.sum() / len(flow)
    Sweep = tuple[Array, Array, Array, Array]

    def sweep(carry: Sweep) -> Sweep:
        kept, _, _, sweeps = carry
        entering = fold_sum(arcs.incoming, lambda tail, arc: take(kept, tail) * take(flow, arc))
        new = jnp.where(is_root, 1, jnp.minimum(divide(entering, leaving), 1))
        return new, entering, ((kept - new) * leaving).sum(), sweeps + 1

    def unsettled(carry: Sweep) -> Array:
        return (carry[2] > negligible) & (carry[3] < arcs.num_nodes + _SPARE_SWEEPS)

    first = jnp.ones_like(leaving), leaving, negligible + jnp.inf, jnp.int32(0)
    kept, entering, _, _ = lax.while_loop(unsettled, sweep, first)
    return flow * take(kept, arcs.tail), jnp.maximum(entering - leaving, 0)


def conserving(arcs: Arcs, guide: Array, trees: Trees, demand: Array, tolerance: Array) -> Array:
    """A flow that brings each node its demand, through its arcs in the proportions of `guide`.

    Demand moves back one arc in each sweep. Once little is left, which may be going round
    cycles, it follows the trees, so all of it reaches the root. Nodes off the trees have none.
    """
    guide = jnp.where(take(trees.distance, arcs.tail) < jnp.inf, guide, 0)
    entering = take(fold_sum(arcs.incoming, lambda _, arc: take(guide, arc)), arcs.head)
    arc = jnp.arange(len(guide))[:, None]
    on_tree = (take(trees.last_arc, arcs.head) == arc).astype(guide.dtype)
    guided = jnp.where(entering > 0, divide(guide, entering), on_tree)
    Sweep = tuple[Array, Array, Array]

    def follow(stage: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        flow, left = carry
        shares = jnp.where(stage == 0, guided, on_tree)
        negligible = jnp.where(stage == 0, tolerance * guide.sum() / len(guide), 0)

        def sweep(carry: Sweep) -> Sweep:
            left, passed, sweeps = carry
            back = fold_sum(arcs.outgoing, lambda head, arc: take(left, head) * take(shares, arc))
            return back, passed + left, sweeps + 1

        def unsettled(carry: Sweep) -> Array:
            return (carry[0].sum() > negligible) & (carry[2] < arcs.num_nodes + _SPARE_SWEEPS)

        left, passed, _ = lax.while_loop(unsettled, sweep, (left, 0 * left, jnp.int32(0)))
        return flow + shares * take(passed, arcs.head), left

    return lax.fori_loop(0, 2, follow, (jnp.zeros_like(guide), demand))[0]
