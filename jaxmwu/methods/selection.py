"""Chooses the working set of a packing or covering LP.

A wide LP keeps all its rows, since a basic solution uses at most one column for each. A large one
that is not wide also loses most of its rows, by screening. Packing and covering are duals, so
screening is written for the covering LP of the pair.
"""

from __future__ import annotations

from typing import NamedTuple, TypeVar

from jax import Array

from jaxmwu.forms.linear.lp import Point
from jaxmwu.forms.linear.repair import scale_to_fit
from jaxmwu.forms.linear.task import LinearTask
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import Subset, total, widen
from jaxmwu.linalg.operator import Operator
from jaxmwu.linalg.ops import divide, fori_loop, kth_largest
from jaxmwu.linalg.shapes import Count, Flag, InLanes, LaneMask, PerCol, PerRow
from jaxmwu.linalg.sparse import SparseOperator

Side = TypeVar("Side")

_MIN_NONZEROS, _MIN_SCREENED_NONZEROS = 3000, 500_000
# With more, the whole matrix is vectorised over members, whose tight rows overlap too little.
_MAX_SCREENED_MEMBERS = 8
_SHARE_OF_ROWS, _SHARE_OF_COLS, _SHARE_OF_NONZEROS = 0.4, 0.3, 0.19
_GREEDY_PASSES, _UNMET, _IN_USE = 3, 1.0001, 1e4
# Rows that are covered this many times over, and columns this many times too dear, stay out.
_SLACK = 1.5
# What is left of a row's claim to a place, one round after it had a dual or was violated.
_FADING = 0.7


class Budget(NamedTuple):
    """The fixed size of a working set."""

    rows: int | None  # None for all
    cols: int
    entries: int


class Screening(NamedTuple):
    """What screening keeps between rounds, for each row of the covering LP."""

    greedy: InLanes  # duals under which every row has a column that nearly breaks even
    claim: InLanes


class Selection(NamedTuple):
    """One round's working set."""

    rows: Subset | None
    cols: Subset
    start: Point
    appeal: InLanes  # 1 for what breaks even at the duals, and more for what should enter
    enough: Flag  # whether it holds nearly all that the point wants
    screening: Screening | None


