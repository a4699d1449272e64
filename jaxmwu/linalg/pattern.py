"""Stores where the nonzeros of a sparse matrix are, when that is known before tracing."""

from __future__ import annotations

import hashlib
from functools import cached_property, lru_cache

import numpy as np

from jaxmwu.linalg.arrays import on_numpy
from jaxmwu.linalg.host import frozen, padded
from jaxmwu.linalg.layout import Runs, known_layout
from jaxmwu.linalg.sizes import Fit
from jaxmwu.linalg.sparse import Tables


class ByContent:
    """An object that hashes by its arrays' contents, so it can be a pytree's static part."""

    _parts: tuple[object, ...]

    def _identify(self, *parts: object) -> None:
        vars(self)["_parts"] = parts

    @cached_property
    def _digest(self) -> bytes:
        """Hash the contents on first use, since a direct call on the kernels never needs it."""
        digest = hashlib.sha256()
        for part in self._parts:
            digest.update(repr(part.shape if isinstance(part, np.ndarray) else part).encode())
            digest.update(part.tobytes() if isinstance(part, np.ndarray) else b"")
        return digest.digest()

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, ByContent) and self._digest == other._digest)


class Pattern(ByContent):  # the rows and columns of a sparse matrix's nonzeros
    def __init__(self, rows: np.ndarray, cols: np.ndarray, shape: tuple[int, int]) -> None:
        self.rows, self.cols = frozen(rows, np.int32), frozen(cols, np.int32)
        self.shape = int(shape[0]), int(shape[1])
        self._identify(self.rows, self.cols, self.shape)

    def __repr__(self) -> str:
        return f"Pattern({self.shape[0]} x {self.shape[1]}, {len(self.rows)} nonzeros)"

    @lru_cache(maxsize=8)  # noqa: B019
    def tables(self, fit: Fit, shape: tuple[int, int]) -> tuple[Tables, Tables]:
        """Build the gather tables by row and by column, padded to `shape`."""
        by_row = _tables(self.rows, self.cols, shape[0], fit)
        return by_row, _tables(self.cols, self.rows, shape[1], fit)


def known_runs(rows: np.ndarray, cols: np.ndarray, num_rows: int, entries: int) -> Runs:
    """Group known entries by row, with room for `entries`."""
    with on_numpy():
        runs = Runs.of(rows, cols, num_rows)
    return Runs(runs.bounds, padded(runs.source, entries), padded(runs.entry, entries))


def _tables(rows: np.ndarray, cols: np.ndarray, num_rows: int, fit: Fit) -> Tables:
    runs = known_runs(rows, cols, num_rows, fit.entries(len(rows)))
    return Tables(runs, None if fit is Fit.NUMPY else known_layout(runs, fit))
