"""Pads a `LinearProgram`, and builds its task for the engine."""

from __future__ import annotations

import numpy as np

from jaxmwu.engine.form import Arrays, Field, Footprint, Form
from jaxmwu.engine.padding import Axis
from jaxmwu.forms.general.task import GeneralTask, Range, is_small_integer
from jaxmwu.forms.linear.lp import Point
from jaxmwu.forms.matrices import MatrixBlueprint, MatrixForm
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import lanes_last, static, struct
from jaxmwu.linalg.shapes import InLanes
from jaxmwu.linalg.sizes import Fit
from jaxmwu.problems.program import LIMITS, NO_LIMIT, LinearProgram

_MAX_START = 1e25


@struct
class GeneralBlueprint:  # the matrix pattern and the options that all members share
    matrix: MatrixBlueprint
    sense: int = static()
    rounds: bool = static()
    data_are_rounded: bool = static()

    def task(self, data: Arrays, start: Arrays | None) -> GeneralTask:
        def limit(name: str) -> InLanes:
            values = lanes_last(data[name])
            return xp.where(xp.abs(values) < NO_LIMIT, values, values * xp.inf)

        rows, cols = Range(*map(limit, LIMITS[:2])), Range(*map(limit, LIMITS[2:]))
        magnitudes = self.matrix.operator({**data, "A": xp.abs(data["A"])})
        per_row, per_col = (xp.ones((size, 1), data["c"].dtype) for size in self.matrix.shape)
        given = (
            (0 * per_col, 0 * per_row) if start is None else (start["x"], self.sense * start["y"])
        )
        x, y = (xp.where(xp.abs(part) < _MAX_START, part, 0) for part in given)
        return GeneralTask(
            self.matrix.operator(data),
            magnitudes,
            rows,
            cols,
            self.sense * lanes_last(data["c"]),
            magnitudes.matvec(per_col),
            magnitudes.rmatvec(per_row),
            is_small_integer(data["A"]).reshape(len(data["A"]), -1).all(1),
            Point(cols.nearest(x), rows.dual_cone().nearest(y)),
            start["ray"] if start is not None and "ray" in start else 0 * per_col,
            self.sense,
            start is not None,
            self.rounds,
            self.data_are_rounded,
        )


class GeneralForm(Form):
    """The form of a general LP. Padding rows and columns are empty, with limits of zero."""

    def __init__(
        self,
        problem: LinearProgram,
        fit: Fit,
        rounds: bool = False,
        data_are_rounded: bool = False,
        factorises: bool = False,
    ) -> None:
        super().__init__(
            problem := problem._unmasked(np.float32 if rounds else problem.c.dtype), fit
        )
        rows, cols = (Axis.of(size, fit) for size in problem.A.shape[1:])
        self.matrix, self.rounds = MatrixForm("A", problem.A, rows, cols, fit), rounds
        self.fields = {
            name: given._replace(signed=True) for name, given in self.matrix.fields().items()
        }
        for name in ("c", *LIMITS):
            axis = rows if name.startswith("row") else cols
            self.fields[name] = Field(getattr(problem, name), (axis,), 0, name in LIMITS, True)
        self.answer = {"x": (cols,), "ray": (cols,), "y": (rows,)}
        self.data_are_rounded = data_are_rounded
        self.footprint = Footprint(2 * self.matrix.floats, self.matrix.lanes, work=300)
        if factorises:
            floats = self.footprint.floats + self.factor_floats(rows.padded, cols.padded)
            self.footprint = Footprint(floats, self.matrix.lanes, work=50)

    @staticmethod
    def factor_floats(rows: int, cols: int) -> int:
        """Count the floats that the dense interior point holds for one member."""
        return 2 * rows * cols + 3 * min(rows, cols) ** 2

    def blueprint(self) -> GeneralBlueprint:
        sense = -1 if self.problem.maximize else 1
        return GeneralBlueprint(self.matrix.blueprint(), sense, self.rounds, self.data_are_rounded)
