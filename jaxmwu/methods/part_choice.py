"""Which rows and columns of a packing or covering LP matter.

A wide LP keeps all its rows: a basic solution uses at most one column for each. A large one that
is not wide may lose most of its rows too. Packing and covering are duals, so one rule serves both.
The side that packs (`y` of a covering LP, `x` of a packing LP) holds the *prices* of *needs*, and
the other the *amounts* of *offers*. Needs are chosen first: those that are priced, unmet or were
so lately. Offers are then chosen by what those needs would pay for them.
"""

from __future__ import annotations

from typing import NamedTuple, TypeVar

from jax import Array
from jaxtyping import Float

from jaxmwu.forms import matrices
from jaxmwu.forms.linear.lp import Point
from jaxmwu.forms.linear.repair import scale_to_fit
from jaxmwu.forms.linear.task import LinearTask
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import Subset, total, widen
from jaxmwu.linalg.operator import Operator
from jaxmwu.linalg.ops import divide, fori_loop, positions
from jaxmwu.linalg.shapes import Count, Flag, InLanes, LaneMask, PerLane
from jaxmwu.methods.two_sided import rough_point

Side = TypeVar("Side")
PerNeed = Float[Array, "needs lanes"]

_LEAST_NONZEROS = 3000
# With more, the whole matrix is vectorised over members, and their needs overlap too little.
_MOST_MEMBERS_WITHOUT_ROWS = 8
_SHARE_OF_NEEDS, _SHARE_OF_OFFERS, _SHARE_OF_NONZEROS = 0.4, 0.3, 0.19
# One member needs this share of the columns that a batch does.
_SHARE_ALONE = 0.6
_PRICING_PASSES, _PRICING_STEPS = 3, 20
# From this eps on, rougher prices do.
_LOOSE_EPS, _LOOSE_PRICING_STEPS = 5e-3, 6
_UNMET = 1.0001
# Needs that are met this many times over, and offers this many times too dear, stay out.
_SLACK = 1.5
# What is left of a need's claim to a place, one round after it was priced or unmet.
_FADING = 0.7
_IN_USE = 1e4


class Budget(NamedTuple):
    """The fixed size of a part."""

    rows: int | None  # None for all
    cols: int
    entries: int
    first_error: float  # the gap to expect from the first part


class Memory(NamedTuple):
    greedy: PerNeed  # prices under which every need has an offer that nearly breaks even
    claim: PerNeed


class Choice(NamedTuple):
    rows: Subset | None
    cols: Subset
    start: Point
    appeal: InLanes  # 1 for what breaks even at the prices, and more for what should enter
    enough: Flag  # whether the budget holds nearly all that the point wants
    memory: Memory | None


