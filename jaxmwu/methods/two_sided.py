"""Multiplicative updates of `x` and `y` together: the reflected primal-dual step in logarithms.

Each variable is multiplied by what it earns over what it costs, and each price by its row's load
over its limit, or by the inverse for a covering row. There is no step size, and data of any scale
look alike. No proof of convergence is known.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from jax import Array

from jaxmwu.engine.certificate import Certificate
from jaxmwu.engine.loop import Method
from jaxmwu.forms.linear.repair import scale_to_fit
from jaxmwu.forms.linear.task import LinearTask, Point
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import choose, divide, join, total
from jaxmwu.linalg.operator import Operator
from jaxmwu.linalg.shapes import InLanes, PerCol, PerLane, PerRow

_MOST_FACTOR = 10.0
_MIXED_POWER = 0.7  # below the root of 1/2
# Restart when this share of all steps has passed since the last time.
_OVERDUE = 0.36
# Nothing falls below this share of its start, so that it can return in a few steps.
_FLOOR, _LEAST_START = 1e-12, 1e-25
# The start's share in a point that comes from elsewhere, whose zeros could never grow.
_WARM_SHARE = 0.01
# A packing row of a mixed LP is first priced at this share of an even part of the objective.
_FIRST_CHARGE = 0.1


class State(NamedTuple):
    point: Point
    sums: Point  # since the restart
    start: Point
    age: PerLane
    earlier_steps: PerLane


@dataclass(frozen=True)
class TwoSided(Method):
    def init(self, task: LinearTask, eps: PerLane) -> State:
        start, given, zero = _start(task), task.start, xp.zeros_like(eps)
        warm = (total(given.y) > 0) & (total(given.x - task.settled_x) > 0)
        point = choose(warm, _blend(given, start, zero + _WARM_SHARE), start)
        return _restarted(point, start, zero)

    def step(self, task: LinearTask, state: State) -> State:
        (x, y), start = state.point, state.start
        moved = xp.maximum(x * _factor(task, *_earnings_and_costs(task, y)), _FLOOR * start.x)
        moved = xp.where(task.col_weight > 0, task.clipped(moved), x)
        load, limit = _loads_and_limits(task, moved * divide(moved, x))
        if task.is_mixed:
            load, limit = choose(task.is_pack_row, (load, limit), (limit, load))
        factor = _factor(task, *((limit, load) if task.pack is None else (load, limit)))
        point = Point(moved, xp.maximum(y * factor, _FLOOR * start.y))
        sums = Point(state.sums.x + point.x, state.sums.y + point.y)
        return state._replace(point=point, sums=sums, age=state.age + 1)

    def propose(self, task: LinearTask, state: State) -> Point:
        """By turns the average, which is steadier, and the iterate, which meets its bounds."""
        odd = (state.earlier_steps + state.age) % (2 * self.block) >= self.block
        return task.admissible(choose(odd, _average(state), state.point))

    def review(self, task: LinearTask, state: State, best: Certificate) -> State:
        """A restart mixes in as much of the start as the error, to revive starved variables."""
        steps = state.earlier_steps + state.age
        point = _blend(_average(state), state.start, xp.minimum(best.error, 1))
        return choose(state.age >= _OVERDUE * steps, _restarted(point, state.start, steps), state)


def _restarted(point: Point, start: Point, steps: PerLane) -> State:
    return State(point, Point(*map(xp.zeros_like, point)), start, 0 * steps, steps)


def _average(state: State) -> Point:
    (x, y), sums = state.point, state.sums
    return Point(divide(sums.x, state.age, x), divide(sums.y, state.age, y))


def _blend(point: Point, start: Point, share: PerLane) -> Point:
    weight = share / (1 + share)
    return Point(point.x + weight * (start.x - point.x), point.y + weight * (start.y - point.y))


def _factor(task: LinearTask, up: InLanes, down: InLanes) -> InLanes:
    """In a mixed LP both `up` and `down` move, so a full step would overshoot."""
    factor = xp.clip(divide(up, down, _MOST_FACTOR), 1 / _MOST_FACTOR, _MOST_FACTOR)
    return factor**_MIXED_POWER if task.is_mixed else factor


def _earnings_and_costs(task: LinearTask, y: PerRow) -> tuple[PerCol, PerCol]:
    if task.pack is None or task.cover is None:
        price = task.matrix.rmatvec(y)
        return (task.c, price) if task.maximize else (price, task.c)
    y_pack = y[: task.pack_rows]
    earned, paid = task.cover.rmatvec(y[task.pack_rows :]), task.pack.rmatvec(y_pack)
    if task.stretch:
        return join(earned, total(task.capacity * y_pack)[None]), join(paid, task.c[-1:])
    gain = task.c if task.maximize else -task.c
    return earned + xp.maximum(gain, 0), paid + xp.maximum(-gain, 0)


def _loads_and_limits(task: LinearTask, x: PerCol) -> tuple[PerRow, PerRow]:
    if task.pack is None or task.cover is None or not task.stretch:
        return task.matrix.matvec(x), task.b
    loads = join(task.pack.matvec(x[:-1]), task.cover.matvec(x[:-1]))
    return loads, join(task.capacity * x[-1], task.demand)


def _first_cover(cover: Operator, need: PerRow, cost: PerCol) -> Point:
    """Each row is priced by its cheapest column, and columns are bought by how nearly they pay."""
    cheapness, squares = divide(1, cost), cover.squared()
    prices = xp.where(need > 0, divide(1, cover.row_peak(cheapness)), 0)
    prices = scale_to_fit(cover.T, cover.rmatvec(prices) * cheapness, prices)
    paying = cover.rmatvec(prices) * cheapness
    amounts = paying**5 * divide(cost, squares.rmatvec(divide(prices, need)))
    amounts = amounts * divide(total(need * prices), total(cost * amounts))
    # The cover of least squared costs serves the rows that the prices overlook.
    least = cheapness**2 * cover.rmatvec(divide(need, squares.matvec(cheapness**2)))
    return Point(_finite(amounts) + _finite(least) / 2, _finite(prices))


def _finite(values: Array) -> Array:
    return xp.where(values < xp.inf, values, 0)


def _start(task: LinearTask) -> Point:
    live = task.col_weight > 0
    c = xp.where(live, xp.abs(task.c), 0)
    if task.pack is None or task.cover is None:
        if task.pack is None:
            x, y = _first_cover(task.cover, task.b, c)  # type: ignore[arg-type]
        else:
            y, x = _first_cover(task.pack.T, c, task.b)
    else:
        x, y = _mixed_start(task, task.pack, task.cover, c)
    return task.admissible(Point(x + _LEAST_START, y + _LEAST_START))


def _mixed_start(task: LinearTask, pack: Operator, cover: Operator, c: PerCol) -> Point:
    cols, weight = pack.shape[1], task.row_weight[: task.pack_rows]
    even = weight * divide(1, total(weight * task.capacity))
    x, cost = xp.zeros_like(c[:cols]), xp.zeros_like(c[:cols])
    if task.maximize:
        y_pack, x = _first_cover(pack.T, c, task.capacity)
    elif task.stretch:
        y_pack = even * task.c[-1]
    else:
        worth = total(task.demand * _first_cover(cover, task.demand, c).y)
        y_pack, cost = even * _FIRST_CHARGE * worth, c
    y_pack = xp.where(total(y_pack) > 0, y_pack, even)
    cost = xp.where(task.col_weight[:cols] > 0, cost + pack.rmatvec(y_pack), 0)
    more, y_cover = _first_cover(cover, task.demand, cost)
    x = x + more
    if task.stretch:
        x = join(x, total(even * pack.matvec(x))[None])
    return Point(x, join(y_pack, y_cover))
