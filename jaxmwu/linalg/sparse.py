"""Multiplies by a sparse matrix, stored with its transpose: for SciPy, or as gather tables."""

from __future__ import annotations

from collections.abc import Callable, Sequence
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
from jaxmwu.linalg.ops import compiled, rank_and_select, take, unless_on_numpy
from jaxmwu.linalg.shapes import Flag, Indices, PerCol, PerRow

Values = Float[Array, "entries lanes"]
Places = tuple[Indices, Indices]  # the row and the column of each entry
Kind = Literal["sum", "careful", "max", "peak"]


@struct
class Tables:
    """The gather tables of a pattern, by row or by column. NumPy needs no layout."""

    runs: Runs
    layout: Layout | None


@struct
class _Side:
    """The matrix by row, or by column."""

    runs: Runs | None  # None for a submatrix that has a layout
    values: Values
    layout: Layout | None  # whose first tags are weights
    width: int = static()

    def select_lanes(self, lanes: Indices) -> _Side:
        return self.mapped(lambda values: select_lanes(values, lanes))

    def mapped(self, change: Callable[[Array], Array]) -> _Side:
        layout = self.layout and _tagged(self.layout, change(self.layout[0].tag))
        return replace(self, values=change(self.values), layout=layout)

    def part(self, rows: Subset | None, other: Subset | None, entries: int) -> tuple[_Side, Flag]:
        """Keep these rows, and their entries in the `other` ones. Also says whether those fit."""
        assert self.runs is not None
        runs, bounds, select = self.runs, self.runs.bounds, None
        if other is not None:
            kept_before, select = rank_and_select(take(other.place >= 0, runs.source))
            bounds = kept_before(bounds)
        starts, lengths = bounds[:-1], xp.diff(bounds)
        if rows is not None:
            starts, lengths = rows.narrow(starts), rows.narrow(lengths)

        def locate(position: Array) -> tuple[Array, Array]:
            position = position if select is None else select(position)
            source = take(runs.source, position)
            source = source if other is None else xp.maximum(take(other.place, source), 0)
            return source, take(runs.entry, position)

        def read(position: Array, filled: Array) -> tuple[Array, Array]:
            source, entry = locate(position)
            return source, xp.where(filled[..., None], take(self.values, entry), 0)

        width = self.width if other is None else len(other.members)
        if self.layout is None:
            owner, rank = spread_runs(lengths, int(lengths.sum()))
            bounds = xp.cumsum(xp.pad(lengths, (1, 0)), dtype=xp.int32)
            chosen = Runs(bounds, *locate(take(starts, owner) + rank))
            return _Side(chosen, self.values, None, width), lengths.sum() <= entries
        last = self.layout[-1]
        longest = LONGEST_PIECE ** (len(self.layout) - 1) * last.depth * last.source.shape[1]
        longest = min(longest, LONGEST_PIECE ** len(self.layout))
        layout = tiled(starts, lengths, read, entries, longest)
        return _Side(None, self.values, layout, width), lengths.sum() <= entries

    def apply(self, x: PerCol, kind: Kind) -> PerRow:
        if self.layout is None:
            return self._by_scipy(x, kind)
        return compiled(_GATHERED[kind])(self.layout, x)

    @cached_property
    def _entries(self) -> tuple[Any, ...]:
        assert self.runs is not None
        used = slice(self.runs.bounds[-1])
        parts = self.runs.bounds, self.runs.source[used], take(self.values, self.runs.entry[used])
        return tuple(map(np.asarray, parts))

    @cached_property
    def _by_dtype(self) -> dict[np.dtype, sparse.csr_array]:
        return {}

    def _scipy(self, dtype: np.dtype) -> sparse.csr_array:
        if dtype not in self._by_dtype:
            bounds, source, values = self._entries
            data, shape = values[:, 0].astype(dtype), (len(bounds) - 1, self.width)
            self._by_dtype[dtype] = sparse.csr_array((data, source, bounds), shape)
        return self._by_dtype[dtype]

    def _by_scipy(self, x: Any, kind: Kind) -> Any:
        bounds, source, values = self._entries
        # SciPy adds a row's terms one by one, which only float64 does closely enough.
        dtype = np.dtype(np.float64) if kind == "careful" else x.dtype
        if kind in ("sum", "careful") and values.shape[1] == 1:
            charge(len(source) * (1 + x.shape[1] / 3))
            return (self._scipy(dtype) @ x.astype(dtype, copy=False)).astype(x.dtype, copy=False)
        terms = _terms(x, kind, source, values)
        charge(5 * terms.size)
        result = np.zeros((len(bounds) - 1, terms.shape[1]), x.dtype)
        filled = np.flatnonzero(np.diff(bounds))
        combine = np.add if kind in ("sum", "careful") else np.maximum
        result[filled] = combine.reduceat(terms, bounds[filled], dtype=dtype)
        return result


