"""The operator of a dense matrix, shared or one for each member."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.linalg.lanes import lanes_first, lanes_last, largest, static, struct, take

# Longest run of terms that `careful_matvec` lets the matrix library add in its own order.
_SUM_BLOCK = 64
# Entries that the temporary of `row_max` may hold.
_MASK_ENTRIES = 1 << 22


@struct
class DenseOperator:
    """Entries are `[members, rows, cols]`: batched products are fastest with members first."""

    entries: Array
    positive: Array
    transposed: bool = static(default=False)

    @classmethod
    def of(cls, entries: Array) -> DenseOperator:
        return cls(entries, jnp.all(entries > 0))

    @property
    def shape(self) -> tuple[int, int]:
        _, rows, cols = self.entries.shape
        return (cols, rows) if self.transposed else (rows, cols)

    @property
    def T(self) -> DenseOperator:
        return replace(self, transposed=not self.transposed)

    def select_lanes(self, lanes: Array) -> DenseOperator:
        if len(self.entries) == 1:
            return self
        return replace(self, entries=take(self.entries, lanes))

    def squared(self) -> DenseOperator:
        return replace(self, entries=self.entries**2)

    def matvec(self, x: Array) -> Array:
        return self._product(self.entries, x)

    def rmatvec(self, y: Array) -> Array:
        return self.T.matvec(y)

    def _product(self, entries: Array, x: Array) -> Array:
        axes = "ji" if self.transposed else "ij"
        if len(entries) == 1:
            return jnp.einsum(f"{axes},jl->il", entries[0], x, precision=lax.Precision.HIGHEST)
        x = lanes_first(jnp.broadcast_to(x, (len(x), len(entries))))
        return lanes_last(
            jnp.einsum(f"l{axes},lj->li", entries, x, precision=lax.Precision.HIGHEST)
        )

    def careful_matvec(self, x: Array) -> Array:
        """Blocks of the product, added with Kahan's compensation."""
        if len(x) <= _SUM_BLOCK:
            return self.matvec(x)

        def add_block(block: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            so_far, lost = carry
            start = jnp.minimum(block * _SUM_BLOCK, len(x) - _SUM_BLOCK)
            unseen = start + jnp.arange(_SUM_BLOCK) >= block * _SUM_BLOCK
            part = lax.dynamic_slice_in_dim(x, start, _SUM_BLOCK) * unseen[:, None]
            axis = 1 if self.transposed else 2
            slab = lax.dynamic_slice_in_dim(self.entries, start, _SUM_BLOCK, axis)
            term = self._product(slab, part) - lost
            new = so_far + term
            return new, jnp.where(jnp.isfinite(new), (new - so_far) - term, 0)

        zero = jnp.zeros((self.shape[0], max(x.shape[1], len(self.entries))), x.dtype)
        return lax.fori_loop(0, -(-len(x) // _SUM_BLOCK), add_block, (zero, zero))[0]

    def row_max(self, x: Array) -> Array:
        def masked() -> Array:
            return self._largest_term(x, lambda entries, x: jnp.where(entries > 0, x, 0))

        def unmasked() -> Array:
            lanes = max(x.shape[1], len(self.entries))
            return jnp.broadcast_to(jnp.maximum(largest(x), 0), (self.shape[0], lanes))

        return lax.cond(self.positive, unmasked, masked)

    def row_peak(self, x: Array) -> Array:
        return self._largest_term(x, jnp.multiply)

    def _largest_term(self, x: Array, term: Callable[[Array, Array], Array]) -> Array:
        lanes = max(x.shape[1], len(self.entries))

        def of_lane(entries: Array, x: Array) -> Array:
            if self.transposed:
                return term(entries, x[:, None]).max(0, initial=0)
            return term(entries, x).max(1, initial=0)

        if lanes * self.entries[0].size <= _MASK_ENTRIES:
            entries = jnp.broadcast_to(self.entries, (lanes, *self.entries.shape[1:]))
            return jax.vmap(of_lane, (0, 1), 1)(entries, jnp.broadcast_to(x, (len(x), lanes)))

        def by_index(lane: Array) -> Array:
            return of_lane(self.entries.take(lane, 0, mode="clip"), x.take(lane, 1, mode="clip"))

        return lax.map(by_index, jnp.arange(lanes)).T
