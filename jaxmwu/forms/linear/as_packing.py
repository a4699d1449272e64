"""Presents a packing LP, or the packing dual of a covering LP, to multiplicative weights."""

from __future__ import annotations

from typing import NamedTuple

from jaxmwu.forms.linear.lp import Point
from jaxmwu.forms.linear.task import LinearTask
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import join
from jaxmwu.linalg.operator import Operator
from jaxmwu.linalg.ops import divide
from jaxmwu.linalg.shapes import PerCol, PerRow


class AsPacking(NamedTuple):
    """`max value.amount` with `matrix amount <= capacity`. Settled rows and columns hold 0."""

    matrix: Operator
    capacity: PerRow
    value: PerCol
    limit: PerCol | None  # upper bounds on the amounts, which act as rows of their own

    @staticmethod
    def of(task: LinearTask) -> AsPacking:
        c = xp.where(task.col_weight > 0, task.c, 0)
        if task.pack is None:
            assert task.cover is not None
            return AsPacking(task.cover.T, c, task.b, None)
        limit = None if task.upper is None else xp.where(task.upper < xp.inf, task.upper, 0)
        return AsPacking(task.pack, task.b, c, limit)

    @property
    def all_capacities(self) -> PerRow:
        return self.capacity if self.limit is None else join(self.capacity, self.limit)

    def usage(self, amount: PerCol) -> PerRow:
        usage = self.matrix.matvec(amount)
        return usage if self.limit is None else join(usage, amount)

    def lengths(self, duals: PerRow) -> PerCol:
        rows = len(self.capacity)
        At_y = self.matrix.rmatvec(duals[:rows]) + (0 if self.limit is None else duals[rows:])
        return divide(At_y, self.value, xp.inf)


def as_point(task: LinearTask, amount: PerCol, duals: PerRow) -> Point:
    point = Point(duals, amount) if task.pack is None else Point(amount, duals[: len(task.b)])
    return task.admissible(point)
