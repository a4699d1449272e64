"""The few columns of a wide LP that matter.

A basic solution uses at most one column for each row. The working set holds the columns that are
in use, and those that the multipliers price best for any open member.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.linalg.lanes import divide, take
from jaxmwu.linalg.pattern import Pattern
from jaxmwu.linalg.sparse import SparseOperator
from jaxmwu.linalg.traced_layout import layout_of_runs, spread_runs, trace_layout
from jaxmwu.solvers.linear.repair import scale_to_cover, scale_to_fit
from jaxmwu.solvers.linear.rounds import Part, in_use
from jaxmwu.solvers.linear.task import LinearTask, Point

_LEAST_NONZEROS = 3000
_PRICING_PASSES = 3
# Tables may be this much larger than the working set, as steps skip the slots that no row uses.
_PADDING = 8


@dataclass(frozen=True)
class Budget:
    """The fixed size of the working set."""

    cols: int
    nonzeros: int
    longest_row: int
    longest_col: int


def budget_for(pattern: Pattern | None) -> Budget | None:
    """None where a working set would not pay."""
    if pattern is None or len(pattern.rows) < _LEAST_NONZEROS:
        return None
    rows, cols = pattern.shape
    # Longer columns serve more rows each, so fewer of them are needed.
    kept = int(max(rows * (0.5 + 2.5 * (cols / len(pattern.rows)) ** 0.5), cols // 20, 64))
    if 2 * kept > cols:
        return None
    longest_row, longest_col = pattern.longest
    nonzeros = int(1.15 * len(pattern.rows) * kept / cols) + longest_col
    # A row that overflows this loses entries, which can slow a round but not falsify it.
    longest_row = min(longest_row, 3 * longest_row * kept // cols + 16)
    return Budget(kept, nonzeros, longest_row, longest_col)


@dataclass(frozen=True)
class WorkingSet:
    task: LinearTask
    columns: Any  # `Pattern.columns`
    values: Array | None  # None where all are 1
    budget: Budget
    warm: bool

    @property
    def first_error(self) -> float:
        """Greedy prices seldom find a tiny share of the columns at once."""
        return 0.3 if not self.warm and len(self.task.c) > 16 * self.budget.cols else 0.0

    def begin(self, lanes: int) -> tuple[Point, None]:
        start = self.task.start
        return start if self.warm else start._replace(y=_greedy_prices(self.task)), None

    def choose(self, point: Point, memory: None, active: Array, rounds: Array) -> Part:
        task, budget = self.task, self.budget
        appeal = _appeal(task, point.y)
        chosen, wanted = _choose_columns(task, point, appeal, active, budget)
        small, kept = _restrict(task, point, appeal, chosen, self.columns, self.values, budget)

        def spread(solved: Point) -> Point:
            return solved._replace(x=_spread(solved.x, chosen, kept, len(task.c)))

        return Part(small, spread, (wanted <= 2 * kept.sum()) | (rounds < 2), None)


def _greedy_prices(task: LinearTask) -> Array:
    """Feasible multipliers under which every row has a column that is nearly tight."""

    def one_pass(_: Array, y: Array) -> Array:
        if task.pack is not None:
            return scale_to_cover(task.pack.T, jnp.where(task.col_weight > 0, task.c, 0), y)
        assert task.cover is not None
        return scale_to_fit(task.cover.T, divide(task.cover.rmatvec(y), task.c), y)

    lanes = max(task.c.shape[1], task.col_weight.shape[1], task.row_weight.shape[1])
    first = jnp.broadcast_to(task.row_weight, (len(task.b), lanes))
    return lax.fori_loop(0, _PRICING_PASSES, one_pass, first)


def _appeal(task: LinearTask, y: Array) -> Array:
    """1 for a column that breaks even at these prices, and more for one that should enter."""
    price = task.matrix.rmatvec(y)
    return divide(task.c, price, 2.0) if task.maximize else divide(price, task.c, 2.0)


def _choose_columns(
    task: LinearTask, point: Point, appeal: Array, active: Array, budget: Budget
) -> tuple[Array, Array]:
    """The best columns, best first, and how many are in use or priced to enter."""
    score = jnp.where(task.col_weight > 0, jnp.minimum(appeal, 1e3), 0)
    score = jnp.where(in_use(task.c, point.x, 1e-6) | (task.settled_x > 0), 1e4, score)
    score = jnp.where(active, score, 0).max(1)
    return lax.top_k(score, budget.cols)[1], (score > 1).sum()


def _restrict(
    task: LinearTask,
    point: Point,
    appeal: Array,
    chosen: Array,
    columns: Any,
    values: Array | None,
    budget: Budget,
) -> tuple[LinearTask, Array]:
    """The task on the chosen columns, and which of them fit the budget of nonzeros."""
    starts, row_of, entry_of = columns
    lengths = take(jnp.diff(starts), chosen)
    kept = jnp.cumsum(lengths) <= budget.nonzeros
    lengths = jnp.where(kept, lengths, 0)
    col, rank = spread_runs(lengths, budget.nonzeros)
    filled = rank < take(lengths, col)
    place = jnp.where(filled, take(take(starts, chosen), col) + rank, 0)
    num_rows = len(task.b)
    row = take(row_of, place)
    listed = jnp.where(filled, row, num_rows)
    by_row = trace_layout(listed, col, num_rows, budget.longest_row, _PADDING)
    in_order = jnp.arange(budget.nonzeros, dtype=jnp.int32)
    first = jnp.cumsum(lengths, dtype=jnp.int32) - lengths
    by_col = layout_of_runs(first, lengths, row, in_order, budget.longest_col, _PADDING)
    ones = jnp.ones((budget.nonzeros, 1), task.b.dtype)
    stored = ones if values is None else take(values, take(entry_of, place))
    matrix = SparseOperator.of((by_row, by_col), stored, (num_rows, budget.cols))

    def narrow(array: Array) -> Array:
        return jnp.where(kept[:, None], take(array, chosen), 0)

    b = task.b
    upper = None if task.upper is None else narrow(task.upper)
    if task.cover is not None:
        # A row that the chosen columns cannot cover waits for the repair on the whole matrix.
        room = narrow(task.col_weight) > 0
        reach = jnp.where(room, 1e30 if upper is None else jnp.minimum(upper, 1e30), 0)
        b = jnp.where(matrix.matvec(reach.astype(b.dtype)) >= b, b, 0)
    small = replace(
        task,
        pack=None if task.pack is None else matrix,
        cover=None if task.cover is None else matrix,
        b=b,
        c=narrow(task.c),
        upper=upper,
        row_weight=divide(1, b),
        col_weight=narrow(task.col_weight) * jnp.clip(narrow(appeal), 0.1, 1) ** 2,
        settled_x=narrow(task.settled_x),
        start=Point(narrow(point.x), jnp.where(b > 0, point.y, 0)),
    )
    return small, kept


def _spread(x: Array, chosen: Array, kept: Array, cols: int) -> Array:
    """Values of the chosen columns, at their places among all columns."""
    order = jnp.argsort(chosen)
    everyone = jnp.arange(cols, dtype=chosen.dtype)
    found = jnp.minimum(jnp.searchsorted(take(chosen, order), everyone), len(chosen) - 1)
    source = take(order, found)
    present = (take(chosen, source) == everyone) & take(kept, source)
    return jnp.where(present[:, None], take(x, source), 0)
