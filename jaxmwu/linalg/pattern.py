"""Where the nonzeros of a sparse matrix are, when that is known before tracing."""

from __future__ import annotations

import hashlib
from collections import OrderedDict
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxmwu.linalg.arrays import on_accelerator, on_numpy
from jaxmwu.linalg.host import frozen, kept, padded
from jaxmwu.linalg.layout import LONGEST_PIECE, Runs, known_layout
from jaxmwu.linalg.sizes import Fit
from jaxmwu.linalg.sparse import Tables

_RECENT_PATTERNS = 8
_recent: OrderedDict[Pattern, dict[Any, tuple[Tables, Tables]]] = OrderedDict()


class ByContent:
    """Hashable by its arrays' contents, so that it can be the static part of a pytree."""

    _parts: tuple[Any, ...]

    def _identify(self, *parts: Any) -> None:
        vars(self)["_parts"] = parts

    @cached_property
    def _digest(self) -> bytes:
        """Only when it is asked for, since a direct call on the kernels never does."""
        digest = hashlib.sha256()
        for part in self._parts:
            is_array = isinstance(part, np.ndarray)
            digest.update(repr(part.shape if is_array else part).encode())
            digest.update(np.ascontiguousarray(part).data if is_array else b"")
        return digest.digest()

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, ByContent) and self._digest == other._digest)


class Pattern(ByContent):
    def __init__(self, rows: np.ndarray, cols: np.ndarray, shape: tuple[int, int]) -> None:
        self.rows, self.cols = frozen(rows, np.int32), frozen(cols, np.int32)
        self.shape = int(shape[0]), int(shape[1])
        self._identify(self.rows, self.cols, self.shape)

    @cached_property
    def _tables(self) -> dict[Any, tuple[Tables, Tables]]:
        """Shared with any equal pattern that was seen lately."""
        _recent[self] = tables = _recent.pop(self, {})
        if len(_recent) > _RECENT_PATTERNS:
            _recent.popitem(last=False)
        return tables

    def __repr__(self) -> str:
        return f"Pattern({self.shape[0]} x {self.shape[1]}, {len(self.rows)} nonzeros)"

    def tables(self, fit: Fit, shape: tuple[int, int], ones: bool = False) -> tuple[Tables, Tables]:
        """By row and by column, padded to `shape`. Those for a matrix of `ones` are smaller."""
        key = fit, shape, ones, on_accelerator()
        if key not in self._tables:
            ends = (self.rows, self.cols, shape[0]), (self.cols, self.rows, shape[1])
            self._tables[key] = _tables(*ends[0], fit, ones), _tables(*ends[1], fit, ones)
        return self._tables[key]


def known_runs(rows: np.ndarray, cols: np.ndarray, num_rows: int, entries: int) -> Runs:
    """With room for `entries`."""
    with on_numpy():
        runs = Runs.of(rows, cols, num_rows)
    return Runs(runs.bounds, padded(runs.source, (entries,)), padded(runs.entry, (entries,)))


def _tables(rows: np.ndarray, cols: np.ndarray, num_rows: int, fit: Fit, ones: bool) -> Tables:
    runs = known_runs(rows, cols, num_rows, fit.entries(len(rows)))
    runs = replace(runs, entry=None) if ones else runs
    if fit is Fit.NUMPY:
        return Tables(runs, None)
    even = np.diff(runs.bounds).max() <= max(LONGEST_PIECE, 3 * len(rows) / num_rows)
    tables = Tables(runs, known_layout(runs, fit), bool(even))
    return tables if fit is Fit.WIDE_CLASS else kept(tables)  # a list's are used once
