"""The sparse operator. It stores a matrix and its transpose: for SciPy, or as gather tables."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Literal, get_args

import numpy as np
from jax import Array
from jaxtyping import Float
from scipy import sparse

from jaxmwu.linalg.arrays import charge, xp
from jaxmwu.linalg.lanes import Subset, select_lanes, static, struct
from jaxmwu.linalg.layout import LONGEST_PIECE, Layout, Runs, fold, spread_runs, tiled
from jaxmwu.linalg.ops import positions, take, traced_once
from jaxmwu.linalg.shapes import Flag, PerCol, PerRow

Values = Float[Array, "entries lanes"]
Kind = Literal["sum", "careful", "max", "peak"]


@struct
class Tables:
    """Of a pattern, by row or by column. NumPy needs no layout."""

    runs: Runs
    layout: Layout | None
    even: bool = static(default=False)  # whether no row is known to be far above the mean length


@struct
class _Side:
    """The matrix by row, or by column."""

    runs: Runs | None  # a compiled part has none
    values: Values | None  # None where all are 1
    layout: Layout | None  # whose first tags are weights
    width: int = static()
    even: bool = static(default=False)

    def select_lanes(self, lanes: Array) -> _Side:
        if self.values is None or self.values.shape[1] == 1:
            return self
        weights = None if self.layout is None else select_lanes(self.layout[0].tag, lanes)
        return self._with(select_lanes(self.values, lanes), weights)

    def squared(self) -> _Side:
        if self.values is None:
            return self
        return self._with(self.values**2, None if self.layout is None else self.layout[0].tag ** 2)

    def _with(self, values: Values, weights: Any) -> _Side:
        layout = self.layout and (replace(self.layout[0], tag=weights), *self.layout[1:])
        return replace(self, values=values, layout=layout)

    def apply(self, x: PerCol, kind: Kind) -> PerRow:
        if self.layout is None:
            return self._by_scipy(x, kind)
        return traced_once(_GATHERED[kind])(self.layout, x)

    @cached_property
    def _entries(self) -> tuple[Any, Any, Any]:
        assert self.runs is not None
        bounds, entry = self.runs.bounds, self.runs.entry
        values = None if self.values is None else take(self.values, entry[: bounds[-1]])  # type: ignore[index]
        return bounds, self.runs.source[: bounds[-1]], values

    @cached_property
    def _by_dtype(self) -> dict[np.dtype, sparse.csr_array]:
        return {}

    def _scipy(self, dtype: np.dtype) -> sparse.csr_array:
        if dtype not in self._by_dtype:
            bounds, source, values = self._entries
            data = np.ones(len(source), dtype) if values is None else values[:, 0].astype(dtype)
            shape = len(bounds) - 1, self.width
            self._by_dtype[dtype] = sparse.csr_array((data, source, bounds), shape)
        return self._by_dtype[dtype]

    def _by_scipy(self, x: Any, kind: Kind) -> Any:
        bounds, source, values = self._entries
        # SciPy adds a row's terms one by one, which only float64 does closely enough.
        dtype = np.dtype(np.float64) if kind == "careful" else x.dtype
        if kind in ("sum", "careful") and (values is None or values.shape[1] == 1):
            charge(len(source) * (1 + x.shape[1] / 3))
            return (self._scipy(dtype) @ x.astype(dtype, copy=False)).astype(x.dtype, copy=False)
        terms = _terms(x, kind, source, xp.ones((1, 1), x.dtype) if values is None else values)
        charge(5 * terms.size)
        result = np.zeros((len(bounds) - 1, terms.shape[1]), x.dtype)
        filled = np.flatnonzero(np.diff(bounds))
        combine = np.add if kind in ("sum", "careful") else np.maximum
        result[filled] = combine.reduceat(terms, bounds[filled], dtype=dtype)
        return result

    def between(
        self, rows: Subset | None, other: Subset | None, entries: int
    ) -> tuple[_Side, Flag]:
        """Only these rows, and only their entries in the `other` ones. None stands for all."""
        assert self.runs is not None
        runs, bounds, kept = self.runs, self.runs.bounds, None
        if other is not None:
            kept, count = positions(take(other.place, runs.source) >= 0, len(runs.source))
            bounds = xp.where(bounds > 0, take(count, xp.maximum(bounds - 1, 0)), 0)
        starts, lengths = bounds[:-1], xp.diff(bounds)
        if rows is not None:
            starts, lengths = rows.narrow(starts), rows.narrow(lengths)

        def locate(position: Array) -> tuple[Array, Array | None]:
            position = position if kept is None else take(kept, position)
            source = take(runs.source, position)
            source = source if other is None else xp.maximum(take(other.place, source), 0)
            return source, None if runs.entry is None else take(runs.entry, position)

        def read(position: Array, filled: Array) -> tuple[Array, Array]:
            source, entry = locate(position)
            return source, _weights(self.values, entry, filled)

        width = self.width if other is None else len(other.members)
        if self.layout is not None:
            short = self.even and entries <= LONGEST_PIECE * len(lengths)
            longest = LONGEST_PIECE ** (1 if short else len(self.layout))
            fits = (lengths.sum() <= entries) & (lengths.max() <= longest)
            layout = tiled(starts, lengths, read, entries, longest)
            return _Side(None, self.values, layout, width), fits
        owner, rank = spread_runs(lengths, int(lengths.sum()))
        bounds = xp.cumsum(xp.pad(lengths, (1, 0)), dtype=xp.int32)
        runs = Runs(bounds, *locate(take(starts, owner) + rank))
        return _Side(runs, self.values, None, width), xp.array(True)


def _weights(values: Values | None, entry: Any, filled: Array) -> Array:
    if values is None:
        return filled[..., None]
    return xp.where(filled[..., None], take(values, xp.maximum(entry, 0)), 0)


def _terms(x: Array, kind: Kind, source: Array, weight: Array) -> Array:
    weight, read = weight.astype(x.dtype, copy=False), take(x, source)
    return xp.where(weight > 0, read, 0) if kind == "max" else weight * read


def _gathered(kind: Kind, layout: Layout, x: Array) -> Array:
    return fold(layout, partial(_terms, x, kind), "sum" if kind == "sum" else "max", 0)


_GATHERED = {kind: partial(_gathered, kind) for kind in get_args(Kind)}
_GATHERED["careful"] = _GATHERED["sum"]  # a layout's sums are short


@struct
class SparseOperator:
    by_row: _Side
    by_col: _Side

    @classmethod
    def of(cls, tables: tuple[Tables, Tables], values: Values) -> SparseOperator:
        """Fill the tables of a pattern and its transpose. Those of a matrix of ones are full."""

        def side(this: Tables, other: Tables) -> _Side:
            stored, layout = None if this.runs.entry is None else values, this.layout
            if layout is not None:
                tag = layout[0].tag
                weights = _weights(stored, tag, tag if stored is None else tag >= 0)
                layout = (replace(layout[0], tag=weights), *layout[1:])
            return _Side(this.runs, stored, layout, len(other.runs.bounds) - 1, this.even)

        return cls(side(*tables), side(*tables[::-1]))

    @property
    def shape(self) -> tuple[int, int]:
        return self.by_col.width, self.by_row.width

    @property
    def entries(self) -> int:
        """The nonzeros that it has room for; 0 for a compiled part."""
        return 0 if self.by_row.runs is None else len(self.by_row.runs.source)

    @property
    def T(self) -> SparseOperator:
        return SparseOperator(self.by_col, self.by_row)

    def squared(self) -> SparseOperator:
        return SparseOperator(self.by_row.squared(), self.by_col.squared())

    def between(
        self, rows: Subset | None, cols: Subset | None, entries: int
    ) -> tuple[SparseOperator, Flag]:
        """A submatrix in tables for this many `entries`, and whether they hold all of it."""
        by_row, rows_fit = self.by_row.between(rows, cols, entries)
        by_col, cols_fit = self.by_col.between(cols, rows, entries)
        return SparseOperator(by_row, by_col), rows_fit & cols_fit

    def matvec(self, x: PerCol) -> PerRow:
        return self.by_row.apply(x, "sum")

    def rmatvec(self, y: PerRow) -> PerCol:
        return self.by_col.apply(y, "sum")

    def careful_matvec(self, x: PerCol) -> PerRow:
        return self.by_row.apply(x, "careful")

    def row_max(self, x: PerCol) -> PerRow:
        return self.by_row.apply(x, "max")

    def row_peak(self, x: PerCol) -> PerRow:
        return self.by_row.apply(x, "peak")
