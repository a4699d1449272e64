"""Directed arcs with gather tables, so that work over a node's arcs needs no scatter."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmwu.linalg.host import on_device
from jaxmwu.linalg.lanes import Structure, fenced, static, struct, take
from jaxmwu.linalg.layout import Bucket, Layout, build_layout

# From the node at the far end and the arc, one of each for every row, to `[rows, columns]`.
Term = Callable[[Array, Array], Array]
_REDUCTIONS: dict[object, Callable[..., Array]] = {
    jnp.add: jnp.sum, jnp.minimum: jnp.min, jnp.maximum: jnp.max,
}  # fmt: skip


@struct
class Arcs(Structure):
    tail: Any
    head: Any
    incoming: Layout
    outgoing: Layout
    num_nodes: int = static()

    @staticmethod
    def of(tails: np.ndarray, heads: np.ndarray, num_nodes: int) -> Arcs:
        tails, heads = tails.astype(np.int32), heads.astype(np.int32)
        layouts = build_layout(heads, tails, num_nodes), build_layout(tails, heads, num_nodes)
        return on_device(Arcs(tails, heads, layouts[0], layouts[1], num_nodes))

    @staticmethod
    def both_ways(tails: np.ndarray, heads: np.ndarray, num_nodes: int) -> Arcs:
        """Arc `e` runs along edge `e`, and arc `e + edges` against it."""
        return Arcs.of(np.concatenate([tails, heads]), np.concatenate([heads, tails]), num_nodes)


def opposite(per_arc: Array) -> Array:
    """For arcs made by `both_ways`: each arc's value on the arc against it."""
    return jnp.roll(per_arc, len(per_arc) // 2, axis=0)


def fold_sum(layout: Layout, term: Term) -> Array:
    return _fold(layout, term, jnp.add, 0)


def fold_min(layout: Layout, term: Term, empty: float = jnp.inf) -> Array:
    return _fold(layout, term, jnp.minimum, empty)


def fold_max(layout: Layout, term: Term, empty: float) -> Array:
    return _fold(layout, term, jnp.maximum, empty)


def _fold(layout: Layout, term: Term, combine: Callable[..., Array], empty: float) -> Array:
    for stage in layout:
        result = jnp.concatenate([_fold_bucket(b, term, combine, empty) for b in stage.buckets])
        if stage.order is not None:
            result = take(result, stage.order)
        term = partial(_piece, result)
    return result


def _piece(pieces: Array, index: Array, _: Array) -> Array:
    return take(pieces, index)


def _fold_bucket(bucket: Bucket, term: Term, combine: Callable[..., Array], empty: float) -> Array:
    groups, slots, rows = bucket.source.shape
    like = jax.eval_shape(term, bucket.source[0, 0], bucket.entry[0, 0])
    if like.shape[1] == 1:
        # Unrolling pays only across columns, and it is slow to compile.
        far, arc = bucket.source.reshape(-1), bucket.entry.reshape(-1)
        terms = jnp.where(arc >= 0, term(far, jnp.maximum(arc, 0))[:, 0], empty).reshape(-1, rows)
        return fenced(lambda: _REDUCTIONS[combine](terms, axis=0))[:, None]

    def of_group(group: Array | int) -> Array:
        far, arc = bucket.source[group], bucket.entry[group]
        terms = [
            jnp.where(arc[slot, :, None] >= 0, term(far[slot], jnp.maximum(arc[slot], 0)), empty)
            for slot in range(slots)
        ]
        return reduce(combine, terms)

    if groups == 1:
        return fenced(lambda: of_group(0))
    start = jnp.full(like.shape, empty, like.dtype)
    return lax.fori_loop(0, groups, lambda group, so_far: combine(so_far, of_group(group)), start)
