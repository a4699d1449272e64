"""Defines the one form in which the methods see packing, covering and mixed LPs."""

from __future__ import annotations

from typing import Literal, NamedTuple

from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import static, struct
from jaxmwu.linalg.operator import LinearMap, Operator, Stacked, WithColumn
from jaxmwu.linalg.ops import divide
from jaxmwu.linalg.shapes import LaneCount, PerCol, PerRow, RowMask


class Point(NamedTuple):  # a primal and a dual point
    x: PerCol
    y: PerRow


@struct
class LinearLP:
    """Optimise `c.x` over `pack x <= capacity`, `cover x >= demand` and `0 <= x <= upper`.

    Rows and columns that presolve has settled have weight 0. With `stretch`, the objective is
    the factor on `capacity`; the methods see that factor as one more variable, the last.
    """

    pack: Operator | None
    cover: Operator | None
    b: PerRow  # capacities, then demands; 0 in settled rows
    c: PerCol
    upper: PerCol | None
    # Positive weights for step sizes: 1 / b, and 1 / (A' row_weight).
    row_weight: PerRow
    col_weight: PerCol
    settled_x: PerCol
    start: Point
    verdict: LaneCount
    sense: Literal["max", "min", "stretch"] = static()
    warm: bool = static(default=False)  # whether the start is the user's
    signed: bool = static(default=False)  # whether `c` may be negative, in a mixed LP

    @property
    def lanes(self) -> int:
        """The members that differ in their data."""
        return max(self.c.shape[1], self.col_weight.shape[1], self.b.shape[1])

    @property
    def maximize(self) -> bool:
        return self.sense == "max"

    @property
    def stretch(self) -> bool:
        return self.sense == "stretch"

    @property
    def pack_rows(self) -> int:
        return 0 if self.pack is None else self.pack.shape[0]

    @property
    def is_mixed(self) -> bool:
        return self.pack is not None and self.cover is not None

    @property
    def capacity(self) -> PerRow:
        return self.b[: self.pack_rows]

    @property
    def demand(self) -> PerRow:
        return self.b[self.pack_rows :]

    @property
    def is_pack_row(self) -> RowMask:
        return xp.arange(len(self.b))[:, None] < self.pack_rows

    @property
    def row_sign(self) -> PerRow | float:
        """1 for packing rows and -1 for covering rows."""
        if not self.is_mixed:
            return 1.0 if self.cover is None else -1.0
        return xp.where(self.is_pack_row, 1, -1).astype(self.b.dtype)

    @property
    def rhs(self) -> PerRow:
        """The right-hand side of `matrix`."""
        return xp.where(self.is_pack_row, 0, self.b) if self.stretch else self.b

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
        return WithColumn(rows, stretch_sign * xp.where(self.is_pack_row, self.b, 0))

    @property
    def col_scale(self) -> PerCol:
        """A cost that makes variables comparable. In a mixed LP, `c` may be all zero."""
        return divide(1, self.col_weight) if self.is_mixed else self.c

    def reduced_gain(self, y: PerRow) -> PerCol:
        """Compute the reduced costs, signed so that a positive one improves the objective."""
        if self.is_mixed:
            return (self.c if self.maximize else -self.c) - self.matrix.rmatvec(self.row_sign * y)
        At_y = self.matrix.rmatvec(y)
        return self.c - At_y if self.maximize else At_y - self.c

    def excess(self, x: PerCol) -> PerRow:
        """Compute by how much each row is violated."""
        return self.row_sign * (self.matrix.matvec(x) - self.rhs)

    def clipped(self, x: PerCol) -> PerCol:
        return xp.maximum(x, 0) if self.upper is None else xp.clip(x, 0, self.upper)

    def admissible(self, point: Point) -> Point:
        """Clip a point to its bounds, and to what presolve fixed."""
        x = xp.where(self.col_weight > 0, self.clipped(point.x), self.settled_x)
        return Point(x, xp.where(self.row_weight > 0, xp.maximum(point.y, 0), 0))


def stack(pack: Operator | None, cover: Operator | None) -> LinearMap:
    present = [side for side in (pack, cover) if side is not None]
    return present[0] if len(present) == 1 else Stacked(*present)