def budget_for(task: LinearTask, lanes: int) -> Budget | None:
    """None where a part would not pay."""
    matrix = task.sparse_matrix
    if matrix is None or matrix.entries < _LEAST_NONZEROS:
        return None
    (rows, cols), entries = matrix.shape, matrix.entries
    # Longer columns serve more rows each, so fewer of them are needed.
    for_each_row = (0.5 + 2.5 * (cols / entries) ** 0.5) * (_SHARE_ALONE if lanes == 1 else 1)
    kept = int(max(rows * for_each_row, cols // 20, 64))
    if 2 * kept <= cols:
        # The first prices seldom find a tiny share of the columns at once.
        first_error = 0.3 if not task.warm and cols > 16 * kept else 0.0
        return Budget(None, kept, int(1.5 * entries * kept / cols), first_error)
    if entries < matrices.LARGE or lanes > _MOST_MEMBERS_WITHOUT_ROWS:
        return None
    of_rows, of_cols = _by_role(task, _SHARE_OF_NEEDS, _SHARE_OF_OFFERS)
    sizes = (max(1, int(size)) for size in (of_rows * rows, of_cols * cols))
    return Budget(next(sizes), next(sizes), int(_SHARE_OF_NONZEROS * entries), 0.3)


def _by_role(task: LinearTask, of_rows: Side, of_cols: Side) -> tuple[Side, Side]:
    """From rows and columns to needs and offers, and back."""
    return (of_cols, of_rows) if task.maximize else (of_rows, of_cols)


def _needs_by_offers(task: LinearTask) -> Operator:
    return task.cover or task.pack.T  # type: ignore[union-attr]


def begin(task: LinearTask, budget: Budget, eps: PerLane) -> tuple[Point, Memory | None]:
    """A few two-sided steps price the columns of a wide LP better than several rounds would."""
    if budget.rows is not None:
        greedy = _greedy_prices(task, len(eps))
        return task.start, Memory(greedy, xp.zeros_like(greedy))
    if task.warm:
        return task.start, None
    steps = xp.where((eps < _LOOSE_EPS).any(), _PRICING_STEPS, _LOOSE_PRICING_STEPS)
    x, y = rough_point(task, len(eps), steps, _PRICING_STEPS)
    # All of this x is positive, and so would claim a place.
    return Point(xp.where(task.c * x * budget.cols > total(task.c * x), x, 0), y), None


def _greedy_prices(task: LinearTask, lanes: int) -> PerNeed:
    """Feasible prices, of which each is held by a nearly tight offer."""
    offers = _needs_by_offers(task).T
    need, cost = _by_role(task, task.b, task.c)
    need = xp.where(_by_role(task, task.row_weight, task.col_weight)[0] > 0, need, 0)

    def one_pass(_: Array, prices: Array) -> Array:
        return scale_to_fit(offers, divide(offers.matvec(prices), cost), prices)

    return fori_loop(0, _PRICING_PASSES, one_pass, widen(divide(1, need), lanes))


def choose_part(
    task: LinearTask,
    budget: Budget,
    point: Point,
    memory: Memory | None,
    active: LaneMask,
    rounds: Count,
) -> Choice:
    if memory is not None:
        return _needs_and_offers(task, budget, point, memory, active, rounds)
    price = task.matrix.rmatvec(point.y)
    appeal = divide(task.c, price, 2.0) if task.maximize else divide(price, task.c, 2.0)
    score = _score(task.c, point.x, appeal, 1e-6, active & (task.col_weight > 0))
    enough = ((score > 1).sum() <= 2 * budget.cols) | (rounds < 2)
    return Choice(None, _best(score, budget.cols), point, appeal, enough, None)


def _score(
    price: InLanes, amount: InLanes, appeal: InLanes, least_share: float, allowed: Array
) -> Float[Array, " all"]:
    """First what any member uses, and then what appeals most to one."""
    in_use = price * amount > least_share * total(price * amount)
    return xp.where(allowed, xp.where(in_use, _IN_USE, xp.minimum(appeal, 1e3)), 0).max(1)


def _best(score: Float[Array, " all"], places: int) -> Subset:
    """Those with the best positive scores."""
    score = xp.where(score > 0, score, 0).astype(xp.float32)
    least = _kth_largest(score, places)
    above, tied = score > least, (score == least) & (least > 0)
    chosen = above | tied & (xp.cumsum(tied, dtype=xp.int32) <= places - above.sum())
    return Subset.of(positions(chosen, places)[0], len(score))


def _kth_largest(score: Float[Array, " all"], k: int) -> Array:
    """Bit by bit, since nonnegative floats are ordered like their bits. XLA sorts slowly."""
    bits = score.view(xp.int32)

    def next_bit(turn: Array, found: Array) -> Array:
        tried = found | xp.int32(1) << (30 - turn).astype(xp.int32)
        return xp.where((bits >= tried).sum() >= k, tried, found)

    return fori_loop(0, 31, next_bit, xp.zeros((), xp.int32)).view(xp.float32)


def _needs_and_offers(
    task: LinearTask, budget: Budget, point: Point, memory: Memory, active: LaneMask, rounds: Count
) -> Choice:
    assert budget.rows is not None
    cover = _needs_by_offers(task)
    prices, amounts = _by_role(task, point.y, point.x)
    need, cost = _by_role(task, task.b, task.c)
    need_live, offer_live = _by_role(task, task.row_weight > 0, task.col_weight > 0)
    need_places, offer_places = _by_role(task, budget.rows, budget.cols)
    cold = total(need * prices) == 0

    lack = xp.where(cold, 1, divide(need, cover.matvec(amounts), xp.inf))
    unmet, priced = need_live & (lack > _UNMET), prices > 0
    claim = xp.maximum(_FADING * memory.claim, unmet | priced)
    worth = need * memory.greedy
    weight = xp.sqrt(worth * divide(len(need), total(worth)))
    score = xp.where(_SLACK * lack > 1, xp.minimum(lack, 1) * xp.minimum(weight, 10), 0)
    score = xp.where(need_live & active, score + 100 * (claim + priced), 0)
    needs = _best(score.max(1), need_places)

    hoped = xp.where(cold | (unmet & ~priced), memory.greedy, prices)
    appeal = divide(cover.rmatvec(xp.where(needs.place[:, None] >= 0, hoped, 0)), cost, 2.0)
    score = _score(cost, amounts, appeal, 1e-3 / len(cost), active & offer_live)
    offers = _best(xp.where(_SLACK * score > 1, score, 0), offer_places)

    # What the first rounds leave unmet is soon met by the offers that they bring in.
    wanted = ((priced | (unmet & (rounds > 1))) & active).any(1).sum()
    enough = (wanted <= need_places) & ((score == _IN_USE).sum() <= offer_places)
    y, x = _by_role(task, xp.where(cold, hoped, prices), amounts)
    rows, cols = _by_role(task, needs, offers)
    return Choice(rows, cols, Point(x, y), appeal, enough, Memory(memory.greedy, claim))
