"""A sparse operator that needs no tables, for a matrix that is picked at run time.

It scatters, which is quick on a CPU and slow and unordered elsewhere, so only CPUs use it.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.linalg.lanes import static, struct, take


@struct
class TripletOperator:
    """Entries come in blocks, of which products read only the first `used`."""

    rows: Array  # [blocks, entries]
    cols: Array
    values: Array  # [blocks, entries, lanes]; 0 in padding
    used: Array
    shape: tuple[int, int] = static()

    @property
    def T(self) -> TripletOperator:
        return replace(self, rows=self.cols, cols=self.rows, shape=(self.shape[1], self.shape[0]))

    def squared(self) -> TripletOperator:
        return replace(self, values=self.values**2)

    def matvec(self, x: Array) -> Array:
        return _apply(self, x, "sum")

    def rmatvec(self, y: Array) -> Array:
        return _apply(self.T, y, "sum")

    def careful_matvec(self, x: Array) -> Array:
        """Long rows do round here, so certify the result again on the matrix it came from."""
        return self.matvec(x)

    def row_max(self, x: Array) -> Array:
        return _apply(self, x, "max")

    def row_peak(self, x: Array) -> Array:
        return _apply(self, x, "peak")


@partial(jax.jit, static_argnames="kind")
def _apply(matrix: TripletOperator, x: Array, kind: str) -> Array:
    def add_block(block: Array, so_far: Array) -> Array:
        values, read = take(matrix.values, block), take(x, take(matrix.cols, block))
        terms = jnp.where(values > 0, read, 0) if kind == "max" else values * read
        target = so_far.at[take(matrix.rows, block)]
        combine = target.add if kind == "sum" else target.max
        return combine(terms, mode="promise_in_bounds", wrap_negative_indices=False)

    zero = jnp.zeros((matrix.shape[0], max(x.shape[1], matrix.values.shape[-1])), x.dtype)
    return lax.fori_loop(0, matrix.used, add_block, zero)
