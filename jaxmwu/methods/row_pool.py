"""Solves LPs with a separation oracle by row generation, in a pool of fixed size.

One step solves the LP of the pool, which gives the bound, and separates at a point between
that LP's solution and the best feasible one. Either that point is feasible and much of the gap
closes, or the rows that it misses replace idle ones.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from jax import Array
from jaxtyping import Bool

from jaxmwu.engine.certificate import Certificate
from jaxmwu.engine.loop import Method
from jaxmwu.engine.members import each_member
from jaxmwu.engine.progress import Criteria, Progress
from jaxmwu.forms.linear.lp import Point
from jaxmwu.forms.rows.cuts import PairTask
from jaxmwu.forms.rows.task import Proposal, Rows, RowTask, Separation, fingerprint
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.ops import choose, cond, take
from jaxmwu.linalg.shapes import Count, Flag, Number, PerEdge, PerLane, PerLimit
from jaxmwu.methods.pair_flows import level_cuts, solve_flows
from jaxmwu.methods.primal_dual import PrimalDual
from jaxmwu.methods.two_sided import TwoSided

_FIRST_STEPS, _MORE_STEPS, _MAX_STEPS = 40, 4, 2000
# The pool's LP is solved to this share of the gap.
_MASTER_SHARE = 0.1
# The point to separate lies this far towards the best feasible one, and is this share of the
# gap larger, so that rows which it barely misses do not hold up the feasible side.
_INWARD, _INFLATION = 0.15, 0.1
# A sparse point loses the edges below this share of the inflation.
_DROPPED = 0.2
# The two-sided update, for badly scaled data, gets two turns in three, of this many rounds.
_TURN = 50
# A first guess counts if its estimated gap is below this, and is enlarged by this share of eps.
_USEFUL_ERROR, _GUESS_INFLATION = 0.05, 0.5


class State(NamedTuple):  # the pool, and the master LP's iterate
    rows: Rows
    idle: PerLimit
    point: Point
    latest: Proposal
    rounds: Count
    error: Number
    eps: Number
    found_rows: Flag
    guess: PerEdge  # a nearly feasible point to try in the second round; or zeros


@dataclass(frozen=True)
class RowPool(Method[RowTask, State]):
    """Row generation: each step solves the pool's LP, and adds the most violated rows."""

    block = 1
    default_max_steps = 3000
    least_steps = 1

    def init(self, task: RowTask, eps: PerLane) -> State:
        return each_member(self._first_state, task, eps)

    def _first_state(self, task: RowTask, eps: Number) -> State:
        size = task.pool_size
        x, y = task.first_point(), xp.zeros(size, eps.dtype)
        point = Point(0 * x, y)
        if task.start is not None and task.detail in task.start:
            rows = task.checked(task.start[task.detail][:size].T)
            point = Point(task.start["x"], xp.maximum(task.start["y"][:size], 0))
        else:
            record, need = task.first_rows()
            spare = size - len(need)
            rows = Rows(xp.pad(record, ((0, 0), (0, spare))), xp.pad(need, (0, spare)))
        guess = 0 * x
        if isinstance(task, PairTask):
            rows, point, guess = _guessed(task, eps, rows, point)
        latest = Proposal(x, rows, y, 0 * eps, 0 * rows.record[:, 0], eps < 0)
        return State(rows, y, point, latest, xp.int32(0), 1 + 0 * eps, eps, eps < 0, guess)

    def step(self, task: RowTask, state: State) -> State:
        listed = task.listed(state.rows, state.point)

        steps = xp.minimum(_FIRST_STEPS + _MORE_STEPS * state.rounds, _MAX_STEPS) // 20 * 20
        eps = xp.maximum(state.eps / 3, _MASTER_SHARE * xp.minimum(state.error, 0.3))
        found, is_first = Progress.blank(listed, len(steps)), state.rounds % (3 * _TURN) < _TURN
        for master, turn in ((PrimalDual(task.dense_rows), is_first), (TwoSided(), ~is_first)):
            found = master.run(listed, Criteria(eps, xp.where(turn, steps, -1)), found)
        state = state._replace(point=Point(found.best.primal["x"], found.best.dual["y"]))
        return each_member(_separate_and_admit, task, state, found.best.bound)

    def propose(self, task: RowTask, state: State) -> Proposal:
        return state.latest

    def review(self, task: RowTask, state: State, best: Certificate) -> State:
        return state._replace(error=xp.minimum(best.error, 1))


