"""Presolves zeros and infinities before the steps, and restores them in the answer.

A row of capacity 0 forces its variables to 0. A variable that costs nothing and is in no
packing row covers its rows for free. Both are found by products, so shapes do not change. A
negative cost counts as 0 wherever the variable's best value is plain.
"""

from __future__ import annotations

import dataclasses
from dataclasses import replace
from typing import NamedTuple

from jax import Array

from jaxmwu.engine.certificate import UNDECIDED, Certificate, verdict_where
from jaxmwu.forms.linear.lp import Point, stack
from jaxmwu.forms.linear.repair import scale_to_cover, top_up
from jaxmwu.forms.linear.task import LinearTask
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import absurd, anywhere, count, huge, join, rounding_pad, struct, total
from jaxmwu.linalg.operator import Operator
from jaxmwu.linalg.ops import choose, cond, divide
from jaxmwu.linalg.shapes import ColMask, LaneCount, LaneMask, PerCol, PerRow, RowMask
from jaxmwu.problems.inputs import is_mask
from jaxmwu.problems.solution import Status


class Removed(NamedTuple):
    """What presolve took out. Arrays of an absent kind of row have no rows."""

    c: PerCol
    demand: PerRow
    closed: RowMask  # packing rows of capacity 0
    blocked: ColMask  # their variables
    free_upper: PerCol  # the upper bounds of free variables, 0 for the others
    uncoverable: RowMask  # covering rows that no point covers
    unlimited: ColMask  # variables along which the objective improves without limit
    rebate: PerCol | None  # the negative costs that were set to 0, where `c` may have any sign


@struct
class Presolved(LinearTask):  # a task that restores what presolve removed when it finishes
    removed: Removed = dataclasses.field(kw_only=True)

    def finish(self, best: Certificate, status: LaneCount) -> tuple[Certificate, LaneCount]:
        return _restore(self, best, status)


def presolve(
    pack: Operator | None,
    capacity: PerRow,
    cover: Operator | None,
    demand: PerRow,
    c: PerCol | None,
    upper: PerCol | None,
    maximize: bool,
    start: Point | None,
    signed: bool = False,
) -> Presolved:
    stretch, cols = c is None, stack(pack, cover).shape[1]
    zero = xp.zeros((cols, 1), demand.dtype)
    c = zero if c is None else c
    masked = is_mask(c, maximize, c.dtype)
    c, room = xp.where(masked, 0, c), xp.where(masked, 0, zero + xp.inf if upper is None else upper)

    closed, pack_weight = capacity == 0, divide(1, capacity)
    blocked, usage = zero > 0, zero
    if pack is not None:
        blocked = pack.rmatvec(closed.astype(c.dtype)) > 0
        usage = pack.rmatvec(pack_weight)
    room = xp.where(blocked, 0, room)
    unpacked = (usage == 0) & (room > 0)
    given, rebate, is_mixed = c, None, pack is not None and cover is not None
    unlimited = zero > 0
    if maximize or signed:
        unlimited = unpacked & (room == xp.inf) & (c > 0 if maximize else c < 0)
    if signed:
        rebate = 0 * c if maximize else xp.where(unpacked, xp.minimum(c, 0), 0)
        c = c - rebate if is_mixed else xp.maximum(c, 0)
    welcome = unpacked & (given >= 0 if maximize else c == 0)
    free_upper = xp.where(welcome, room, 0)

    uncoverable, open_demand, service = demand < 0, demand, zero
    if cover is not None:
        enough = demand * (1 - rounding_pad(c) / 3)
        uncoverable = cover.careful_matvec(xp.minimum(room, huge(c))) < enough
        for_free = cover.careful_matvec(xp.minimum(free_upper, huge(c)))
        open_demand = xp.where(for_free >= enough, 0, demand)
        service = cover.rmatvec(divide(1, open_demand))

    # With an unlimited variable only feasibility is left to decide.
    gain = xp.where((room == 0) | anywhere(unlimited), 0, c)
    if pack is None and upper is None:  # only a cost then frees the multipliers from a column
        gain = xp.where(masked, absurd(c), gain)
    fixed = welcome & (room < xp.inf) & maximize
    useful = (service > 0) | (gain > 0 if maximize else gain < 0)
    useful = (room > 0) & (useful & ~welcome if maximize else useful)
    b = join(xp.where(pack_weight > 0, capacity, 0), open_demand)
    task = Presolved(
        pack=pack,
        cover=cover,
        b=b,
        c=gain,
        upper=room if upper is not None or is_mixed else None,
        row_weight=divide(1, b),
        col_weight=xp.where(useful, divide(1, usage + service), 0),
        settled_x=xp.where(fixed, room, 0),
        start=Point(zero, 0 * b),
        verdict=verdict_where(anywhere(uncoverable), Status.INFEASIBLE),
        sense="max" if maximize else "min",
        warm=start is not None,
        signed=signed and is_mixed,
        removed=Removed(given, demand, closed, blocked, free_upper, uncoverable, unlimited, rebate),
    )
    task = _with_stretch(task, service) if stretch else task
    return task.from_start(start or task.start)


