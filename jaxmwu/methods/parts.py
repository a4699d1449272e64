"""Solving on the part of an LP that matters, and certifying on the whole.

Each round picks a part that suits all open members, solves it, and certifies the result on the
whole matrix. Members that this does not settle are left to the next method.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from jaxmwu.engine.certificate import UNDECIDED
from jaxmwu.engine.driver import report, stage, unless_hurried, unreported, while_needed
from jaxmwu.engine.loop import Method
from jaxmwu.engine.progress import Limits, Progress
from jaxmwu.forms.linear.lp import Point
from jaxmwu.forms.linear.task import LinearTask
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import Subset, total, widen
from jaxmwu.linalg.ops import choose, divide
from jaxmwu.linalg.shapes import Count, Flag, LaneMask, RowMask
from jaxmwu.methods.alternating import STALLED_ERROR
from jaxmwu.methods.part_choice import Budget, Choice, Memory, begin, budget_for, choose_part

_MOST_ROUNDS = 12
_ROUND_STEPS = 2000
# A round aims at this share of the gap that the round before left.
_ROUND_TOLERANCE = 0.03


class _Round(NamedTuple):
    point: Point
    progress: Progress
    rounds: Count
    promising: LaneMask
    memory: Memory | None


@dataclass(frozen=True)
class OnParts(Method):
    inner: Method

    def suits(self, task: LinearTask, progress_is_recorded: bool, lanes: int) -> bool:
        # Bounds from a part hold only between rounds, which is too seldom for a history.
        return not progress_is_recorded and budget_for(task, lanes) is not None

    def run(self, task: LinearTask, limits: Limits, progress: Progress) -> Progress:
        def one_round(carry: _Round) -> _Round:
            restricted, blank, part = _next_part(task, limits, carry)
            with unreported():
                found = self.inner.run(restricted, part.limits, blank)
            carry = _certified(task, limits, carry, part, found)
            report(carry.progress)
            return carry

        def is_worthwhile(carry: _Round) -> Flag:
            return _is_worthwhile(carry, unless_hurried(limits))

        first = _first_round(self.inner, task, limits, progress)
        return while_needed(is_worthwhile, one_round, first).progress


class _Part(NamedTuple):
    limits: Limits
    memory: Memory | None
    rows: Subset | None
    cols: Subset
    enough: Flag
    waiting: RowMask | None  # rows that the columns of a wide covering LP cannot cover


@stage
def _is_worthwhile(carry: _Round, limits: Limits) -> Flag:
    wanted = carry.progress.unfinished(limits) & carry.promising
    return wanted.any() & (carry.rounds < _MOST_ROUNDS)


def _budget(task: LinearTask, progress: Progress) -> Budget:
    budget = budget_for(task, len(progress.steps))
    assert budget is not None
    return budget


@stage
def _first_round(inner: Method, task: LinearTask, limits: Limits, progress: Progress) -> _Round:
    first = *begin(task, _budget(task, progress), limits.eps), ~inner.declines(task)
    start, memory, promising = widen(first, len(progress.steps))
    return _Round(start, progress, xp.int32(0), promising, memory)


@stage
def _next_part(
    task: LinearTask, limits: Limits, carry: _Round
) -> tuple[LinearTask, Progress, _Part]:
    point, progress, rounds, promising, memory = carry
    budget, wanted = _budget(task, progress), progress.unfinished(limits) & promising
    active = wanted & (limits.max_steps > 0) & (task.verdict == UNDECIDED)
    choice = choose_part(task, budget, point, memory, active, rounds)
    part, fits = _restricted(task, budget, choice)
    error = xp.where(progress.checked, progress.best.error, budget.first_error)
    eps = xp.maximum(0.95 * limits.eps, _ROUND_TOLERANCE * xp.minimum(error, 1))
    steps = xp.minimum(limits.max_steps - progress.steps, _ROUND_STEPS * (rounds + 1))
    inner, blank = Limits(eps, xp.where(active & fits, steps, -1)), Progress.blank(part, len(eps))
    waiting = None if task.maximize or budget.rows else part.b < task.b
    return (
        part,
        blank,
        _Part(inner, choice.memory, choice.rows, choice.cols, choice.enough & fits, waiting),
    )


@stage
def _certified(
    task: LinearTask, limits: Limits, carry: _Round, part: _Part, found: Progress
) -> _Round:
    point, progress, rounds, promising, _ = carry
    x, y = found.best.primal["x"], found.best.dual["y"]
    solved = Point(part.cols.spread(x), y if part.rows is None else part.rows.spread(y))
    # Members that take no steps are certified at their start.
    point = choose(part.limits.max_steps >= 0, task.admissible(solved), point)
    wanted = progress.unfinished(limits) & promising
    progress = progress.updated(task.certify(point), task.maximize, found.steps, wanted, 1)
    if part.waiting is not None:
        # Without a price, such a row would never attract a column.
        mean = divide(total(task.b * point.y) / len(task.b), task.b)
        point = point._replace(
            y=xp.where(part.waiting, xp.maximum(2 * carry.point.y, mean), point.y)
        )
    stalled = found.best.error > xp.maximum(part.limits.eps, STALLED_ERROR)
    return _Round(point, progress, rounds + 1, promising & part.enough & ~stalled, part.memory)


def _restricted(task: LinearTask, budget: Budget, choice: Choice) -> tuple[LinearTask, Flag]:
    """The task on the chosen rows and columns, and whether all their nonzeros fit the budget."""
    rows, cols = choice.rows, choice.cols
    matrix, fits = task.sparse_matrix.between(rows, cols, budget.entries)  # type: ignore[union-attr]
    b, y = (part if rows is None else rows.narrow(part) for part in (task.b, choice.start.y))
    c, col_weight = cols.narrow(task.c), cols.narrow(task.col_weight)
    upper = None if task.upper is None else cols.narrow(task.upper)
    settled_x = xp.zeros_like(c[:, :1])
    if not task.maximize:
        # A row that the chosen columns cannot cover waits for the repair on the whole matrix.
        reach = settled_x + 1e30 if upper is None else xp.minimum(upper, 1e30)
        b = xp.where(matrix.matvec(reach) >= b, b, 0)
    row_weight = divide(1, b)
    if rows is not None:
        col_weight = divide(1, matrix.rmatvec(row_weight))
    if rows is not None and task.maximize:
        # So does a column that no chosen row limits.
        if upper is not None:
            settled_x = xp.where((col_weight == 0) & (upper < xp.inf), upper, 0)
        c = xp.where((col_weight > 0) | (settled_x > 0), c, 0)
    else:
        col_weight = col_weight * xp.clip(cols.narrow(choice.appeal), 0.1, 1) ** 2
    part = LinearTask(
        pack=matrix if task.maximize else None,
        cover=None if task.maximize else matrix,
        b=b,
        c=c,
        upper=upper,
        row_weight=row_weight,
        col_weight=col_weight,
        settled_x=settled_x,
        start=Point(cols.narrow(choice.start.x), y),
        verdict=task.verdict,
        sense=task.sense,
    )
    return part.from_start(part.start), fits
