"""Where the nonzeros of a sparse matrix are, when that is known before tracing."""

from __future__ import annotations

import hashlib
from collections import OrderedDict
from functools import cached_property
from typing import Any

import numpy as np

from jaxmwu.linalg.host import frozen, on_device
from jaxmwu.linalg.layout import Layout, build_layout

_RECENT_PATTERNS = 8
_recent: OrderedDict[Pattern, Pattern] = OrderedDict()


class ByContent:
    """Hashable by its arrays' contents, so that it can be the static part of a pytree."""

    _digest: bytes

    def _identify(self, *parts: Any) -> None:
        digest = hashlib.sha256()
        for part in parts:
            is_array = isinstance(part, np.ndarray)
            digest.update(repr(part.shape if is_array else part).encode())
            digest.update(np.ascontiguousarray(part).data if is_array else b"")
        vars(self)["_digest"] = digest.digest()

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByContent) and self._digest == other._digest


class Pattern(ByContent):
    def __init__(self, rows: np.ndarray, cols: np.ndarray, shape: tuple[int, int]) -> None:
        self.rows, self.cols = frozen(rows, np.int32), frozen(cols, np.int32)
        self.shape = int(shape[0]), int(shape[1])
        self._identify(self.rows, self.cols, self.shape)

    @staticmethod
    def shared(rows: np.ndarray, cols: np.ndarray, shape: tuple[int, int]) -> Pattern:
        """An equal pattern seen lately, with its tables already built, or else a new one."""
        new = Pattern(rows, cols, shape)
        pattern = _recent.pop(new, new)
        _recent[pattern] = pattern
        if len(_recent) > _RECENT_PATTERNS:
            _recent.popitem(last=False)
        return pattern

    def __repr__(self) -> str:
        return f"Pattern({self.shape[0]} x {self.shape[1]}, {len(self.rows)} nonzeros)"

    @cached_property
    def layouts(self) -> tuple[Layout, Layout]:
        """Tables for the matrix and for its transpose."""
        return self._layouts(ones=False)

    @cached_property
    def layouts_of_ones(self) -> tuple[Layout, Layout]:
        """For a matrix whose values are all 1: smaller, and with nothing to fill in."""
        return self._layouts(ones=True)

    def _layouts(self, ones: bool) -> tuple[Layout, Layout]:
        by_row = on_device(build_layout(self.rows, self.cols, self.shape[0], ones))
        return by_row, on_device(build_layout(self.cols, self.rows, self.shape[1], ones))

    @cached_property
    def places(self) -> tuple[Any, Any]:
        return on_device((self.rows, self.cols))

    @cached_property
    def longest(self) -> tuple[int, int]:
        """The most nonzeros in a row, and in a column."""
        row, col = (int(np.bincount(index, minlength=1).max()) for index in (self.rows, self.cols))
        return row, col

    @cached_property
    def columns(self) -> tuple[Any, Any, Any]:
        """Compressed columns: where each starts, then the row and the entry of each nonzero."""
        entry = np.argsort(self.cols, kind="stable").astype(np.int32)
        counts = np.bincount(self.cols, minlength=self.shape[1])
        starts = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
        return on_device((starts, self.rows[entry], entry))
