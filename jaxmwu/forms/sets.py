"""Presents `MinMax` and `MaxMin`: a matrix over a set that is given by its projection."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from jaxmwu.engine.certificate import Certificate, blank_certificate, certificate
from jaxmwu.engine.form import Arrays, Footprint, Form, Task
from jaxmwu.engine.padding import Axis
from jaxmwu.forms.matrices import MatrixBlueprint, MatrixForm
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import (
    Structure,
    count,
    fsum,
    largest,
    rounding_pad,
    smallest,
    static,
    struct,
    total,
)
from jaxmwu.linalg.operator import Operator
from jaxmwu.linalg.ops import divide, fori_loop, map_user_function
from jaxmwu.linalg.projections import onto_simplex
from jaxmwu.linalg.shapes import AnyArray, Number, PerCol, PerLane, PerRow
from jaxmwu.linalg.sizes import Fit
from jaxmwu.problems.minmax import OverSet
from jaxmwu.problems.sets import Box, Domain, Simplex, blocks

_PROXIMAL_STEPS = 20
_PROXIMAL_REACH = 8.0


@struct
class _Box(Structure):  # a box, with its projection
    lower: AnyArray  # [cols, 1]
    upper: AnyArray

    def project(self, point: PerCol) -> PerCol:
        return xp.clip(point, self.lower, self.upper)

    def least_value(self, slope: PerCol, near: PerCol) -> PerLane:
        return fsum(slope * xp.where(slope > 0, self.lower, self.upper))


@struct
class _Simplex(Structure):  # a simplex, with its projection
    total: Number

    def project(self, point: PerCol) -> PerCol:
        return onto_simplex(point, self.total)

    def least_value(self, slope: PerCol, near: PerCol) -> PerLane:
        return self.total * smallest(slope)


@struct
class _Projected(Structure):  # a set that the user's projection defines
    diameter: Number
    function: Callable[[Any], Any] = static()

    def project(self, point: PerCol) -> PerCol:
        return map_user_function(self.function, point).astype(point.dtype)

    def least_value(self, slope: PerCol, near: PerCol) -> PerLane:
        """Bound `slope . x` from below, to `|old - new| diameter / t` after a step of `t`."""
        norm = xp.sqrt(total(slope**2))
        stride = slope * divide(_PROXIMAL_REACH * self.diameter, norm)
        old, new = fori_loop(
            0,
            _PROXIMAL_STEPS,
            lambda _, pair: (pair[1], self.project(pair[1] - stride)),
            (near, near),
        )
        unseen = xp.sqrt(total((old - new) ** 2)) / _PROXIMAL_REACH
        return total(slope * new) - norm * (unseen + 4 * rounding_pad(slope) * self.diameter)


@struct
class Factors(Structure):
    """A product of sets."""

    sets: tuple[_Box | _Simplex | _Projected, ...]
    diameter: Number
    places: tuple[tuple[int, int], ...] = static()

    @staticmethod
    def of(domain: Domain, dtype: DTypeLike) -> Factors:
        def as_arrays(block: Any) -> Any:
            if isinstance(block, Box):
                return _Box(block.lower[:, None].astype(dtype), block.upper[:, None].astype(dtype))
            if isinstance(block, Simplex):
                return _Simplex(np.array(block.total, dtype))  # type: ignore[arg-type]
            return _Projected(np.array(block.diameter, dtype), block.project)  # type: ignore[arg-type]

        sets = tuple(as_arrays(block) for block, _ in blocks(domain))
        places = tuple((place.start, place.stop) for _, place in blocks(domain))
        return Factors(sets, np.array(domain.diameter, dtype), places)  # type: ignore[arg-type]

    def _each(self) -> list[tuple[Any, slice]]:
        return [
            (factor, slice(*place)) for factor, place in zip(self.sets, self.places, strict=True)
        ]

    def project(self, point: PerCol) -> PerCol:
        return xp.concatenate([factor.project(point[place]) for factor, place in self._each()])

    def least_value(self, slope: PerCol, near: PerCol) -> PerLane:
        """Bound `slope . x` over the set from below, exactly for boxes and simplices."""
        values = [factor.least_value(slope[place], near[place]) for factor, place in self._each()]
        return xp.stack(values).sum(0)


@struct
class SetTask(Task):
    """A batch of `MinMax` or `MaxMin` problems, with their certificate."""

    matrix: Operator
    start: PerCol
    domain: Factors
    sign: int = static()  # -1 to maximise the smallest row

    @property
    def maximize(self) -> bool:
        return self.sign < 0

    def blank(self) -> Certificate:
        rows, cols = self.matrix.shape
        return blank_certificate(self.start.dtype, {"x": (cols,)}, {"y": (rows,)})

    def certify(self, proposal: tuple[PerCol, PerRow]) -> Certificate:
        x, y = proposal
        y = divide(y, total(y), otherwise=1 / len(y))
        pad = self.sign * rounding_pad(x) / 2
        objective = self.sign * largest(self.sign * self.matrix.careful_matvec(x))
        slope = self.sign * self.matrix.T.careful_matvec(y)
        bound = xp.maximum(self.sign * self.domain.least_value(slope, x), 0)
        if self.maximize:
            # A row that is zero on the whole set proves an optimum of 0, which no mix does.
            dead = (self.matrix.matvec(xp.ones_like(x)) == 0) & (objective == 0)
            share = divide(dead, count(dead, y))
            y, bound = xp.where(dead.any(0), share, y), xp.where(dead.any(0), 0, bound)
        return certificate({"x": x}, objective * (1 + pad), {"y": y}, bound * (1 - pad))


@struct
class SetBlueprint:  # the pattern and the set that all members share
    matrix: MatrixBlueprint
    domain: Factors
    sign: int = static()

    def task(self, data: Arrays, start: Arrays | None) -> SetTask:
        x = xp.zeros((self.matrix.shape[1], 1), data["A"].dtype) if start is None else start["x"]
        return SetTask(self.matrix.operator(data), x, self.domain, self.sign)


class SetForm(Form):
    """The form of those problems. The set fixes the columns, so the shape is not padded."""

    def __init__(self, problem: OverSet, fit: Fit) -> None:
        super().__init__(problem, fit)
        rows, cols = (Axis(size, size) for size in problem.A.shape[1:])
        self.matrix = MatrixForm("A", problem.A, rows, cols, fit)
        self.fields, self.answer = self.matrix.fields(), {"x": (cols,), "y": (rows,)}
        self.footprint = Footprint(self.matrix.floats, work=1000)

    def blueprint(self) -> SetBlueprint:
        domain = Factors.of(self.problem.domain, self.problem.A.dtype)
        return SetBlueprint(self.matrix.blueprint(), domain, -1 if self.problem.maximize else 1)
