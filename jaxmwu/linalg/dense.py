"""Multiplies by a dense matrix, shared or one for each member."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from jax import Array
from jaxtyping import Float

from jaxmwu.linalg.arrays import charge, xp
from jaxmwu.linalg.lanes import lanes_first, lanes_last, static, struct
from jaxmwu.linalg.ops import fori_loop, matmul, products, slice_of, take
from jaxmwu.linalg.shapes import PerCol, PerRow
from jaxmwu.linalg.summation import RunningSum

# Columns at a time: no sum is longer, and no temporary wider.
_BLOCK = 64

Carry = TypeVar("Carry")
Entries = Float[Array, "members rows cols"]


@struct
class DenseOperator:
    """A dense matrix, with the members first, where batched products are fastest."""

    entries: Entries
    transposed: bool = static(default=False)

    @property
    def shape(self) -> tuple[int, int]:
        _, rows, cols = self.entries.shape
        return (cols, rows) if self.transposed else (rows, cols)

    @property
    def T(self) -> DenseOperator:
        return DenseOperator(self.entries, not self.transposed)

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
        """Multiply in blocks, which are added with Kahan's compensation."""

        def add(so_far: RunningSum, slab: Entries, part: Array) -> RunningSum:
            return so_far.plus(_product(slab, part, self.transposed))

        if len(x) <= _BLOCK:
            return self.matvec(x)
        return self._over_blocks(x, add, RunningSum.zeros_like(self._zeros(x))).value

    def row_max(self, x: PerCol) -> PerRow:
        return self._largest_term(x, lambda entries, x: xp.where(entries > 0, x, 0))

    def row_peak(self, x: PerCol) -> PerRow:
        return self._largest_term(x, xp.multiply)

    def _largest_term(self, x: PerCol, term: Callable[[Array, Array], Array]) -> PerRow:
        def larger(so_far: PerRow, slab: Entries, part: Array) -> PerRow:
            axis = 1 if self.transposed else 2
            terms = term(slab, xp.expand_dims(part.T, 3 - axis))
            charge(3 * terms.size)
            return xp.maximum(so_far, terms.max(axis, initial=0).T)

        return self._over_blocks(x, larger, self._zeros(x))

    def _zeros(self, x: PerCol) -> PerRow:
        return xp.zeros((self.shape[0], max(x.shape[1], len(self.entries))), x.dtype)

    def _over_blocks(
        self, x: PerCol, take_in: Callable[[Carry, Entries, Array], Carry], carry: Carry
    ) -> Carry:
        size = min(_BLOCK, len(x))

        def one_block(block: Array, carry: Carry) -> Carry:
            start = xp.minimum(block * size, len(x) - size)
            unseen = start + xp.arange(size) >= block * size
            part = xp.where(unseen[:, None], slice_of(x, start, size), 0)
            return take_in(carry, slice_of(self.entries, start, size, 2 - self.transposed), part)

        return fori_loop(0, -(-len(x) // _BLOCK), one_block, carry)


def _product(entries: Entries, x: Array, transposed: bool) -> Array:
    if len(entries) == 1:
        return matmul(entries[0].T if transposed else entries[0], x)
    x = lanes_first(xp.broadcast_to(x, (len(x), len(entries))))
    return lanes_last(products(entries, x, transposed))
