"""The operator of a dense matrix, shared or one for each member."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxmwu.linalg.arrays import charge, xp
from jaxmwu.linalg.lanes import lanes_first, lanes_last, largest, static, struct
from jaxmwu.linalg.ops import (
    by_platform,
    cond,
    fori_loop,
    map_indices,
    matmul,
    products,
    slice_of,
    take,
)
from jaxmwu.linalg.shapes import Flag, PerCol, PerRow

# Longest run of terms that `careful_matvec` lets the matrix library add in its own order.
_SUM_BLOCK = 64
# Entries that the temporary of `row_max` may hold on a CPU, which does not fuse it away.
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
    def of(
        cls, entries: Entries, size: Array | np.ndarray | tuple[int, ...] | None = None
    ) -> DenseOperator:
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
        """Blocks of the product, added with Kahan's compensation."""
        if len(x) <= _SUM_BLOCK:
            return self.matvec(x)

        def add_block(block: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            so_far, lost = carry
            start = xp.minimum(block * _SUM_BLOCK, len(x) - _SUM_BLOCK)
            unseen = start + xp.arange(_SUM_BLOCK) >= block * _SUM_BLOCK
            part = xp.where(unseen[:, None], slice_of(x, start, _SUM_BLOCK), 0)
            axis = 1 if self.transposed else 2
            slab = slice_of(self.entries, start, _SUM_BLOCK, axis)
            term = _product(slab, part, self.transposed) - lost
            new = so_far + term
            return new, xp.where(xp.isfinite(new), (new - so_far) - term, 0)

        zero = xp.zeros((self.shape[0], self._lanes(x)), x.dtype)
        return fori_loop(0, -(-len(x) // _SUM_BLOCK), add_block, (zero, zero))[0]

    def _lanes(self, x: PerCol) -> int:
        return max(x.shape[1], len(self.entries))

    def row_max(self, x: PerCol) -> PerRow:
        def masked() -> Array:
            return self._largest_term(x, lambda entries, x: xp.where(entries > 0, x, 0))

        def unmasked() -> Array:
            rows, cols = self.real[::-1] if self.transposed else self.real
            most = xp.where(rows, xp.maximum(largest(xp.where(cols, x, 0)), 0), 0)
            return xp.broadcast_to(most, (self.shape[0], self._lanes(x)))

        # A GPU would wait for the host. A CPU needs many products' time for the mask.
        return by_platform(partial(cond, self.positive, unmasked, masked), masked)

    def row_peak(self, x: PerCol) -> PerRow:
        return self._largest_term(x, xp.multiply)

    def _largest_term(self, x: PerCol, term: Callable[[Array, Array], Array]) -> PerRow:
        lanes = self._lanes(x)

        def of_members(entries: Entries, x: Array) -> Array:
            if self.transposed:
                return term(entries, x[:, :, None]).max(1, initial=0)
            return term(entries, x[:, None]).max(2, initial=0)

        def of_lane(lane: Array) -> Array:
            entries = self.entries.take(lane, 0, mode="clip")
            return of_members(entries[None], x.take(lane, 1, mode="clip")[None])[0]

        charge(3 * lanes * self.entries[0].size)
        at_once = partial(of_members, self.entries, x.T)
        if lanes * self.entries[0].size <= _MASK_ENTRIES:
            return at_once().T
        return by_platform(partial(map_indices, of_lane, lanes), at_once).T


def _product(entries: Entries, x: Array, transposed: bool) -> Array:
    if len(entries) == 1:
        return matmul(entries[0].T if transposed else entries[0], x)
    x = lanes_first(xp.broadcast_to(x, (len(x), len(entries))))
    return lanes_last(products(entries, x, transposed))
