"""Packing, covering and mixed LPs in the one form that the methods see."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxmwu.linalg.lanes import divide, static, struct
from jaxmwu.linalg.operator import LinearMap, Operator, Stacked, WithColumn
from jaxmwu.solvers.certificate import Certificate
from jaxmwu.solvers.linear import certify


class Point(NamedTuple):
    x: Array
    y: Array

    def in_lanes(self, lanes: int) -> Point:
        return Point(*(jnp.broadcast_to(part, (len(part), lanes)) for part in self))


@struct
class LinearTask:
    """Optimise `c.x` over `pack x <= capacity`, `cover x >= demand` and `0 <= x <= upper`.

    Rows and columns that presolve has settled have weight 0. With `stretch`, the objective is
    the factor on `capacity`; the methods see that factor as one more variable, the last.
    """

    pack: Operator | None
    cover: Operator | None
    b: Array  # capacities, then demands; 0 in settled rows
    c: Array
    upper: Array | None
    # Positive weights for step sizes: 1 / b, and 1 / (A' row_weight).
    row_weight: Array
    col_weight: Array
    settled_x: Array
    start: Point
    verdict: Array
    maximize: bool = static()
    stretch: bool = static()

    @property
    def pack_rows(self) -> int:
        return 0 if self.pack is None else self.pack.shape[0]

    @property
    def is_mixed(self) -> bool:
        return self.pack is not None and self.cover is not None

    @property
    def capacity(self) -> Array:
        return self.b[: self.pack_rows]

    @property
    def demand(self) -> Array:
        return self.b[self.pack_rows :]

    @property
    def is_pack_row(self) -> Array:
        return jnp.arange(len(self.b))[:, None] < self.pack_rows

    @property
    def row_sign(self) -> Array | float:
        """1 for packing rows and -1 for covering rows."""
        if not self.is_mixed:
            return 1.0 if self.cover is None else -1.0
        return jnp.where(self.is_pack_row, 1, -1).astype(self.b.dtype)

    @property
    def rhs(self) -> Array:
        """The right-hand side of `matrix`."""
        return jnp.where(self.is_pack_row, 0, self.b) if self.stretch else self.b

    @property
    def matrix(self) -> LinearMap:
        return self._all_rows(-1)

    @property
    def magnitudes(self) -> LinearMap:
        """The absolute values of `matrix`."""
        return self._all_rows(1)

    def _all_rows(self, stretch_sign: int) -> LinearMap:
        rows = stack(self.pack, self.cover)
        if not self.stretch:
            return rows
        return WithColumn(rows, stretch_sign * jnp.where(self.is_pack_row, self.b, 0))

    @property
    def col_scale(self) -> Array:
        """A price that makes variables comparable. In a mixed LP, `c` may be all zero."""
        return divide(1, self.col_weight) if self.is_mixed else self.c

    def clipped(self, x: Array) -> Array:
        return jnp.maximum(x, 0) if self.upper is None else jnp.clip(x, 0, self.upper)

    def admissible(self, point: Point) -> Point:
        """A point within its bounds that agrees with what presolve settled."""
        x = jnp.where(self.col_weight > 0, self.clipped(point.x), self.settled_x)
        return Point(x, jnp.where(self.row_weight > 0, jnp.maximum(point.y, 0), 0))

    def certify(self, proposal: Point) -> Certificate:
        repair = certify.packing if self.cover is None else certify.covering
        return (certify.mixed if self.is_mixed else repair)(self, *proposal)


def stack(pack: Operator | None, cover: Operator | None) -> LinearMap:
    present = [side for side in (pack, cover) if side is not None]
    return present[0] if len(present) == 1 else Stacked(*present)
