"""Finds a first point of the right sizes for multiplicative updates, on badly scaled data too."""

from __future__ import annotations

from jax import Array

from jaxmwu.forms.linear.lp import Point
from jaxmwu.forms.linear.repair import scale_to_fit
from jaxmwu.forms.linear.task import LinearTask
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import join, total
from jaxmwu.linalg.operator import Operator
from jaxmwu.linalg.ops import divide
from jaxmwu.linalg.shapes import PerCol, PerRow

_MIN_START = 1e-25
# A packing row of a mixed LP is first priced at this share of an even part of the objective.
_FIRST_CHARGE = 0.1


def _first_cover(cover: Operator, need: PerRow, cost: PerCol) -> Point:
    """Guess duals from each row's cheapest column, and buy columns by their reduced costs."""
    cheapness, squares = divide(1, cost), cover.squared()
    duals = xp.where(need > 0, divide(1, cover.row_peak(cheapness)), 0)
    duals = scale_to_fit(cover.T, cover.rmatvec(duals) * cheapness, duals)
    paying = cover.rmatvec(duals) * cheapness
    amounts = paying**5 * divide(cost, squares.rmatvec(divide(duals, need)))
    amounts = amounts * divide(total(need * duals), total(cost * amounts))
    # The cover of least squared costs serves the rows that the duals overlook.
    least = cheapness**2 * cover.rmatvec(divide(need, squares.matvec(cheapness**2)))
    return Point(_finite(amounts) + _finite(least) / 2, _finite(duals))


def _finite(values: Array) -> Array:
    return xp.where(values < xp.inf, values, 0)


def positive_start(task: LinearTask) -> Point:
    live = task.col_weight > 0
    c = xp.where(live, xp.abs(task.c), 0)
    if task.pack is None or task.cover is None:
        if task.pack is None:
            x, y = _first_cover(task.cover, task.b, c)  # type: ignore[arg-type]
        else:
            y, x = _first_cover(task.pack.T, c, task.b)
    else:
        x, y = _mixed_start(task, task.pack, task.cover, c)
    return task.admissible(Point(x + _MIN_START, y + _MIN_START))


def _mixed_start(task: LinearTask, pack: Operator, cover: Operator, c: PerCol) -> Point:
    cols, weight = pack.shape[1], task.row_weight[: task.pack_rows]
    even = weight * divide(1, total(weight * task.capacity))
    x, cost = xp.zeros_like(c[:cols]), xp.zeros_like(c[:cols])

    def packing_duals() -> PerRow:
        return even * _FIRST_CHARGE * total(task.demand * _first_cover(cover, task.demand, c).y)

    if task.maximize:
        y_pack, x = _first_cover(pack.T, xp.where(task.c > 0, c, 0), task.capacity)
        if task.signed:
            y_pack = xp.where(total(y_pack) > 0, y_pack, packing_duals())
            cost = xp.where(task.c < 0, c, 0)
    elif task.stretch:
        y_pack = even * task.c[-1]
    else:
        y_pack, cost = packing_duals(), c
    y_pack = xp.where(total(y_pack) > 0, y_pack, even)
    cost = xp.where(task.col_weight[:cols] > 0, cost + pack.rmatvec(y_pack), 0)
    more, y_cover = _first_cover(cover, task.demand, cost)
    x = x + more
    if task.stretch:
        x = join(x, total(even * pack.matvec(x))[None])
    return Point(x, join(y_pack, y_cover))
