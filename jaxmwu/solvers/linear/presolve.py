"""Settling zeros and infinities before the steps, and restoring them in the answer.

A row of capacity 0 forces its variables to 0. A variable that costs nothing and is in no
packing row covers its rows for free. Both are found by products, so shapes do not change.
"""

from __future__ import annotations

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.linalg.lanes import anywhere, divide, huge, join, rounding_pad, struct, total
from jaxmwu.linalg.operator import Operator
from jaxmwu.problems.solution import Status
from jaxmwu.solvers.certificate import UNDECIDED, Certificate, verdict_where
from jaxmwu.solvers.linear.repair import scale_to_cover, top_up
from jaxmwu.solvers.linear.task import LinearTask, Point, stack


@struct
class Presolved:
    """A task, and what was taken out of it. Arrays of an absent kind of row have no rows."""

    task: LinearTask
    c: Array
    demand: Array
    closed: Array  # packing rows of capacity 0
    blocked: Array  # their variables
    free_upper: Array  # the upper bounds of free variables, 0 for the others
    hopeless: Array  # covering rows that no point covers
    endless: Array  # variables along which the objective grows without limit

    @property
    def maximize(self) -> bool:
        return self.task.maximize


def presolve(
    pack: Operator | None,
    capacity: Array,
    cover: Operator | None,
    demand: Array,
    c: Array | None,
    upper: Array | None,
    maximize: bool,
    start: Point | None,
) -> Presolved:
    stretch, cols = c is None, stack(pack, cover).shape[1]
    zero = jnp.zeros((cols, 1), demand.dtype)
    c = zero if c is None else c
    room = zero + jnp.inf if upper is None else upper

    closed, pack_weight = capacity == 0, divide(1, capacity)
    blocked, usage = zero > 0, zero
    if pack is not None:
        blocked = _if_any(closed, pack.T, closed.astype(c.dtype)) > 0
        usage = pack.rmatvec(pack_weight)
    room = jnp.where(blocked, 0, room)
    unpacked = (usage == 0) & (room > 0)
    endless = unpacked & (c > 0) & (room == jnp.inf) & maximize
    free_upper = jnp.where(unpacked & ((c == 0) | maximize), room, 0)

    hopeless, open_demand, service = demand < 0, demand, zero
    if cover is not None:
        enough = demand * (1 - rounding_pad(c) / 3)
        hopeless = cover.careful_matvec(jnp.minimum(room, huge(c))) < enough
        for_free = _if_any(free_upper > 0, cover, jnp.minimum(free_upper, huge(c)))
        open_demand = jnp.where(for_free >= enough, 0, demand)
        service = cover.rmatvec(divide(1, open_demand))

    # With an endless variable only feasibility is left to decide.
    gain = jnp.where((room == 0) | anywhere(endless), 0, c)
    fixed = unpacked & (room < jnp.inf) & maximize
    useful = ((service > 0) | ((gain > 0) & maximize)) & (room > 0) & ~(unpacked & maximize)
    b = join(jnp.where(pack_weight > 0, capacity, 0), open_demand)
    task = LinearTask(
        pack=pack,
        cover=cover,
        b=b,
        c=gain,
        upper=room if upper is not None or (pack is not None and cover is not None) else None,
        row_weight=divide(1, b),
        col_weight=jnp.where(useful, divide(1, usage + service), 0),
        settled_x=jnp.where(fixed, room, 0),
        start=Point(zero, 0 * b),
        verdict=verdict_where(anywhere(hopeless), Status.INFEASIBLE),
        maximize=maximize,
        stretch=False,
    )
    if stretch:
        task = _with_stretch(task, service)
    if start is not None:
        x = join(start.x, task.start.x[cols:])
        task = replace(task, start=task.admissible(Point(x, start.y)))
    else:
        task = replace(task, start=task.admissible(task.start))
    return Presolved(task, c, demand, closed, blocked, free_upper, hopeless, endless)


def _if_any(needed: Array, matrix: Operator, x: Array) -> Array:
    """`matrix x`, where `x` is usually all zero."""
    shape = jax.eval_shape(matrix.careful_matvec, x)
    return lax.cond(
        needed.any(), lambda: matrix.careful_matvec(x), lambda: jnp.zeros(shape.shape, x.dtype)
    )


