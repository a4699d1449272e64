"""Marks node numbers with their graph's names, so that they are never taken for names."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

Names = tuple[Hashable, ...]


class _Numbered:  # a value that remembers its graph's names
    names: Names | None = None  # of the graph in which these are numbers


class _Scalar(np.int32, _Numbered):
    """An entry of `NodeNumbers`."""


class _Integer(int, _Numbered):
    """An entry of the list that `NodeNumbers` converts to."""


class NodeNumbers(np.ndarray, _Numbered):
    """An integer array of marked node numbers. What is computed from it is a plain array."""

    def __array_finalize__(self, source: Any) -> None:
        self.names = getattr(source, "names", None)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return self._marked(_Scalar(found)) if isinstance(found, np.int32) else found

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def tolist(self) -> Any:
        listed = super().tolist()
        is_vector = self.ndim == 1 and self.dtype.kind == "i"
        return [self._marked(_Integer(number)) for number in listed] if is_vector else listed

    def _marked(self, number: Any) -> Any:
        number.names = self.names
        return number


def numbered(numbers: np.ndarray, names: Names | None) -> np.ndarray:
    """Mark node numbers as such, if their graph has names."""
    if names is None:
        return numbers
    marked = numbers.view(NodeNumbers)
    marked.names = names
    return marked


def name_of(node: Any, names: Names) -> Any:
    """Look up the name that a marked number stands for. Anything else is a name already."""
    return (node.names or names)[node] if isinstance(node, _Scalar | _Integer) else node
