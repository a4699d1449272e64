"""Computes with a matrix entry by entry, dense or sparse, outside the solve loops."""

from __future__ import annotations

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxmwu.problems.matrix import Matrix, SparseMatrix

ROWS, COLS = 0, 1
_TIE = 1e-3


class Entries:
    """The entries of a matrix with batch axes. `axis` is `ROWS` or `COLS`."""

    def __init__(self, matrix: Matrix) -> None:
        self.size = matrix.shape[-2:]
        self.places: Array | None = None
        if isinstance(matrix, SparseMatrix):
            self.places = jnp.asarray(matrix.indices)
            is_used = ((self.places >= 0) & (self.places < jnp.array(self.size))).all(-1)
            self.values = jnp.where(is_used, matrix.data, 0)
        else:
            self.values = jnp.asarray(matrix)

    def of(self, axis: int, vector: Array) -> Array:
        """Give each entry the number that belongs to its row or its column."""
        if self.places is None:
            return vector[..., :, None] if axis == ROWS else vector[..., None, :]
        gather = jnp.vectorize(lambda v, at: v.at[at].get(mode="clip"), signature="(n),(k)->(k)")
        return gather(vector, self.places[..., axis])

    def sums(self, axis: int, terms: Array) -> Array:
        """Sum the terms of each row or each column."""
        return self._reduced(axis, terms, jnp.sum, jax.ops.segment_sum)

    def peaks(self, axis: int, terms: Array) -> Array:
        """Find the largest term of each, or minus infinity."""
        return self._reduced(axis, terms, jnp.max, jax.ops.segment_max)

    def _reduced(
        self, axis: int, terms: Array, dense: Callable[..., Array], sparse: Callable[..., Array]
    ) -> Array:
        if self.places is None:
            return dense(terms, -1 - axis)
        reduce = jnp.vectorize(
            lambda t, at: sparse(t, at, self.size[axis]), signature="(k),(k)->(n)"
        )
        return reduce(terms, self.places[..., axis])

    def best_shares(self, merit: Array, is_candidate: Array) -> Array:
        """Choose each row's candidate of the highest merit per unit of the row. Ties share it.

        Gives, for each entry, how far its variable moves for one unit of the row.
        """
        is_open = (self.values > 0) & is_candidate
        divisor = jnp.where(is_open, self.values, 1)
        ratio = jnp.where(is_open, self.of(COLS, merit) / divisor, -jnp.inf)
        best = self.of(ROWS, self.peaks(ROWS, ratio))
        is_best = (is_open & (ratio >= best - _TIE * jnp.abs(best))).astype(ratio.dtype)
        return is_best / (divisor * self.of(ROWS, jnp.maximum(self.sums(ROWS, is_best), 1)))


def closed_entries(
    pack: Entries | None, capacity: Array, upper: Array, is_masked: Array
) -> tuple[Array, Array]:
    """Mark the entries in packing rows of capacity zero, and count what holds each variable at 0.

    A mask counts twice, since no limit frees it.
    """
    blocks = (upper == 0).astype(jnp.int32) + 2 * is_masked
    if pack is None:
        return jnp.array(False), blocks
    is_closed = pack.of(ROWS, capacity == 0) & (pack.values > 0)
    return is_closed, blocks + pack.sums(COLS, is_closed.astype(jnp.int32))