def budget_for(task: LinearTask, lanes: int) -> Budget | None:
    """Size the working set. None where one would not pay."""
    matrix = task.pack or task.cover
    if task.is_mixed or not isinstance(matrix, SparseOperator) or matrix.entries < _MIN_NONZEROS:
        return None
    (rows, cols), entries = matrix.shape, matrix.entries
    # Longer columns serve more rows each, so fewer are needed.
    width = int(max(rows * (0.5 + 2.5 * (cols / entries) ** 0.5), cols // 20, 64))
    if 2 * width <= cols:
        return Budget(None, width, int(1.5 * entries * width / cols))
    if entries < _MIN_SCREENED_NONZEROS or lanes > _MAX_SCREENED_MEMBERS:
        return None
    of_rows, of_cols = _as_covering(task, _SHARE_OF_ROWS, _SHARE_OF_COLS)
    sizes = max(1, int(of_rows * rows)), max(1, int(of_cols * cols))
    return Budget(*sizes, int(_SHARE_OF_NONZEROS * entries))


def _as_covering(task: LinearTask, of_rows: Side, of_cols: Side) -> tuple[Side, Side]:
    """Turn the task's rows and columns into those of the covering LP, or back."""
    return (of_cols, of_rows) if task.maximize else (of_rows, of_cols)


def _covering_matrix(task: LinearTask) -> Operator:
    return task.cover or task.pack.T  # type: ignore[union-attr]


def first_screening(task: LinearTask, lanes: int) -> Screening:
    """Find feasible duals, each of which is held by a nearly tight column."""
    by_column, (demand, cost) = _covering_matrix(task).T, _as_covering(task, task.b, task.c)
    demand = xp.where(_as_covering(task, task.row_weight, task.col_weight)[0] > 0, demand, 0)

    def one_pass(_: Array, y: PerRow) -> PerRow:
        return scale_to_fit(by_column, divide(by_column.matvec(y), cost), y)

    greedy = fori_loop(0, _GREEDY_PASSES, one_pass, widen(divide(1, demand), lanes))
    return Screening(greedy, xp.zeros_like(greedy))


def priced_columns(
    task: LinearTask, budget: Budget, point: Point, active: LaneMask, rounds: Count
) -> Selection:
    At_y = task.matrix.rmatvec(point.y)
    appeal = divide(task.c, At_y, 2.0) if task.maximize else divide(At_y, task.c, 2.0)
    score = _score(task.c, point.x, appeal, 1e-6, active & (task.col_weight > 0))
    enough = ((score > 1).sum() <= 2 * budget.cols) | (rounds < 2)
    return Selection(None, _best(score, budget.cols), point, appeal, enough, None)


def screened(
    task: LinearTask, budget: Budget, point: Point, past: Screening, active: LaneMask, rounds: Count
) -> Selection:
    """Choose the rows that have or lately had a dual or a violation, and the columns they price."""
    cover, (y, x) = _covering_matrix(task), _as_covering(task, point.y, point.x)
    demand, cost = _as_covering(task, task.b, task.c)
    row_is_live, col_is_live = _as_covering(task, task.row_weight > 0, task.col_weight > 0)
    height, width = _as_covering(task, budget.rows or 0, budget.cols)
    is_cold = total(demand * y) == 0
    lack = xp.where(is_cold, 1, divide(demand, cover.matvec(x), xp.inf))
    is_violated, has_dual = row_is_live & (lack > _UNMET), y > 0
    claim = xp.maximum(_FADING * past.claim, (is_violated | has_dual).astype(y.dtype))
    value = demand * past.greedy
    weight = xp.minimum(xp.sqrt(value * divide(len(demand), total(value))), 10)
    score = xp.where(_SLACK * lack > 1, xp.minimum(lack, 1) * weight, 0)
    score = score + 100 * (claim + has_dual.astype(y.dtype))
    rows = _best(xp.where(row_is_live & active, score, 0).max(1), height)

    guess = xp.where(is_cold | (is_violated & ~has_dual), past.greedy, y)
    appeal = divide(cover.rmatvec(xp.where(rows.place[:, None] >= 0, guess, 0)), cost, 2.0)
    score = _score(cost, x, appeal, 1e-3 / len(cost), active & col_is_live)
    cols = _best(xp.where(_SLACK * score > 1, score, 0), width)
    # What the first rounds leave violated is soon covered by the columns that they bring in.
    wanted = ((has_dual | (is_violated & (rounds > 1))) & active).any(1).sum()
    enough = (wanted <= height) & ((score == _IN_USE).sum() <= width)
    start_y, start_x = _as_covering(task, xp.where(is_cold, guess, y), x)
    chosen = _as_covering(task, rows, cols)
    return Selection(
        *chosen, Point(start_x, start_y), appeal, enough, Screening(past.greedy, claim)
    )


def _score(cost: PerCol, x: PerCol, appeal: PerCol, least_share: float, allowed: Array) -> Array:
    """Rank first what any member uses, and then what appeals most to one."""
    in_use = cost * x > least_share * total(cost * x)
    score = xp.where(in_use, _IN_USE, xp.minimum(appeal, 1e3))
    return xp.where(allowed & (score > 0), score, 0).max(1)


def _best(score: Array, places: int) -> Subset:
    """Select those with the best positive scores."""
    score = xp.where(score > 0, score, 0).astype(xp.float32)
    least = kth_largest(score, places)
    above, tied = score > least, (score == least) & (least > 0)
    return Subset.of(above | tied & (xp.cumsum(tied) <= places - above.sum()), places)
