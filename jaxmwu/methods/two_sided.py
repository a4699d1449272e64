"""Updates `x` and `y` multiplicatively: the reflected Halpern step in logarithms.

Each variable is multiplied by what it earns over what it costs, and each dual by its row's load
over its limit, or by the inverse for a covering row. It needs no step size, and data of any scale
look alike. No proof of convergence is known.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from jaxmwu.engine.certificate import Certificate
from jaxmwu.engine.loop import Method
from jaxmwu.forms.linear.lp import Point
from jaxmwu.forms.linear.task import LinearTask
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import join, total, widen
from jaxmwu.linalg.ops import choose, divide, fori_loop
from jaxmwu.linalg.shapes import Count, InLanes, PerCol, PerLane, PerRow
from jaxmwu.methods.halpern import Orbit, rebalancing
from jaxmwu.methods.positive_start import positive_start

# Logarithms: of the usual `most_move`, and of the range around the anchor.
_MAX_MOVE, _LOWEST, _HIGHEST = 2.0, -20.0, 40.0
# The step is not linear, and a full reflection can keep it swinging.
_REFLECTION = 0.95
# Restart when this share of all steps has passed since the last time.
_OVERDUE = 0.4
# The balance counts the squared moves of x at this share.
_SHARE_OF_X = 0.35
# The share of eps that all negligible entries of one side may add up to.
_NEGLIGIBLE = 0.1


class _Tuning(NamedTuple):  # the constants for one kind of LP
    power: float  # on the factors
    first_balance: float
    most_balance: float  # either way
    revival: float  # the share of the start that is mixed in, over the error


# In a mixed LP both sides of a ratio move, so the power stays below the root of 1/2. Its start
# is also rougher.
_PURE, _MIXED = _Tuning(1.0, 0.6, 4.0, 1.5), _Tuning(0.7, 1.0, 10.0, 0.3)


class State(NamedTuple):  # the iterate, and the restart rule's records
    orbit: Orbit  # logarithms of the point over the anchor, which stay precise in float32
    anchor: Point
    headroom: PerCol | None  # the logarithm of `upper` over the anchor
    start: Point
    balance: PerLane  # the primal weight; larger values favour y over x
    age: PerLane
    earlier_steps: PerLane
    eps: PerLane


@dataclass(frozen=True)
class TwoSided(Method[LinearTask, State]):
    """Restarted multiplicative updates of both the primal and the dual point."""

    most_move: float | None = None  # the logarithm of the largest factor in one step

    def init(self, task: LinearTask, eps: PerLane) -> State:
        start, given, zero = positive_start(task), task.start, xp.zeros_like(eps)
        warm = (total(given.y) > 0) & (total(given.x - task.settled_x) > 0)
        point = choose(warm, _revived(task, given, _shares(task, given), start, eps), start)
        return _restarted(task, point, start, zero + _tuning(task).first_balance, zero, eps)

    def step(self, task: LinearTask, state: State) -> State:
        anchor, power, most = state.anchor, _tuning(task).power, self.most_move or _MAX_MOVE

        def primal(log_x: PerCol, log_y: PerRow, _: None) -> tuple[PerCol, None]:
            ratio = _earnings_and_costs(task, anchor.y * xp.exp(log_y))
            moved = _moved(log_x, *ratio, power / state.balance, most, state.headroom)
            return xp.where(task.col_weight > 0, moved, 0), None

        def dual(log_y: PerRow, log_x: PerCol, _: None) -> tuple[PerRow, None]:
            ratio = _loads_and_limits(task, anchor.x * xp.exp(log_x))
            # The stretch makes a packing row's limit move too.
            sign = xp.minimum(task.row_sign, 0.5) if task.stretch else task.row_sign
            return _moved(log_y, *ratio, sign * power * state.balance, most, None), None

        orbit = state.orbit.damped(_REFLECTION).stepped((0, 0), state.age, primal, dual)
        return state._replace(orbit=orbit, age=state.age + 1)

    def propose(self, task: LinearTask, state: State) -> Point:
        point = _latest(task, state)
        return point if task.is_mixed else task.admissible(_tidied(task, point, state.eps))

    def review(self, task: LinearTask, state: State, best: Certificate) -> State:
        steps = state.earlier_steps + state.age
        point = _latest(task, state)
        shares, balance = _shares(task, point), state.balance
        x_moved, y_moved = map(_hellinger, shares, point, state.anchor)
        factor = rebalancing(_SHARE_OF_X * x_moved * balance, y_moved / balance, most=10)
        most = _tuning(task).most_balance
        balance = xp.clip(balance * factor, 1 / most, most)
        point = _revived(task, point, shares, state.start, best.error)
        restarted = _restarted(task, point, state.start, balance, steps, state.eps)
        return choose(state.age >= _OVERDUE * steps, restarted, state)


def rough_point(task: LinearTask, lanes: int, steps: Count) -> Point:
    """Take a few steps from the start, with no restart and no certificate."""
    method = TwoSided()
    first = widen(method.init(task, xp.zeros(lanes, task.b.dtype)), lanes)
    return _latest(task, fori_loop(0, steps, lambda _, now: method.step(task, now), first))


def _tuning(task: LinearTask) -> _Tuning:
    return _MIXED if task.is_mixed else _PURE


def _restarted(
    task: LinearTask, point: Point, start: Point, balance: PerLane, steps: PerLane, eps: PerLane
) -> State:
    orbit, headroom = Orbit.at((xp.zeros_like(point.x), xp.zeros_like(point.y))), None
    if task.upper is not None:
        headroom = xp.minimum(xp.log(divide(task.upper, point.x, 1.0)), _HIGHEST)
    return State(orbit, point, headroom, start, balance, 0 * steps, steps, eps)


def _latest(task: LinearTask, state: State) -> Point:
    (x, y), (log_x, log_y) = state.anchor, state.orbit.latest(signed=True)
    return task.admissible(Point(x * xp.exp(log_x), y * xp.exp(log_y)))


def _tidied(task: LinearTask, point: Point, eps: PerLane) -> Point:
    """Set negligible entries to 0 on the side that packs, and raise them on the side that covers.

    They settle last. A repair would scale their neighbours too, which may be all of the point.
    """
    spare = _NEGLIGIBLE * eps * total(task.c * point.x)
    x, y = (divide(spare / len(cost), cost) for cost in (task.c, task.b))
    if task.maximize:
        x = x if task.upper is None else xp.minimum(x, task.upper / 2)
        return Point(xp.where(point.x > x, point.x, 0), xp.maximum(point.y, y))
    return Point(xp.maximum(point.x, x), xp.where(point.y > y, point.y, 0))


def _moved(
    log: InLanes, up: InLanes, down: InLanes, power: InLanes, most: float, highest: InLanes | None
) -> InLanes:
    move = xp.clip(power * xp.log(divide(up, down, xp.inf)), -most, most)
    return xp.clip(log + move, _LOWEST, _HIGHEST if highest is None else highest)


def _shares(task: LinearTask, point: Point) -> Point:
    """Compute the factors that turn variables and multipliers into shares of the objective."""
    if not task.is_mixed:
        return Point(task.c, task.b)
    earned, paid = _earnings_and_costs(task, point.y)
    return Point((earned + paid) / 2, task.b)


def _hellinger(cost: InLanes, a: InLanes, b: InLanes) -> PerLane:
    """Compute the squared Hellinger distance, which is the metric of the steps."""
    return total(cost * (xp.sqrt(a) - xp.sqrt(b)) ** 2)


def _revived(task: LinearTask, point: Point, shares: Point, start: Point, error: PerLane) -> Point:
    """Mix in some of the start, so that a variable near zero can grow again.

    On badly scaled data the start can be far too large, so each entry is capped at the point's.
    """
    share = xp.minimum(_tuning(task).revival * error, 1)

    def blend(now: InLanes, cost: InLanes, first: InLanes) -> InLanes:
        first = xp.minimum(first, divide(total(cost * now), cost, xp.inf))
        return now + (first - now) * (share / (1 + share))

    return task.admissible(Point(*map(blend, point, shares, start)))


def _earnings_and_costs(task: LinearTask, y: PerRow) -> tuple[PerCol, PerCol]:
    if task.pack is None or task.cover is None:
        At_y = task.matrix.rmatvec(y)
        return (task.c, At_y) if task.maximize else (At_y, task.c)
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
