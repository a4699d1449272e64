"""Solves an LP with many columns on a working set of them, and certifies on the whole matrix.

A basic solution uses at most one column for each row. Each round picks columns that suit all open
members, solves on them, and certifies the result on the whole matrix. Members that stay open
are left to the next method.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from jax import Array

from jaxmwu.engine.certificate import UNDECIDED
from jaxmwu.engine.driver import report, stage, unless_stopped, unreported, while_needed
from jaxmwu.engine.loop import Method
from jaxmwu.engine.progress import Criteria, Progress
from jaxmwu.forms.linear.lp import Point
from jaxmwu.forms.linear.task import LinearTask
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import Subset, total, widen
from jaxmwu.linalg.ops import choose, divide, take, top_k
from jaxmwu.linalg.shapes import Count, Flag, LaneMask, PerCol, PerLane, RowMask
from jaxmwu.linalg.sparse import SparseOperator
from jaxmwu.methods.alternating import STALLED_ERROR
from jaxmwu.methods.two_sided import rough_point

_MIN_NONZEROS = 3000
_MAX_ROUNDS, _ROUND_STEPS = 12, 2000
# A round aims at this share of the gap that the round before left.
_ROUND_TOLERANCE = 0.03
# From this eps on, rougher first duals do.
_PRICING_STEPS, _LOOSE_EPS, _LOOSE_PRICING_STEPS = 20, 5e-3, 6


class _Round(NamedTuple):  # what one round hands to the next
    point: Point
    progress: Progress
    rounds: Count
    promising: LaneMask


class _Selection(NamedTuple):  # one round's choice of columns
    criteria: Criteria
    cols: Subset
    enough: Flag  # whether it holds nearly all that the point wants
    waiting: RowMask  # covering rows that its columns cannot cover


@dataclass(frozen=True)
class OnWorkingSet(Method[LinearTask, None]):
    """Runs `inner` on a working set of columns, which is chosen anew in each round."""

    inner: Method

    def suits(self, task: LinearTask, progress_is_recorded: bool) -> bool:
        matrix = task.pack or task.cover
        # Bounds from a working set hold only between rounds, which is too seldom for a history.
        if progress_is_recorded or task.is_mixed or not isinstance(matrix, SparseOperator):
            return False
        return matrix.entries >= _MIN_NONZEROS and 2 * _width(matrix) <= len(task.c)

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


def _width(matrix: SparseOperator) -> int:
    """Size the working set. Longer columns serve more rows each, so fewer are needed."""
    rows, cols = matrix.shape
    for_each_row = 0.5 + 2.5 * (cols / matrix.entries) ** 0.5
    return int(max(rows * for_each_row, cols // 20, 64))


@stage
def _is_worthwhile(carry: _Round, criteria: Criteria) -> Flag:
    wanted = carry.progress.unfinished(criteria) & carry.promising
    return wanted.any() & (carry.rounds < _MAX_ROUNDS)


@stage
def _first_round(inner: Method, task: LinearTask, criteria: Criteria, progress: Progress) -> _Round:
    start = task.start if task.warm else _first_duals(task, criteria.eps)
    start, promising = widen((start, ~inner.declines(task)), len(criteria.eps))
    return _Round(start, progress, xp.int32(0), promising)


def _first_duals(task: LinearTask, eps: PerLane) -> Point:
    """Estimate the duals by a few multiplicative steps, which saves several rounds."""
    steps = xp.where((eps < _LOOSE_EPS).any(), _PRICING_STEPS, _LOOSE_PRICING_STEPS)
    x, y = rough_point(task, len(eps), steps)
    # All of this x is positive, and so would claim a place.
    return Point(xp.where(task.c * x * len(task.b) > total(task.c * x), x, 0), y)


@stage
def _next_selection(
    task: LinearTask, criteria: Criteria, carry: _Round
) -> tuple[LinearTask, Progress, _Selection]:
    point, progress, rounds, promising = carry
    whole, wanted = task.pack or task.cover, progress.unfinished(criteria) & promising
    assert isinstance(whole, SparseOperator)
    active = wanted & (criteria.max_steps > 0) & (task.verdict == UNDECIDED)
    At_y, width = whole.rmatvec(point.y), _width(whole)
    appeal = divide(task.c, At_y, 2.0) if task.maximize else divide(At_y, task.c, 2.0)
    # First what any member uses, and then what appeals most to one.
    in_use = task.c * point.x > 1e-6 * total(task.c * point.x)
    score = xp.where(in_use, 1e4, xp.minimum(appeal, 1e3))
    score = xp.where(active & (task.col_weight > 0) & (score > 0), score, 0).max(1)
    cols = _best(score, width)
    matrix, fits = whole.columns(cols, int(1.5 * whole.entries * width / len(score)))
    part = _restricted(task, matrix, cols, appeal, point)

    error = xp.where(progress.checked, progress.best.error, 0)
    eps = xp.maximum(0.95 * criteria.eps, _ROUND_TOLERANCE * xp.minimum(error, 1))
    steps = xp.minimum(criteria.max_steps - progress.steps, _ROUND_STEPS * (rounds + 1))
    enough = fits & (((score > 1).sum() <= 2 * width) | (rounds < 2))
    inner = Criteria(eps, xp.where(active & fits, steps, -1))
    return part, Progress.blank(part, len(eps)), _Selection(inner, cols, enough, part.b < task.b)


def _best(score: Array, places: int) -> Subset:
    """Select the columns with the best positive scores."""
    least = take(score, top_k(score, places)[-1])
    above, tied = score > least, (score == least) & (least > 0)
    return Subset.of(above | tied & (xp.cumsum(tied) <= places - above.sum()), places)


def _restricted(
    task: LinearTask, matrix: SparseOperator, cols: Subset, appeal: PerCol, start: Point
) -> LinearTask:
    b, c = task.b, cols.narrow(task.c)
    upper, zero = None if task.upper is None else cols.narrow(task.upper), xp.zeros_like(c[:, :1])
    if not task.maximize:
        # A row that the chosen columns cannot cover waits for the repair on the whole matrix.
        reach = zero + 1e30 if upper is None else xp.minimum(upper, 1e30)
        b = xp.where(matrix.matvec(reach) >= b, b, 0)
    part = LinearTask(
        pack=matrix if task.maximize else None,
        cover=None if task.maximize else matrix,
        b=b,
        c=c,
        upper=upper,
        row_weight=divide(1, b),
        col_weight=cols.narrow(task.col_weight) * xp.clip(cols.narrow(appeal), 0.1, 1) ** 2,
        settled_x=zero,
        start=Point(cols.narrow(start.x), start.y),
        verdict=task.verdict,
        sense=task.sense,
    )
    return part.from_start(part.start)


@stage
def _certified(
    task: LinearTask, criteria: Criteria, carry: _Round, part: _Selection, found: Progress
) -> _Round:
    start, progress, rounds, promising = carry
    solved = Point(part.cols.spread(found.best.primal["x"]), found.best.dual["y"])
    # Members that take no steps are certified at their start.
    point = choose(part.criteria.max_steps >= 0, task.admissible(solved), start)
    wanted = progress.unfinished(criteria) & promising
    progress = progress.updated(task.certify(point), task.maximize, found.steps, wanted, 1)
    # Without a dual, a waiting row would never attract a column.
    mean = divide(total(task.b * point.y) / len(task.b), task.b)
    y = xp.where(part.waiting, xp.maximum(2 * start.y, mean), point.y)
    stalled = found.best.error > xp.maximum(part.criteria.eps, STALLED_ERROR)
    return _Round(Point(point.x, y), progress, rounds + 1, promising & part.enough & ~stalled)