def _guessed(task: PairTask, eps: Number, rows: Rows, point: Point) -> tuple[Rows, Point, PerEdge]:
    """Guess rows from the pairs' flows, unless there is a start or contraction is faster."""
    wanted = ~((point.y > 0).any() | task.prefers_sparse_points()) & (task.plenty() > 0)
    flows = solve_flows(task, eps, wanted)

    def from_flows() -> tuple[Rows, Point, PerEdge]:
        x = xp.maximum(flows.width - task.base(), 0)
        cuts, y = level_cuts(task, flows.potential, len(point.y))
        return cuts, Point(x, y), x * (1 + _GUESS_INFLATION * eps)

    return cond(flows.error < _USEFUL_ERROR, from_flows, lambda: (rows, point, 0 * point.x))


def _separate_and_admit(task: RowTask, state: State, bound: Number) -> State:
    (x, y), best, first = state.point, state.latest.x, state.rounds == 0
    # While the best point is far costlier than the bound, even a small share of it would be too.
    inward = _INWARD * xp.minimum(1, bound / xp.maximum((task.cost * best).sum() - bound, 1e-30))
    inflation = _INFLATION * xp.minimum(state.error, 0.3)
    # What was dropped may be missed, so a sparse point is tried only while it finds new rows.
    sparse = task.prefers_sparse_points() & state.found_rows
    query = xp.where(sparse, x * (x >= _DROPPED * inflation * x.max()), x + inward * (best - x))
    query = query * (1 + inflation)
    query = xp.where((state.rounds == 1) & (state.guess > 0).any(), state.guess, query)
    query = xp.where(first, best, xp.minimum(query, task.first_point()))
    found, best = task.examine(query, best, hasty=True)
    uncoverable = choose(first, task.uncoverable(found), state.latest[-2:])
    latest = Proposal(best, state.rows, y, bound, *uncoverable)
    rows, idle, replaced = _admit(state.rows, y, xp.where(y > 0, 0, state.idle + 1), found)
    point = Point(x, xp.where(replaced, 0, y))
    later = state._replace(rounds=state.rounds + 1, found_rows=first | replaced.any())
    return later._replace(rows=rows, idle=idle, point=point, latest=latest)


def _admit(
    rows: Rows, y: PerLimit, idle: PerLimit, found: Separation
) -> tuple[Rows, PerLimit, Bool[Array, " rows"]]:
    """Replace the rows that matter least by new rows that are violated."""
    keys = fingerprint(found.rows.record)
    known = ((keys[:, None] == fingerprint(rows.record)) & (rows.need > 0)).any(1)
    repeated = xp.tril(keys[:, None] == keys, -1).any(1)
    # Without any row, the pool's LP has nothing to start from.
    wanted = (found.cover < xp.where((rows.need > 0).any(), 1, xp.inf)) & ~known & ~repeated
    worst_first = xp.argsort(xp.where(wanted, found.cover, xp.inf))
    importance = xp.where(rows.need > 0, xp.where(y > 0, y * rows.need, -idle), -xp.inf)
    rank = xp.argsort(xp.argsort(importance))
    replaced = rank < xp.minimum(wanted.sum(), len(y) // 4)
    source = take(worst_first, xp.minimum(rank, len(worst_first) - 1))
    new = Rows(take(found.rows.record.T, source).T, take(found.rows.need, source))
    return choose(replaced, new, rows), xp.where(replaced, 0, idle), replaced
