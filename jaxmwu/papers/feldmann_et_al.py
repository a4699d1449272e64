"""Feldmann, Könemann, Pashkovich and Sanità: Fast Approximation Algorithms for the Generalized
Survivable Network Design Problem. Their Algorithm 1 calls `solve`, and is in `rounding/`.

Algorithm 2 is multiplicative weights with an approximate shortest row.
The weights over a level are the point `x`. A step raises the edges of a row that `x` misses,
or, if there is none, raises the level by one step size; so every row taken is within one step
size of the shortest. Upper bounds cap `x`, as Fleischer does.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from jax import Array
from jaxtyping import UInt32

from jaxmwu.engine.members import each_member
from jaxmwu.forms.linear.lp import Point
from jaxmwu.forms.oracle import Column
from jaxmwu.forms.rows.task import Proposal, Record, Rows, RowTask, Separation
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import largest, rounding_pad
from jaxmwu.linalg.ops import choose, divide, while_loop
from jaxmwu.linalg.shapes import Flag, Number, PerEdge, PerLane, PerLimit, PerRow
from jaxmwu.linalg.summation import RunningSum
from jaxmwu.papers.yingchareonthawornchai import ColumnWeights, Weights


class Table(NamedTuple):
    """The rows taken so far. When it is full the lightest goes, which only weakens the bound."""

    kinds: UInt32[Array, " rows"]
    need: PerLimit
    sums: RunningSum  # of amounts, and of records times amounts


class Extra(NamedTuple):  # the method's state beside the weights
    level: Number
    x: PerEdge
    table: Table
    uncoverable: Record
    infeasible: Flag


@dataclass(frozen=True)
class RowWeights(ColumnWeights[RowTask]):
    """Multiplicative weights on the edges, with the rows from the separation oracle."""

    default_max_steps = 200_000

    def capacity(self, task: RowTask) -> PerRow:
        return each_member(lambda task: xp.where(task.for_sale(), task.cost, 0), task)

    def init(self, task: RowTask, eps: PerLane) -> Weights:
        zero = xp.zeros((len(task.cost), len(eps)), eps.dtype)
        state = self.start(task, eps, RunningSum.zeros_like(Column(zero, eps, None)))
        return state._replace(extra=each_member(self._first_extra, task, state.step_size))

    def _first_extra(self, task: RowTask, size: Number) -> Extra:
        found, x = task.examine(task.first_point(), task.first_point())
        amounts = xp.zeros(task.places, x.dtype)
        sums = RunningSum.zeros_like((amounts, found.rows.record[:, :1] * amounts))
        table = Table(amounts.astype(xp.uint32), amounts, sums)
        level = shortest_row_length(task, xp.where(task.for_sale(), divide(1, task.cost), 0), size)
        return Extra(xp.log(level), x, table, *task.uncoverable(found))

    def step(self, task: RowTask, state: Weights) -> Weights:
        extra, column, amount = each_member(
            self._take_row, task, state.log_weight, state.step_size, state.stopped, state.extra
        )
        packed = self.pack(task, state, column, amount)
        # Taking no row is progress here: the level has risen.
        return choose(amount > 0, packed, state)._replace(extra=extra)

    def _take_row(
        self, task: RowTask, log_weight: PerEdge, size: Number, stopped: Flag, extra: Extra
    ) -> tuple[Extra, Column, Number]:
        def point(level: Array) -> Array:
            return xp.where(task.for_sale(), divide(xp.exp(log_weight - level), task.cost), 0)

        level = extra.level
        if self.options.stop != "gap" and task.upper is None:
            # As printed: a full search at each step, without the last step's level.
            level = level + xp.log(shortest_row_length(task, point(level), size))
        x = point(level) if task.upper is None else xp.minimum(point(level), task.upper)
        found, best = task.examine(x, extra.x)
        missed = _misses(found)
        worst = found.cover.argmin()
        row = Rows(found.rows.record[:, worst, None], found.rows.need[worst, None])
        growing = task.for_sale() if task.upper is None else task.for_sale() & (x < task.upper)
        usage = xp.where(growing, task.usage(row.record)[:, 0], 0)
        amount = xp.where(missed & ~stopped, divide(1, divide(usage, task.cost).max()), 0)
        table = _recorded(extra.table, task.kind_of(row.record)[0], row, amount)
        level = level + xp.where(missed, 0, xp.log1p(size))
        column = Column(usage, task.lacking(row)[0], None)
        return extra._replace(level=level, x=best, table=table), column, amount

    def propose(self, task: RowTask, state: Weights) -> Proposal:
        extra = state.extra
        amounts, records = extra.table.sums.value
        rows = Rows(divide(records, amounts), extra.table.need)
        y = amounts * divide(1, largest(divide(state.packed.value.usage, self.capacity(task))))
        listed = task.listed(rows, Point(extra.x, y))
        found = listed.certify(listed.start)
        return Proposal(
            extra.x, rows, found.dual["y"], found.bound, extra.uncoverable, extra.infeasible
        )


def _misses(found: Separation) -> Flag:
    return found.least < 1 - rounding_pad(found.least) / 4


def _recorded(table: Table, kind: UInt32[Array, ""], row: Rows, amount: Number) -> Table:
    amounts = table.sums.value[0]
    same = (table.kinds == kind) & (amounts > 0)
    place = xp.where(same.any(), same.argmax(), (amounts * table.need).argmin())
    here = (xp.arange(len(amounts)) == place) & (amount > 0)
    kept = choose(here & ~same, RunningSum.zeros_like(table.sums.value), table.sums)
    added = xp.where(here, amount, 0)
    kinds, need = choose(here, (kind, row.need), (table.kinds, table.need))
    return Table(kinds, need, kept.plus((added, row.record * added)))


def length_bounds(task: RowTask, lengths: PerEdge) -> tuple[Number, Number]:
    """Run Algorithm 3, for an interval that holds the length of the shortest row.

    It contracts the longest edge of a row that `base` misses, until there is none. An edge with
    plenty bought is as good as contracted. No row needs more than plenty, which stands in for the
    paper's `|E| / 2`.
    """

    def contract(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        contracted, low, high, _ = carry
        found = task.separate(task.base() + xp.where(contracted, task.plenty(), 0))
        worst = found.cover.argmin()
        row = Rows(found.rows.record[:, worst, None], found.rows.need[worst, None])
        usage = task.usage(row.record)[:, 0]
        crossing = xp.where((usage > 0) & ~contracted, lengths, 0)
        missed = _misses(found) & (crossing.max() > 0)
        low = xp.where(missed, xp.minimum(low, crossing.max() / task.plenty()), low)
        row_length = divide((usage * lengths).sum(), task.lacking(row)[0], xp.inf)
        high = xp.where(missed, xp.minimum(high, row_length), high)
        return contracted | (xp.arange(len(lengths)) == crossing.argmax()), low, high, missed

    none = xp.full((), xp.inf, lengths.dtype)
    start = lengths < 0, none, none, xp.array(True)
    _, low, high, _ = while_loop(lambda carry: carry[3], contract, start)
    return low, high


def shortest_row_length(task: RowTask, lengths: PerEdge, size: Number) -> Number:
    """Find a length within `1 + size` above the shortest row's, by section 4's binary search."""
    low, high = length_bounds(task, lengths)
    low, high = (xp.where(high < xp.inf, end, 1) for end in (low, high * (1 + size / 4)))

    def halve(bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = xp.sqrt(low) * xp.sqrt(high)
        shorter = _misses(task.separate(task.base() + lengths / middle))
        return xp.where(shorter, low, middle), xp.where(shorter, middle, high)

    return while_loop(lambda b: (b[1] > b[0] * (1 + size)) & (b[0] > 0), halve, (low, high))[1]