def _tagged(layout: Layout, weights: Array) -> Layout:
    return replace(layout[0], tag=weights), *layout[1:]


def _terms(x: Array, kind: Kind, source: Array, weight: Array) -> Array:
    return xp.where(weight > 0, take(x, source), 0) if kind == "max" else weight * take(x, source)


def _gathered(kind: Kind, layout: Layout, x: Array) -> Array:
    return fold(layout, partial(_terms, x, kind), "sum" if kind == "sum" else "max", 0)


_GATHERED = {kind: partial(_gathered, kind) for kind in get_args(Kind)}
_GATHERED["careful"] = _GATHERED["sum"]  # a layout's sums are short


@struct
class SparseOperator:  # a sparse matrix, stored by row and by column
    by_row: _Side
    by_col: _Side

    @classmethod
    def of(cls, tables: tuple[Tables, Tables], values: Values) -> SparseOperator:
        """Fill the tables of a pattern and its transpose."""

        def filled(layout: Layout) -> Layout:
            entry = layout[0].tag
            weights = take(values, xp.maximum(entry, 0))
            return _tagged(layout, xp.where(entry[..., None] >= 0, weights, 0))

        def side(this: Tables, other: Tables) -> _Side:
            layout = this.layout and filled(this.layout)
            return _Side(this.runs, values, layout, len(other.runs.bounds) - 1)

        return cls(side(*tables), side(*tables[::-1]))

    @classmethod
    def listed(
        cls, places: Places, values: Values, shape: tuple[int, int], longest: Sequence[int]
    ) -> SparseOperator:
        """Build from places known only at run time. Those outside `shape` are unused.

        `longest` limits the entries of a row and of a column.
        """
        used = (places[0] >= 0) & (places[0] < shape[0]) & (places[1] >= 0) & (places[1] < shape[1])

        def tables(axis: int) -> Tables:
            runs = Runs.of(xp.where(used, places[axis], shape[axis]), places[1 - axis], shape[axis])
            return Tables(runs, unless_on_numpy(partial(runs.layout, longest[axis])))

        return cls.of((tables(0), tables(1)), values)

    @property
    def shape(self) -> tuple[int, int]:
        return self.by_col.width, self.by_row.width

    @property
    def entries(self) -> int:
        """The nonzeros that it has room for; 0 for a submatrix with a layout."""
        return 0 if self.by_row.runs is None else len(self.by_row.runs.source)

    @property
    def T(self) -> SparseOperator:
        return SparseOperator(self.by_col, self.by_row)

    def squared(self) -> SparseOperator:
        return SparseOperator(self.by_row.mapped(xp.square), self.by_col.mapped(xp.square))

    def columns(
        self, chosen: Subset, entries: int, rows: Subset | None = None
    ) -> tuple[SparseOperator, Flag]:
        """Select columns, and `rows` if given, into tables for this many `entries`.

        Also says whether all fit. Neither side is sorted again, which would take far longer.
        """
        by_row, fits = self.by_row.part(rows, chosen, entries)
        return SparseOperator(by_row, self.by_col.part(chosen, rows, entries)[0]), fits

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
