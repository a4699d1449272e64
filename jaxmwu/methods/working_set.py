"""Solves a large LP on a working set of its columns and rows, and certifies on the whole matrix.

Each round picks a set that suits all open members. The next method takes those that stay open.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from jaxmwu.engine.certificate import UNDECIDED
from jaxmwu.engine.driver import report, stage, unless_stopped, unreported, while_needed
from jaxmwu.engine.loop import Method
from jaxmwu.engine.progress import Criteria, Progress
from jaxmwu.forms.linear.lp import Point
from jaxmwu.forms.linear.task import LinearTask
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import total, widen
from jaxmwu.linalg.ops import choose, divide
from jaxmwu.linalg.shapes import Count, Flag, LaneMask, PerLane, RowMask
from jaxmwu.linalg.sparse import SparseOperator
from jaxmwu.methods.alternating import STALLED_ERROR
from jaxmwu.methods.selection import (
    Budget,
    Screening,
    Selection,
    budget_for,
    first_screening,
    priced_columns,
    screened,
)
from jaxmwu.methods.two_sided import rough_point

_MAX_ROUNDS, _ROUND_STEPS = 12, 2000
# A round aims at this share of the gap that the round before left.
_ROUND_TOLERANCE = 0.03
# From this eps on, rougher first duals do.
_PRICING_STEPS, _LOOSE_EPS, _LOOSE_PRICING_STEPS = 20, 5e-3, 6


_FIRST_SCREENED_ERROR = 0.3  # the gap to expect from the first rows


class _Round(NamedTuple):
    """What one round hands to the next."""

    point: Point
    progress: Progress
    rounds: Count
    promising: LaneMask
    screening: Screening | None


class _Posed(NamedTuple):
    """One round's working set, and how far to solve on it."""

    criteria: Criteria
    selection: Selection
    waiting: RowMask | None  # covering rows of a wide LP that its columns cannot cover


@dataclass(frozen=True)
class OnWorkingSet(Method[LinearTask, None]):
    """Runs `inner` on a working set, which is chosen anew in each round."""

    inner: Method

    def suits(self, task: LinearTask, progress_is_recorded: bool) -> bool:
        # Bounds from a working set hold only between rounds, which is too seldom for a history.
        return not progress_is_recorded and budget_for(task, task.lanes) is not None

    def run(self, task: LinearTask, criteria: Criteria, progress: Progress) -> Progress:
        def one_round(carry: _Round) -> _Round:
            restricted, blank, part = _next_selection(task, criteria, carry)
            with unreported():
                found = self.inner.run(restricted, part.criteria, blank)
            carry = _certified(task, criteria, carry, part, found)
            report(carry.progress)
            return carry

        def is_worthwhile(carry: _Round) -> Flag:
            return _is_worthwhile(carry, unless_stopped(criteria))

        first = _first_round(self.inner, task, criteria, progress)
        return while_needed(is_worthwhile, one_round, first).progress


def _budget(task: LinearTask) -> Budget:
    budget = budget_for(task, task.lanes)
    assert budget is not None
    return budget


@stage
def _is_worthwhile(carry: _Round, criteria: Criteria) -> Flag:
    wanted = carry.progress.unfinished(criteria) & carry.promising
    return wanted.any() & (carry.rounds < _MAX_ROUNDS)


@stage
def _first_round(inner: Method, task: LinearTask, criteria: Criteria, progress: Progress) -> _Round:
    lanes, is_wide = len(criteria.eps), _budget(task).rows is None
    start = _first_duals(task, criteria.eps) if is_wide and not task.warm else task.start
    start, promising = widen((start, ~inner.declines(task)), lanes)
    screening = None if is_wide else first_screening(task, lanes)
    return _Round(start, progress, xp.int32(0), promising, screening)


def _first_duals(task: LinearTask, eps: PerLane) -> Point:
    """Estimate the duals by a few multiplicative steps, which saves several rounds."""
    steps = xp.where((eps < _LOOSE_EPS).any(), _PRICING_STEPS, _LOOSE_PRICING_STEPS)
    x, y = rough_point(task, len(eps), steps)
    # All of this x is positive, and so would claim a place.
    return Point(xp.where(task.c * x * len(task.b) > total(task.c * x), x, 0), y)