def _with_stretch(task: Presolved, service: PerCol) -> Presolved:
    """Add the stretch as a variable, in units where it is near 1 whatever the capacities are."""
    assert task.pack is not None and task.upper is not None
    pack_weight = task.row_weight[: task.pack_rows]
    usage = task.pack.rmatvec(pack_weight)
    live = task.col_weight > 0
    covering_rows = count(task.demand > 0, usage)
    packing_rows = count(task.capacity > 0, usage)
    usage_per_service = divide(
        total(xp.where(live, usage * divide(1, service), 0)), count(live, usage)
    )
    unit = divide(covering_rows * usage_per_service, packing_rows)
    unit = xp.where(unit > 0, unit, 1)
    b = join(task.capacity * unit, task.demand)
    one = xp.ones((1, 1), usage.dtype)
    return replace(
        task,
        b=b,
        c=join(0 * task.c, unit[None]),
        upper=join(task.upper, one * xp.inf),
        row_weight=divide(1, b),
        col_weight=join(
            xp.where(live, divide(1, usage / unit + service), 0),
            divide(count(live, usage), covering_rows, 1.0)[None],
        ),
        settled_x=join(task.settled_x, 0 * one),
        start=Point(join(task.start.x, 0 * one), task.start.y),
        sense="stretch",
    )


def _restore(
    task: Presolved, best: Certificate, status: LaneCount
) -> tuple[Certificate, LaneCount]:
    """Restore the answer to the original problem, with any ray or Farkas certificate."""
    removed, x, y = task.removed, best.primal["x"], best.dual["y"]
    y_pack, y_cover = y[: task.pack_rows], y[task.pack_rows :]
    if task.cover is not None:
        at_once = task.verdict != UNDECIDED
        farkas = 0 * task.capacity, removed.uncoverable * divide(1, removed.demand)
        y_pack, y_cover = choose(at_once, farkas, (y_pack, y_cover))
        x = _cover_for_free(task, task.cover, x)
    if task.pack is not None:
        infeasible = status == int(Status.INFEASIBLE)
        y_pack = _closed_row_duals(task, task.pack, infeasible, y_pack, y_cover)
    best = best._replace(primal={"x": x}, dual={"y": join(y_pack, y_cover)})
    if removed.rebate is not None and task.cover is not None:
        best = _with_rebates(removed, removed.rebate, best)
    elif not task.maximize:
        return best, status
    unlimited = anywhere(removed.unlimited)
    unbounded = unlimited & (status == int(Status.SOLVED))
    # While feasibility is open, an unlimited variable leaves nothing bounded.
    ray = xp.where(removed.unlimited & unbounded, xp.maximum(best.primal["x"], 1), best.primal["x"])
    objective = xp.where(unlimited, total(removed.c * ray), best.objective)
    bound = xp.where(unlimited, xp.inf if task.maximize else -xp.inf, best.bound)
    gross = best.gross
    if gross is not None:
        gross = xp.where(unlimited & (gross >= 0), total(xp.abs(removed.c) * ray), gross)
    best = best._replace(primal={"x": ray}, objective=objective, bound=bound, gross=gross)
    return best, verdict_where(unbounded, Status.UNBOUNDED, status)


def _with_rebates(removed: Removed, rebate: PerCol, best: Certificate) -> Certificate:
    """Fix a variable of negative cost that is in no packing row at its upper bound."""
    taken = (rebate < 0) & (removed.free_upper < xp.inf)
    x = xp.where(taken, removed.free_upper, best.primal["x"])
    earned, pad = total(xp.where(taken, rebate * x, 0)), rounding_pad(x) / 3
    gross = xp.where(anywhere(removed.c < 0), total(xp.abs(removed.c) * x), -1)
    objective, bound = best.objective + earned * (1 - pad), best.bound + earned * (1 + pad)
    return best._replace(primal={"x": x}, objective=objective, bound=bound, gross=gross)


def _cover_for_free(task: Presolved, cover: Operator, x: PerCol) -> PerCol:
    free_upper = task.removed.free_upper
    settled = xp.where(task.demand > 0, 0, task.removed.demand)

    def covered() -> Array:
        free = free_upper > 0
        seed = xp.where(free, divide(1, cover.rmatvec(divide(1, settled))), 0)
        if task.upper is None:
            return xp.maximum(x, scale_to_cover(cover, settled, seed))
        return xp.maximum(x, top_up(cover, settled, xp.where(free, x, 0), seed, free_upper))

    return cond(xp.any(settled > 0), covered, lambda: x)


def _closed_row_duals(
    task: Presolved, pack: Operator, infeasible: LaneMask, y_pack: PerRow, y_cover: PerRow
) -> PerRow:
    """Restore dual feasibility of blocked variables by duals on rows of capacity 0."""
    removed = task.removed

    def priced_rows() -> Array:
        benefit = xp.where(infeasible, 0, xp.maximum(removed.c if task.maximize else -removed.c, 0))
        benefit = benefit + (0 if task.cover is None else task.cover.rmatvec(y_cover))
        benefit = xp.where(removed.blocked, benefit * (1 + 10 * rounding_pad(benefit)), 0)
        seed = xp.where(removed.closed, divide(1, pack.matvec(divide(1, benefit))), 0)
        return y_pack + scale_to_cover(pack.T, benefit, seed)

    return cond(xp.any(removed.closed), priced_rows, lambda: y_pack)
