"""Pads `Packing`, `Covering` and `Mixed`, and builds their tasks for the engine."""

from __future__ import annotations

import numpy as np

from jaxmwu.engine.form import Arrays, Field, Footprint, Form
from jaxmwu.engine.padding import Axis
from jaxmwu.forms.linear.lp import Point
from jaxmwu.forms.linear.presolve import Presolved, presolve
from jaxmwu.forms.matrices import MatrixBlueprint, MatrixForm
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import lanes_last, static, struct
from jaxmwu.linalg.sizes import Fit
from jaxmwu.problems.inputs import mask_for, may_be_negative
from jaxmwu.problems.linear import LinearProblem, sides


@struct
class LinearBlueprint:  # the patterns that all members share
    pack: MatrixBlueprint | None
    cover: MatrixBlueprint | None
    maximize: bool = static()
    signed: bool = static()

    def task(self, data: Arrays, start: Arrays | None) -> Presolved:
        vectors = {name: lanes_last(data[name]) for name in _VECTORS if name in data}
        no_rows = xp.zeros((0, 1), next(iter(vectors.values())).dtype)
        return presolve(
            None if self.pack is None else self.pack.operator(data),
            vectors.get("capacity", no_rows),
            None if self.cover is None else self.cover.operator(data),
            vectors.get("demand", no_rows),
            vectors.get("c"),
            vectors.get("upper"),
            self.maximize,
            None if start is None else Point(start["x"], start["y"]),
            self.signed,
        )


_VECTORS = "capacity", "demand", "c", "upper"


class LinearForm(Form):
    """The form of those LPs. Padding rows are empty and always hold, and padding columns idle."""

    def __init__(self, problem: LinearProblem, fit: Fit) -> None:
        super().__init__(problem, fit)
        pack, capacity, cover, demand = sides(problem)
        size = problem._answer_shapes()[0][0]
        cols, fields = Axis.of(size, fit), dict[str, Field]()
        self.matrices: dict[str, MatrixForm] = {}
        for name, matrix, side, values, fill in (
            ("pack", pack, "capacity", capacity, np.inf),
            ("cover", cover, "demand", demand, 0),
        ):
            if matrix is not None:
                rows = Axis.of(values.shape[1], fit)
                self.matrices[name] = MatrixForm(name, matrix, rows, cols, fit)
                fields |= self.matrices[name].fields()
                fields[side] = Field(values, (rows,), fill, unbounded=fill > 0)
        self.signed = problem.c is not None and may_be_negative(problem.c)
        if problem.c is not None:
            fill, mask = 0 if problem.maximize else 1, mask_for(problem.maximize)
            fields["c"] = Field(problem.c, (cols,), fill, signed=self.signed, mask=mask)
        if problem.upper is not None:
            fields["upper"] = Field(problem.upper, (cols,), unbounded=True)
        first, *second = (matrix.axes[0] for matrix in self.matrices.values())
        self.fields = fields
        self.answer = {"x": (cols,), "y": (first._replace(then=second[0] if second else None),)}
        parts = self.matrices.values()
        self.footprint = Footprint(
            sum(part.floats for part in parts), min(part.lanes for part in parts)
        )

    def blueprint(self) -> LinearBlueprint:
        matrices = {name: matrix.blueprint() for name, matrix in self.matrices.items()}
        return LinearBlueprint(
            matrices.get("pack"), matrices.get("cover"), self.problem.maximize, self.signed
        )
