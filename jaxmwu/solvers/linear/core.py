"""The core of a large LP: the rows and the columns that matter, with few nonzeros between them.

Packing and covering are duals, so one rule serves both. The side that packs (`y` of a covering
LP, `x` of a packing LP) holds the *prices* of *needs*, and the other the *amounts* of *offers*.
Needs are chosen first: those that are priced, unmet or were so lately. Offers are then chosen
by what those needs would pay for them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.linalg.lanes import divide, take, total
from jaxmwu.linalg.operator import Operator
from jaxmwu.linalg.triplets import TripletOperator
from jaxmwu.solvers.linear.repair import scale_to_fit
from jaxmwu.solvers.linear.rounds import Part, in_use
from jaxmwu.solvers.linear.task import LinearTask, Point

# With more, the whole matrix is vectorised over members, and their cores overlap too little.
MOST_MEMBERS = 7
_SHARE_OF_NEEDS, _SHARE_OF_OFFERS, _SHARE_OF_NONZEROS = 0.4, 0.3, 0.125
_BLOCKS = 32
_RUN = 1 << 16  # nonzeros that are searched at a time
_PRICING_PASSES = 3
_UNMET = 1.0001
# Needs that are met this many times over, and offers this many times too dear, stay out.
_SLACK = 1.5
# What is left of a need's claim to a place, one round after it was priced or unmet.
_FADING = 0.7


class _Memory(NamedTuple):
    greedy: Array  # prices under which every need has an offer that nearly breaks even
    claim: Array


class _Chosen(NamedTuple):
    members: Array  # where each chosen one is among all
    filled: Array  # which places of `members` are in use
    place: Array  # where each of all is among the chosen, or -1

    def narrow(self, array: Array) -> Array:
        return jnp.where(self.filled[:, None], take(array, self.members), 0)

    def spread(self, array: Array) -> Array:
        return jnp.where(self.place[:, None] >= 0, take(array, jnp.maximum(self.place, 0)), 0)


@dataclass(frozen=True)
class Core:
    task: LinearTask
    places: Any  # the row and the column of each nonzero
    values: Array | None  # None where all are 1
    first_error: float = 0.3

    def _by_role(self, of_rows: Array, of_cols: Array) -> tuple[Array, Array]:
        """From rows and columns to needs and offers, and back."""
        return (of_cols, of_rows) if self.task.maximize else (of_rows, of_cols)

    @property
    def _cover(self) -> Operator:
        """Needs by offers."""
        return self.task.cover or self.task.pack.T  # type: ignore[union-attr]

    def begin(self, lanes: int) -> tuple[Point, _Memory]:
        task = self.task
        weight, _ = self._by_role(task.row_weight, task.col_weight)
        need, cost = self._by_role(task.b, task.c)

        def one_pass(_: Array, prices: Array) -> Array:
            return scale_to_fit(self._cover.T, divide(self._cover.rmatvec(prices), cost), prices)

        first = jnp.broadcast_to(jnp.where(weight > 0, divide(1, need), 0), (len(need), lanes))
        greedy = lax.fori_loop(0, _PRICING_PASSES, one_pass, first)
        return task.start, _Memory(greedy, jnp.zeros_like(greedy))

    def choose(self, point: Point, memory: _Memory, active: Array, rounds: Array) -> Part:
        task = self.task
        prices, amounts = self._by_role(point.y, point.x)
        need, cost = self._by_role(task.b, task.c)
        need_live, offer_live = (w > 0 for w in self._by_role(task.row_weight, task.col_weight))
        cold = total(need * prices) == 0

        lack = jnp.where(cold, 1, divide(need, self._cover.matvec(amounts), jnp.inf))
        unmet, priced = need_live & (lack > _UNMET), prices > 0
        claim = jnp.maximum(_FADING * memory.claim, unmet | priced)
        worth = need * memory.greedy
        weight = jnp.sqrt(worth * divide(len(need), total(worth)))
        score = jnp.where(_SLACK * lack > 1, jnp.minimum(lack, 1) * jnp.minimum(weight, 10), 0)
        score = jnp.where(need_live, score + 100 * claim + 100 * priced, 0)
        needs = _best(score, active, _SHARE_OF_NEEDS)

        hoped = jnp.where(cold | (unmet & ~priced), memory.greedy, prices)
        paid = self._cover.rmatvec(jnp.where(needs.place[:, None] >= 0, hoped, 0))
        appeal = divide(paid, cost, 2.0)
        used = in_use(cost, amounts, 1e-3 / len(cost))
        score = jnp.where(used, 1e4, jnp.where(_SLACK * appeal > 1, jnp.minimum(appeal, 1e3), 0))
        offers = _best(jnp.where(offer_live, score, 0), active, _SHARE_OF_OFFERS)

        rows, cols = (offers, needs) if task.maximize else (needs, offers)
        matrix, fits = self._between(rows, cols)
        start = Point(*self._by_role(jnp.where(cold, hoped, prices), amounts)[::-1])
        small = _restricted(task, matrix, rows, cols, start, appeal)

        def spread(solved: Point) -> Point:
            return Point(cols.spread(solved.x), rows.spread(solved.y))

        # What the first rounds leave unmet is soon met by the offers that they bring in.
        wanted = ((priced | (unmet & (rounds > 1))) & active).any(1).sum()
        enough = fits & (wanted <= len(needs.members))
        enough &= (used & active).any(1).sum() <= len(offers.members)
        return Part(small, spread, enough, _Memory(memory.greedy, claim))

    def _between(self, rows: _Chosen, cols: _Chosen) -> tuple[TripletOperator, Array]:
        """The nonzeros of the chosen rows and columns, and whether nearly all of them fit."""
        row_of, col_of = self.places
        block = int(_SHARE_OF_NONZEROS * len(row_of)) // _BLOCKS
        row_in, col_in = rows.place >= 0, cols.place >= 0

        def inside(entry: Array) -> Array:
            return take(row_in, take(row_of, entry)) & take(col_in, take(col_of, entry))

        entry, count = _positions(inside, len(row_of), _BLOCKS * block)
        entry = entry.reshape(_BLOCKS, block)
        filled = (jnp.arange(entry.size).reshape(entry.shape) < count)[..., None]
        one = jnp.ones((), self.task.b.dtype)
        matrix = TripletOperator(
            jnp.maximum(take(rows.place, take(row_of, entry)), 0),
            jnp.maximum(take(cols.place, take(col_of, entry)), 0),
            jnp.where(filled, one if self.values is None else take(self.values, entry), 0),
            jnp.minimum(-(-count // block), _BLOCKS),
            (len(rows.members), len(cols.members)),
        )
        return matrix, count <= 1.5 * entry.size


def _positions(holds: Callable[[Array], Array], among: int, size: int) -> tuple[Array, Array]:
    """The first `size` numbers below `among` for which something holds, and how many there are."""

    def add_run(run: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        found, count = carry
        numbers = (run * _RUN + jnp.arange(_RUN)).astype(jnp.int32)
        mask = holds(jnp.minimum(numbers, among - 1)) & (numbers < among)
        rank = count + jnp.cumsum(mask, dtype=jnp.int32)
        return found.at[jnp.where(mask, rank - 1, size)].set(numbers, mode="drop"), rank[-1]

    return lax.fori_loop(0, -(-among // _RUN), add_run, (jnp.zeros(size, jnp.int32), jnp.int32(0)))


def _best(score: Array, active: Array, share: float) -> _Chosen:
    """Those with the best positive scores for any active member, in their own order."""
    score = jnp.where(active, score, 0).max(1)
    size = max(1, int(share * len(score)))
    top, index = lax.top_k(score, size)
    chosen = jnp.zeros(len(score), bool).at[index].set(top > 0)
    members, count = _positions(partial(take, chosen), len(chosen), size)
    place = jnp.where(chosen, jnp.cumsum(chosen, dtype=jnp.int32) - 1, -1)
    return _Chosen(members, jnp.arange(size) < count, place)


def _restricted(
    task: LinearTask,
    matrix: TripletOperator,
    rows: _Chosen,
    cols: _Chosen,
    start: Point,
    appeal: Array,
) -> LinearTask:
    """Needs that no chosen offer can meet wait for the repair on the whole matrix."""
    b, c = rows.narrow(task.b), cols.narrow(task.c)
    upper = None if task.upper is None else cols.narrow(task.upper)
    settled_x = jnp.zeros_like(c)
    if not task.maximize:
        reach = jnp.full_like(c, 1e30) if upper is None else jnp.minimum(upper, 1e30)
        b = jnp.where(matrix.matvec(reach) >= b, b, 0)
    row_weight = divide(1, b)
    col_weight = divide(1, matrix.rmatvec(row_weight))
    if not task.maximize:
        col_weight *= jnp.clip(cols.narrow(appeal), 0.1, 1) ** 2
    else:
        if upper is not None:
            settled_x = jnp.where((col_weight == 0) & (upper < jnp.inf), upper, 0)
        c = jnp.where((col_weight > 0) | (settled_x > 0), c, 0)
    small = replace(
        task,
        pack=matrix if task.maximize else None,
        cover=None if task.maximize else matrix,
        b=b,
        c=c,
        upper=upper,
        row_weight=row_weight,
        col_weight=col_weight,
        settled_x=settled_x,
    )
    return replace(small, start=small.admissible(Point(cols.narrow(start.x), rows.narrow(start.y))))