@stage
def _next_selection(
    task: LinearTask, criteria: Criteria, carry: _Round
) -> tuple[LinearTask, Progress, _Posed]:
    (point, progress, rounds, promising, screening), budget = carry, _budget(task)
    wanted = progress.unfinished(criteria) & promising
    active = wanted & (criteria.max_steps > 0) & (task.verdict == UNDECIDED)
    if screening is None:
        chosen = priced_columns(task, budget, point, active, rounds)
    else:
        chosen = screened(task, budget, point, screening, active, rounds)
    whole = task.pack or task.cover
    assert isinstance(whole, SparseOperator)
    matrix, fits = whole.columns(chosen.cols, budget.entries, chosen.rows)
    part = _restricted(task, matrix, chosen)

    first_error = 0 if screening is None else _FIRST_SCREENED_ERROR
    error = xp.where(progress.checked, progress.best.error, first_error)
    eps = xp.maximum(0.95 * criteria.eps, _ROUND_TOLERANCE * xp.minimum(error, 1))
    steps = xp.minimum(criteria.max_steps - progress.steps, _ROUND_STEPS * (rounds + 1))
    inner = Criteria(eps, xp.where(active & fits, steps, -1))
    waiting = part.b < task.b if screening is None else None
    posed = _Posed(inner, chosen._replace(enough=chosen.enough & fits), waiting)
    return part, Progress.blank(part, len(eps)), posed


def _restricted(task: LinearTask, matrix: SparseOperator, chosen: Selection) -> LinearTask:
    rows, cols = chosen.rows, chosen.cols
    b, y = (part if rows is None else rows.narrow(part) for part in (task.b, chosen.start.y))
    c, col_weight = cols.narrow(task.c), cols.narrow(task.col_weight)
    upper, settled = (
        None if task.upper is None else cols.narrow(task.upper),
        xp.zeros_like(c[:, :1]),
    )
    if not task.maximize:
        # A row that the chosen columns cannot cover waits for the repair on the whole matrix.
        reach = settled + 1e30 if upper is None else xp.minimum(upper, 1e30)
        b = xp.where(matrix.matvec(reach) >= b, b, 0)
    if rows is not None:
        col_weight = divide(1, matrix.rmatvec(divide(1, b)))
    if rows is not None and task.maximize:
        # So does a column that no chosen row limits.
        if upper is not None:
            settled = xp.where((col_weight == 0) & (upper < xp.inf), upper, 0)
        c = xp.where((col_weight > 0) | (settled > 0), c, 0)
    else:
        col_weight = col_weight * xp.clip(cols.narrow(chosen.appeal), 0.1, 1) ** 2
    part = LinearTask(
        pack=matrix if task.maximize else None,
        cover=None if task.maximize else matrix,
        b=b,
        c=c,
        upper=upper,
        row_weight=divide(1, b),
        col_weight=col_weight,
        settled_x=settled,
        start=Point(cols.narrow(chosen.start.x), y),
        verdict=task.verdict,
        sense=task.sense,
    )
    return part.from_start(part.start)


@stage
def _certified(
    task: LinearTask, criteria: Criteria, carry: _Round, part: _Posed, found: Progress
) -> _Round:
    (start, progress, rounds, promising, _), chosen = carry, part.selection
    x, y = found.best.primal["x"], found.best.dual["y"]
    solved = Point(chosen.cols.spread(x), y if chosen.rows is None else chosen.rows.spread(y))
    # Members that take no steps are certified at their start.
    point = choose(part.criteria.max_steps >= 0, task.admissible(solved), start)
    wanted = progress.unfinished(criteria) & promising
    progress = progress.updated(task.certify(point), task.maximize, found.steps, wanted, 1)
    if part.waiting is not None:
        # Without a dual, a waiting row would never attract a column.
        mean = divide(total(task.b * point.y) / len(task.b), task.b)
        point = point._replace(y=xp.where(part.waiting, xp.maximum(2 * start.y, mean), point.y))
    stalled = found.best.error > xp.maximum(part.criteria.eps, STALLED_ERROR)
    promising = promising & chosen.enough & ~stalled
    return _Round(point, progress, rounds + 1, promising, chosen.screening)