def _with_stretch(task: LinearTask, service: Array) -> LinearTask:
    """Add the stretch as a variable, in units where it is near 1 whatever the capacities are."""
    assert task.pack is not None and task.upper is not None
    pack_weight = task.row_weight[: task.pack_rows]
    usage = task.pack.rmatvec(pack_weight)
    live = task.col_weight > 0
    covering_rows = total((task.demand > 0).astype(usage.dtype))
    packing_rows = total((task.capacity > 0).astype(usage.dtype))
    usage_per_service = divide(
        total(jnp.where(live, usage * divide(1, service), 0)), total(live * 1.0)
    )
    unit = divide(covering_rows * usage_per_service, packing_rows)
    unit = jnp.where(unit > 0, unit, 1)
    b = join(task.capacity * unit, task.demand)
    one = jnp.ones((1, 1), usage.dtype)
    return replace(
        task,
        b=b,
        c=join(0 * task.c, unit[None]),
        upper=join(task.upper, one * jnp.inf),
        row_weight=divide(1, b),
        col_weight=join(
            jnp.where(live, divide(1, usage / unit + service), 0),
            divide(total(live * 1.0), covering_rows, 1.0)[None],
        ),
        settled_x=join(task.settled_x, 0 * one),
        start=Point(join(task.start.x, 0 * one), task.start.y),
        stretch=True,
    )


def restore(presolved: Presolved, best: Certificate, status: Array) -> tuple[Certificate, Array]:
    """The answer to the problem as it was posed, with witnesses."""
    task, x, y = presolved.task, best.primal["x"], best.dual["y"]
    y_pack, y_cover = y[: task.pack_rows], y[task.pack_rows :]
    infeasible = status == int(Status.INFEASIBLE)
    if task.cover is not None:
        at_once = task.verdict != UNDECIDED
        y_cover = jnp.where(at_once, presolved.hopeless * divide(1, presolved.demand), y_cover)
        y_pack = jnp.where(at_once, 0, y_pack)
        x = _cover_for_free(presolved, task.cover, x)
    if task.pack is not None:
        gain = jnp.where(infeasible, 0, presolved.c if task.maximize else -presolved.c)
        y_pack = _price_closed_rows(presolved, task.pack, gain, y_pack, y_cover)
    unbounded = anywhere(presolved.endless) & (status == int(Status.SOLVED))
    x = jnp.where(presolved.endless & unbounded, jnp.maximum(x, 1), x)
    # While feasibility is open, an endless variable leaves nothing bounded.
    bound = jnp.where(anywhere(presolved.endless), jnp.inf, best.bound)
    objective = jnp.where(anywhere(presolved.endless), total(presolved.c * x), best.objective)
    dual = {"y": jnp.concatenate([y_pack, y_cover])}
    best = best._replace(primal={"x": x}, objective=objective, dual=dual, bound=bound)
    return best, verdict_where(unbounded, Status.UNBOUNDED, status)


def _cover_for_free(presolved: Presolved, cover: Operator, x: Array) -> Array:
    settled = jnp.where(presolved.task.demand > 0, 0, presolved.demand)

    def covered() -> Array:
        free = presolved.free_upper > 0
        seed = jnp.where(free, divide(1, cover.rmatvec(divide(1, settled))), 0)
        alone = top_up(cover, settled, jnp.where(free, x, 0), seed, presolved.free_upper)
        return jnp.maximum(x, alone)

    return lax.cond(jnp.any(settled > 0), covered, lambda: x)


def _price_closed_rows(
    presolved: Presolved, pack: Operator, gain: Array, y_pack: Array, y_cover: Array
) -> Array:
    """Multipliers on rows of capacity 0 cost nothing, so they alone price blocked variables."""

    def priced_rows() -> Array:
        cover = presolved.task.cover
        worth = jnp.maximum(gain, 0) + (0 if cover is None else cover.rmatvec(y_cover))
        worth = jnp.where(presolved.blocked, worth * (1 + 10 * rounding_pad(worth)), 0)
        seed = jnp.where(presolved.closed, divide(1, pack.matvec(divide(1, worth))), 0)
        return y_pack + scale_to_cover(pack.T, worth, seed)

    return lax.cond(jnp.any(presolved.closed), priced_rows, lambda: y_pack)
