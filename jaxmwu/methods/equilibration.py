"""Equilibrates the rows and columns of an LP of any sign."""

from __future__ import annotations

from jax import Array

from jaxmwu.forms.general.task import GeneralTask
from jaxmwu.forms.linear.lp import Point
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.ops import divide, fori_loop
from jaxmwu.linalg.shapes import PerCol, PerRow

_RUIZ_PASSES = 6


def equilibrating_rates(task: GeneralTask) -> Point:
    """Compute squared factors of Ruiz's and then Pock and Chambolle's scaling, for a norm <= 1."""

    def rescaled(factors: Point, sizes: tuple[PerCol, PerRow]) -> Point:
        return Point(
            *(xp.sqrt(divide(f, size, f * f)) for f, size in zip(factors, sizes, strict=True))
        )

    def by_peaks(_: Array, factors: Point) -> Point:
        return rescaled(factors, (matrix.T.row_peak(factors.y), matrix.row_peak(factors.x)))

    matrix, ones = task.magnitudes, Point(xp.ones_like(task.col_sums), xp.ones_like(task.row_sums))
    factors = fori_loop(0, _RUIZ_PASSES, by_peaks, ones)
    x, y = rescaled(factors, (matrix.rmatvec(factors.y), matrix.matvec(factors.x)))
    return Point(x * x, y * y)
