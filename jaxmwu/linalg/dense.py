"""The operator of a dense matrix, shared or one for each member."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxmwu.linalg.arrays import charge, is_numpy, on_accelerator, xp
from jaxmwu.linalg.control import cond
from jaxmwu.linalg.lanes import lanes_first, lanes_last, largest, static, struct
from jaxmwu.linalg.primitives import matmul, take
from jaxmwu.linalg.shapes import Flag, PerCol, PerRow

# Longest run of terms that `careful_matvec` lets the matrix library add in its own order.
_SUM_BLOCK = 64
# Entries that the temporary of `row_max` may hold on a CPU.
_MASK_ENTRIES = 1 << 22

Entries = Float[Array, "members rows cols"]


@struct
class DenseOperator:
    """Batched products are fastest with the members first."""

    entries: Entries
    positive: Flag  # whether only the padding holds zeros
    real: tuple[Bool[Array, "rows 1"], Bool[Array, "cols 1"]]  # not padding
    transposed: bool = static(default=False)

    @classmethod
    def of(cls, entries: Entries, size: Any = None) -> DenseOperator:
        """`size` holds the rows and the columns before padding."""
        size = entries.shape[1:] if size is None else size
        rows, cols = (xp.arange(entries.shape[1 + axis])[:, None] < size[axis] for axis in (0, 1))
        return cls(entries, ((entries > 0) == (rows & cols.T)).all(), (rows, cols))

    @property
    def shape(self) -> tuple[int, int]:
        _, rows, cols = self.entries.shape
        return (cols, rows) if self.transposed else (rows, cols)

    @property
    def T(self) -> DenseOperator:
        return DenseOperator(self.entries, self.positive, self.real, not self.transposed)

    def select_lanes(self, lanes: Array) -> DenseOperator:
        if len(self.entries) == 1:
            return self
        return replace(self, entries=take(self.entries, lanes))

    def squared(self) -> DenseOperator:
        return replace(self, entries=self.entries**2)

    def matvec(self, x: PerCol) -> PerRow:
        return _product(self.entries, x, self.transposed)

    def rmatvec(self, y: PerRow) -> PerCol:
        return _product(self.entries, y, not self.transposed)

    def careful_matvec(self, x: PerCol) -> PerRow:
        """In float64 on NumPy; else blocks of the product, added with Kahan's compensation."""
        if len(x) <= _SUM_BLOCK:
            return self.matvec(x)
        if is_numpy():
            return self.matvec(x.astype(np.float64)).astype(x.dtype)

        def add_block(block: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            so_far, lost = carry
            start = xp.minimum(block * _SUM_BLOCK, len(x) - _SUM_BLOCK)
            unseen = start + xp.arange(_SUM_BLOCK) >= block * _SUM_BLOCK
            part = xp.where(unseen[:, None], lax.dynamic_slice_in_dim(x, start, _SUM_BLOCK), 0)
            axis = 1 if self.transposed else 2
            slab = lax.dynamic_slice_in_dim(self.entries, start, _SUM_BLOCK, axis)
            term = _product(slab, part, self.transposed) - lost
            new = so_far + term
            return new, xp.where(xp.isfinite(new), (new - so_far) - term, 0)

        zero = xp.zeros((self.shape[0], self._lanes(x)), x.dtype)
        return lax.fori_loop(0, -(-len(x) // _SUM_BLOCK), add_block, (zero, zero))[0]

    def _lanes(self, x: PerCol) -> int:
        return max(x.shape[1], len(self.entries))

    def row_max(self, x: PerCol) -> PerRow:
        def masked() -> Array:
            return self._largest_term(x, lambda entries, x: xp.where(entries > 0, x, 0))

        def unmasked() -> Array:
            rows, cols = self.real[::-1] if self.transposed else self.real
            most = xp.where(rows, xp.maximum(largest(xp.where(cols, x, 0)), 0), 0)
            return xp.broadcast_to(most, (self.shape[0], self._lanes(x)))

        return masked() if on_accelerator() else cond(self.positive, unmasked, masked)

    def row_peak(self, x: PerCol) -> PerRow:
        return self._largest_term(x, xp.multiply)

    def _largest_term(self, x: PerCol, term: Callable[[Array, Array], Array]) -> PerRow:
        lanes = self._lanes(x)

        def of_members(entries: Entries, x: Array) -> Array:
            if self.transposed:
                return term(entries, x[:, :, None]).max(1, initial=0)
            return term(entries, x[:, None]).max(2, initial=0)

        def of_lane(lane: Any) -> Array:
            entries = self.entries.take(lane, 0, mode="clip")
            return of_members(entries[None], x.take(lane, 1, mode="clip")[None])[0]

        charge(3 * lanes * self.entries[0].size)
        if on_accelerator() or lanes * self.entries[0].size <= _MASK_ENTRIES:
            return of_members(self.entries, x.T).T
        if is_numpy():
            return xp.stack([of_lane(lane) for lane in range(lanes)], axis=1)
        return lax.map(of_lane, xp.arange(lanes)).T


def _product(entries: Entries, x: Array, transposed: bool) -> Array:
    if len(entries) == 1:
        if is_numpy():
            return matmul(entries[0].T if transposed else entries[0], x)
        axes = "ji,jl->il" if transposed else "ij,jl->il"
        return xp.einsum(axes, entries[0], x, precision=lax.Precision.HIGHEST)
    x = lanes_first(xp.broadcast_to(x, (len(x), len(entries))))
    if is_numpy():
        product = matmul(x[:, None], entries) if transposed else matmul(entries, x[:, :, None])
        return lanes_last(product.reshape(len(entries), -1))
    axes = "lji,lj->li" if transposed else "lij,lj->li"
    return lanes_last(xp.einsum(axes, entries, x, precision=lax.Precision.HIGHEST))
