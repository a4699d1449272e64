"""Builds the operator of a problem's stored matrix."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from jaxmwu.engine.form import Arrays, Field
from jaxmwu.engine.padding import Axis
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.dense import DenseOperator
from jaxmwu.linalg.lanes import lanes_last, static, struct
from jaxmwu.linalg.operator import Operator
from jaxmwu.linalg.shapes import Indices
from jaxmwu.linalg.sizes import Fit
from jaxmwu.linalg.sparse import SparseOperator, Tables
from jaxmwu.problems.matrix import SparseMatrix

_CACHED_FLOATS = 1 << 18


@struct
class MatrixBlueprint:  # the pattern of a matrix
    tables: tuple[Tables, Tables] | None  # of a known pattern
    size: Indices | np.ndarray  # the rows and the columns without padding, as an array
    shape: tuple[int, int] = static()
    name: str = static()

    def operator(self, data: Arrays) -> Operator:
        values, places = data[self.name], data.get(f"{self.name} places")
        if self.tables is not None:
            return SparseOperator.of(self.tables, lanes_last(values))
        if places is None:
            return DenseOperator(values)
        rows, cols = xp.where(places[0] < self.size, places[0], -1).T
        # Repeated places can make a row longer than the matrix is wide.
        return SparseOperator.listed((rows, cols), lanes_last(values), self.shape, [len(rows)] * 2)


class MatrixForm:
    """A matrix with one leading axis of members, as part of a form."""

    def __init__(self, name: str, matrix: Any, rows: Axis, cols: Axis, fit: Fit) -> None:
        self.name, self.matrix, self.axes, self.fit = name, matrix, (rows, cols), fit
        self.is_sparse = isinstance(matrix, SparseMatrix)
        self.is_shared = matrix.shape[0] == 1
        values = matrix.data if self.is_sparse else matrix
        self.entries = math.prod(values.shape[1:])

    def fields(self) -> dict[str, Field]:
        if not self.is_sparse:
            return {self.name: Field(self.matrix, self.axes)}
        entries = (Axis(self.entries, self.fit.entries(self.entries)),)
        fields = {self.name: Field(self.matrix.data, entries)}
        if self.matrix.pattern is None:
            fields[f"{self.name} places"] = Field(self.matrix.places, entries, fill=-1)
        return fields

    def blueprint(self) -> MatrixBlueprint:
        rows, cols = self.axes
        shape, pattern = (rows.padded, cols.padded), getattr(self.matrix, "pattern", None)
        tables = pattern and pattern.tables(self.fit, shape)
        return MatrixBlueprint(tables, np.array([rows.size, cols.size], np.int32), shape, self.name)

    @property
    def floats(self) -> int:
        """Estimate the floats of one member: its vectors, and its matrix unless it is shared."""
        matrix = 0 if self.is_shared else self.entries * (8 if self.is_sparse else 3)
        return 24 * sum(axis.padded for axis in self.axes) + matrix

    @property
    def lanes(self) -> int:
        """Choose how many members a CPU steps at once, to keep their matrices in its cache."""
        if self.is_sparse or self.is_shared:
            return 256 if sum(axis.padded for axis in self.axes) <= 256 else 64
        return 1 << min(max((_CACHED_FLOATS // self.entries).bit_length(), 4), 8)
