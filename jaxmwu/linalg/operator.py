"""Defines what solvers know of a matrix, and composes matrices."""

from __future__ import annotations

from typing import Protocol

from jaxmwu.linalg.lanes import join, struct, total
from jaxmwu.linalg.shapes import PerCol, PerRow


class LinearMap(Protocol):
    """A matrix that maps `[cols, lanes]` to `[rows, lanes]` and back."""

    @property
    def shape(self) -> tuple[int, int]: ...

    def matvec(self, x: PerCol) -> PerRow: ...

    def rmatvec(self, y: PerRow) -> PerCol: ...


class Operator(LinearMap, Protocol):
    """A nonnegative matrix, with what repairs need beyond products."""

    @property
    def T(self) -> Operator: ...

    def careful_matvec(self, x: PerCol) -> PerRow:
        """Compute `matvec` with an error of a few ulps, however long the rows are."""

    def row_max(self, x: PerCol) -> PerRow:
        """For each row, the largest `x[j] >= 0` among its nonzeros; 0 for an empty row."""

    def row_peak(self, x: PerCol) -> PerRow:
        """For each row, the largest term `A[i, j] x[j] >= 0`."""

    def squared(self) -> Operator:
        """The matrix with every entry squared."""


@struct
class Stacked:
    """One matrix above another."""

    top: LinearMap
    bottom: LinearMap

    @property
    def shape(self) -> tuple[int, int]:
        return self.top.shape[0] + self.bottom.shape[0], self.top.shape[1]

    def matvec(self, x: PerCol) -> PerRow:
        return join(self.top.matvec(x), self.bottom.matvec(x))

    def rmatvec(self, y: PerRow) -> PerCol:
        split = self.top.shape[0]
        return self.top.rmatvec(y[:split]) + self.bottom.rmatvec(y[split:])


@struct
class WithColumn:
    """A matrix with one more column on its right."""

    matrix: LinearMap
    column: PerRow

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape[0], self.matrix.shape[1] + 1

    def matvec(self, x: PerCol) -> PerRow:
        return self.matrix.matvec(x[:-1]) + self.column * x[-1]

    def rmatvec(self, y: PerRow) -> PerCol:
        return join(self.matrix.rmatvec(y), total(self.column * y)[None])
