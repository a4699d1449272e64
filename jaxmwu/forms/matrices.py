"""From a problem's stored matrix to its operator."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from jaxmwu.engine.form import Arrays, Field
from jaxmwu.engine.padding import Axis
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.dense import DenseOperator
from jaxmwu.linalg.lanes import lanes_last, static, struct
from jaxmwu.linalg.layout import Runs
from jaxmwu.linalg.operator import Operator
from jaxmwu.linalg.shapes import Indices
from jaxmwu.linalg.sizes import Fit
from jaxmwu.linalg.sparse import SparseOperator, Tables
from jaxmwu.problems.inputs import is_traced
from jaxmwu.problems.matrix import SparseMatrix

# From this many nonzeros on, memory and the time of a step outweigh the time to compile.
LARGE = 500_000


@struct
class MatrixBlueprint:
    tables: tuple[Tables, Tables] | None  # of a known pattern
    size: Indices | np.ndarray  # the rows and the columns without padding, as an array
    shape: tuple[int, int] = static()
    name: str = static()
    fit: Fit = static()

    def operator(self, data: Arrays) -> Operator:
        tables, places = self.tables, data.get(f"{self.name} places")
        if places is not None:
            used = ((places[0] >= 0) & (places[0] < self.size)).all(-1)
            rows, cols = (xp.where(used, places[0, :, axis], self.shape[axis]) for axis in (0, 1))
            sides = Runs.of(rows, cols, self.shape[0]), Runs.of(cols, rows, self.shape[1])
            # Repeated places can make a row longer than the matrix is wide.
            by_row, by_col = (
                Tables(runs, None if self.fit is Fit.NUMPY else runs.layout(len(rows)))
                for runs in sides
            )
            tables = by_row, by_col
        if tables is None:
            return DenseOperator.of(data[self.name], self.size)
        return SparseOperator.of(tables, lanes_last(data[self.name]))


class MatrixForm:
    """A matrix with one leading axis of members, as part of a form."""

    def __init__(self, name: str, matrix: Any, rows: Axis, cols: Axis, fit: Fit) -> None:
        self.name, self.matrix, self.axes, self.fit = name, matrix, (rows, cols), fit
        self.is_sparse = isinstance(matrix, SparseMatrix)
        self.is_shared = matrix.shape[0] == 1
        values = matrix.data if self.is_sparse else matrix
        self.entries = math.prod(values.shape[1:])
        known = self.is_sparse and matrix.pattern is not None and self.is_shared
        large = known and self.entries >= LARGE and not is_traced(values)
        self.all_ones = large and bool(values.min() == 1 == values.max())

    def fields(self) -> dict[str, Field]:
        if not self.is_sparse:
            return {self.name: Field(self.matrix, self.axes)}
        entries = (Axis(self.entries, self.fit.entries(self.entries)),)
        if self.all_ones:
            return {self.name: Field(self.matrix.data[:, :1], ())}
        fields = {self.name: Field(self.matrix.data, entries)}
        if self.matrix.pattern is None:
            fields[f"{self.name} places"] = Field(self.matrix.places, entries, fill=-1)
        return fields

    def blueprint(self) -> MatrixBlueprint:
        rows, cols = self.axes
        shape, pattern = (rows.padded, cols.padded), getattr(self.matrix, "pattern", None)
        tables = pattern and pattern.tables(self.fit, shape, self.all_ones)
        return MatrixBlueprint(
            tables, np.array([rows.size, cols.size], np.int32), shape, self.name, self.fit
        )

    @property
    def floats(self) -> int:
        """About what one member's vectors take, and its matrix if it has its own."""
        matrix = 0 if self.is_shared else self.entries * (8 if self.is_sparse else 3)
        return 24 * sum(axis.padded for axis in self.axes) + matrix

    @property
    def step_work(self) -> float:
        """Of one member's two products and its vectors, on NumPy."""
        per_entry = (
            (0.7 if self.is_shared else 10) if self.is_sparse else 0.1 if self.is_shared else 1
        )
        return per_entry * self.entries + 8 * sum(axis.size for axis in self.axes)
