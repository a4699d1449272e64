"""The default method for LPs with an oracle for rows: a fixed-size pool on the fast solver.

One step solves the LP of the pool, which gives the bound, and separates at a point between
that LP's solution and the best feasible one. Either that point is feasible and much of the gap
closes, or the rows that it misses replace idle ones.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxmwu.linalg.lanes import choose, take
from jaxmwu.solvers import driver
from jaxmwu.solvers.certificate import Certificate
from jaxmwu.solvers.driver import Limits, Method
from jaxmwu.solvers.linear.primal_dual import PrimalDual
from jaxmwu.solvers.linear.task import Point
from jaxmwu.solvers.members import each_member
from jaxmwu.solvers.rows.task import Proposal, Rows, RowTask, Separation, fingerprint

_FIRST_STEPS, _MORE_STEPS, _MOST_STEPS = 40, 4, 2000
# The pool's LP is solved to this share of the gap.
_MASTER_SHARE = 0.1
# The point to separate lies this far towards the best feasible one, and is this share of the
# gap larger, so that rows which it barely misses do not hold up the feasible side.
_INWARD, _INFLATION = 0.15, 0.1
# A sparse point loses the edges below this share of the inflation.
_DROPPED = 0.2


class State(NamedTuple):
    rows: Rows
    idle: Array
    point: Point
    latest: Proposal
    rounds: Array
    error: Array
    eps: Array
    found_rows: Array


@dataclass(frozen=True)
class RowPool(Method):
    size: int = 0
    block = 1
    default_max_steps = 3000
    least_steps = 1

    def init(self, task: RowTask, eps: Array) -> State:
        return each_member(self._first_state, task, eps)

    def _first_state(self, task: RowTask, eps: Array) -> State:
        x, y = task.first_point(), jnp.zeros(self.size, eps.dtype)
        point = Point(0 * x, y)
        if task.start is not None and task.start.rows is not None:
            record, y = task.start.rows[: self.size].T, task.start.y[: self.size]
            rows, point = Rows(record, task.need(record)), Point(task.start.x, y)
        else:
            record, need = task.first_rows()
            spare = self.size - len(need)
            rows = Rows(jnp.pad(record, ((0, 0), (0, spare))), jnp.pad(need, (0, spare)))
        latest = Proposal(x, rows, y, 0 * eps, 0 * rows.record[:, 0], eps < 0)
        return State(rows, y, point, latest, jnp.int32(0), 1 + 0 * eps, eps, eps < 0)

    def step(self, task: RowTask, state: State) -> State:
        listed, master = task.listed(state.rows, state.point), PrimalDual(task.dense_rows)
        steps = jnp.minimum(_FIRST_STEPS + _MORE_STEPS * state.rounds, _MOST_STEPS) // 20 * 20
        limits = Limits(
            jnp.maximum(state.eps / 3, _MASTER_SHARE * jnp.minimum(state.error, 0.3)), steps
        )
        blank = driver.blank_progress(master, listed, limits)
        best = driver.run(master, listed, limits, blank, len(steps)).best
        point = Point(best.primal["x"], best.dual["y"])
        return each_member(_separate_and_admit, task, state._replace(point=point), best.bound)

    def propose(self, task: RowTask, state: State) -> Proposal:
        return state.latest

    def review(self, task: RowTask, state: State, best: Certificate) -> State:
        return state._replace(error=jnp.minimum(best.error, 1))


def _separate_and_admit(task: RowTask, state: State, bound: Array) -> State:
    (x, y), best, first = state.point, state.latest.x, state.rounds == 0
    # While the best point is far dearer than the bound, even a small share of it would be too.
    inward = _INWARD * jnp.minimum(1, bound / jnp.maximum((task.cost * best).sum() - bound, 1e-30))
    inflation = _INFLATION * jnp.minimum(state.error, 0.3)
    # What was dropped may be missed, so a sparse point is tried only while it finds new rows.
    sparse = task.prefers_sparse_points() & state.found_rows
    query = jnp.where(sparse, x * (x >= _DROPPED * inflation * x.max()), x + inward * (best - x))
    query = query * (1 + inflation)
    query = jnp.where(first, best, jnp.minimum(query, task.first_point()))
    found, best = task.examine(query, best, hasty=True)
    hopeless = choose(first, task.hopeless(found), state.latest[-2:])
    latest = Proposal(best, state.rows, y, bound, *hopeless)
    rows, idle, replaced = _admit(state.rows, y, jnp.where(y > 0, 0, state.idle + 1), found)
    point = Point(x, jnp.where(replaced, 0, y))
    return State(
        rows, idle, point, latest, state.rounds + 1, state.error, state.eps, first | replaced.any()
    )


def _admit(rows: Rows, y: Array, idle: Array, found: Separation) -> tuple[Rows, Array, Array]:
    """New rows that are missed take the places of the rows that matter least."""
    keys = fingerprint(found.rows.record)
    known = ((keys[:, None] == fingerprint(rows.record)) & (rows.need > 0)).any(1)
    repeated = jnp.tril(keys[:, None] == keys, -1).any(1)
    # Without any row, the pool's LP has nothing to start from.
    wanted = (found.cover < jnp.where((rows.need > 0).any(), 1, jnp.inf)) & ~known & ~repeated
    worst_first = jnp.argsort(jnp.where(wanted, found.cover, jnp.inf))
    worth = jnp.where(rows.need > 0, jnp.where(y > 0, y * rows.need, -idle), -jnp.inf)
    rank = jnp.argsort(jnp.argsort(worth))
    replaced = rank < jnp.minimum(wanted.sum(), len(y) // 4)
    source = worst_first.take(rank, mode="clip")
    new = Rows(take(found.rows.record.T, source).T, take(found.rows.need, source))
    return choose(replaced, new, rows), jnp.where(replaced, 0, idle), replaced
