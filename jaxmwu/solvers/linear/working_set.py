"""Solving on the few columns that matter, and certifying against all of them.

A basic solution of a wide LP uses at most one column for each row. Each round picks the columns
that the multipliers price best for any open member, solves on those, and certifies the result
on the whole matrix. Members that this does not settle go on with all columns.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.linalg.lanes import choose, divide, take, total
from jaxmwu.linalg.pattern import Pattern
from jaxmwu.linalg.sparse import SparseOperator
from jaxmwu.linalg.traced_layout import layout_of_runs, spread_runs, trace_layout
from jaxmwu.solvers import driver
from jaxmwu.solvers.certificate import UNDECIDED
from jaxmwu.solvers.driver import Limits, Method, Progress
from jaxmwu.solvers.linear.repair import scale_to_cover, scale_to_fit
from jaxmwu.solvers.linear.task import LinearTask, Point

_LEAST_NONZEROS = 3000
_MOST_ROUNDS = 12
_ROUND_STEPS = 2000
_PRICING_PASSES = 3
# Tables may be this much larger than the working set, as steps skip the slots that no row uses.
_PADDING = 8
# A round aims at this share of the gap that pricing left after the round before.
_ROUND_TOLERANCE = 0.03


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


class _Round(NamedTuple):
    point: Point
    progress: Progress
    rounds: Array
    enough: Array  # whether the budget has held all the columns that the point wants


def run(
    method: Method,
    task: LinearTask,
    columns: Any,
    values: Array,
    budget: Budget,
    limits: Limits,
    progress: Progress,
    width: int,
    warm: bool,
) -> tuple[Point, Progress]:
    """Rounds on working sets; the point to go on from, and the certificates so far."""

    def unfinished(progress: Progress) -> Array:
        pending = progress.open(limits) & ~progress.reached(limits) & (limits.max_steps > 0)
        return pending & (task.verdict == UNDECIDED)

    # Greedy prices seldom find a tiny share of the columns at once.
    first_error = 0.3 if not warm and len(task.c) > 16 * budget.cols else 0.0

    def one_round(carry: _Round) -> _Round:
        point, progress, rounds, _ = carry
        active = unfinished(progress)
        appeal = _appeal(task, point.y)
        chosen, wanted = _choose_columns(task, point, appeal, active, budget)
        small, kept = _restrict(task, point, appeal, chosen, columns, values, budget)
        error = jnp.where(progress.checked, progress.best.error, first_error)
        eps = jnp.maximum(0.95 * limits.eps, _ROUND_TOLERANCE * jnp.minimum(error, 1))
        steps = jnp.minimum(limits.max_steps - progress.steps, _ROUND_STEPS * (rounds + 1))
        inner = Limits(eps, jnp.where(active, steps, 0))
        found = driver.run(method, small, inner, driver.blank_progress(method, small, inner), width)
        x = _spread(found.best.primal["x"], chosen, kept, len(task.c))
        point = choose(active, task.admissible(Point(x, found.best.dual["y"])), point)
        new = progress.updated(task.certify(point), task.maximize, found.steps)
        enough = (wanted <= 2 * kept.sum()) | (rounds < 2)
        return _Round(point, choose(active, new, progress), rounds + 1, enough)

    def worthwhile(carry: _Round) -> Array:
        return unfinished(carry.progress).any() & (carry.rounds < _MOST_ROUNDS) & carry.enough

    start = task.start if warm else task.start._replace(y=_greedy_prices(task))
    start = Point(*(jnp.broadcast_to(part, (len(part), len(limits.eps))) for part in start))
    first = _Round(start, progress, jnp.int32(0), jnp.array(True))
    point, progress, _, _ = lax.while_loop(worthwhile, one_round, first)
    return point, progress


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
    in_use = task.c * point.x > 1e-6 * total(task.c * point.x)
    score = jnp.where(task.col_weight > 0, jnp.minimum(appeal, 1e3), 0)
    score = jnp.where(in_use | (task.settled_x > 0), 1e4, score)
    score = jnp.where(active, score, 0).max(1)
    return lax.top_k(score, budget.cols)[1], (score > 1).sum()


def _restrict(
    task: LinearTask,
    point: Point,
    appeal: Array,
    chosen: Array,
    columns: Any,
    values: Array,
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
    stored = take(values, take(entry_of, place))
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
