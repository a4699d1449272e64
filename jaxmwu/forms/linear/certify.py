"""Repairs any iterate of a packing, covering or mixed LP into a feasible point and a true bound."""

from __future__ import annotations

from jax import Array

from jaxmwu.engine.certificate import UNDECIDED, Certificate, certificate, verdict_where
from jaxmwu.forms.linear.lp import LinearLP
from jaxmwu.forms.linear.repair import scale_to_cover, scale_to_fit, scale_to_surely_cover, top_up
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import (
    anywhere,
    fsum,
    join,
    largest,
    priced,
    rounding_pad,
    tiny,
    total,
    ulp,
)
from jaxmwu.linalg.operator import Operator
from jaxmwu.linalg.ops import choose, divide
from jaxmwu.linalg.shapes import ColMask, InLanes, PerCol, PerLane, PerRow
from jaxmwu.problems.solution import Status

# The share by which a ray must win before it counts as proof of infeasibility, in paddings.
_INFEASIBILITY_MARGIN = 20


def packing(task: LinearLP, x: PerCol, y: PerRow) -> Certificate:
    assert task.pack is not None
    capped = _at_upper(task, x)
    load = task.pack.careful_matvec(x) * task.row_weight
    x = task.clipped(scale_to_fit(task.pack, load, x))
    x = _without_vanishing(task, x, 2 * tiny(x))
    objective = _low(total(task.c * x))
    y, bound = _cover_columns(task, task.pack, y, task.c, capped, objective)
    # A sum that has underflowed is no bound.
    bound = xp.where(anywhere(task.c > 0), xp.maximum(_high(bound), _negligible(y)), bound)
    return certificate({"x": x}, objective, {"y": y}, bound, verdict=task.verdict)


def covering(task: LinearLP, x: PerCol, y: PerRow) -> Certificate:
    assert task.cover is not None
    y, bound = _fit_columns(task, task.cover, y, task.c, _at_upper(task, x))
    if task.upper is None:
        x = scale_to_surely_cover(task.cover, task.b, x + _seed(task.col_weight, task.c, x, bound))
    else:
        x = _cover_rows(task, task.cover, x)
    objective = _high(total(task.c * x))
    return certificate({"x": x}, objective, {"y": y}, xp.maximum(bound, 0), verdict=task.verdict)


def mixed(task: LinearLP, x: PerCol, y: PerRow) -> Certificate:
    assert task.pack is not None and task.cover is not None
    pad, cols = rounding_pad(x), task.pack.shape[1]
    capped = _at_upper(task, x)[:cols]
    x = _cover_rows(task, task.cover, _without_vanishing(task, x, _negligible(x))[:cols])
    x = x if task.stretch else _without_needless_costs(task, task.cover, x)
    load = largest(task.pack.careful_matvec(x) * task.row_weight[: task.pack_rows]) * (1 + pad / 2)

    y_pack, y_cover = y[: task.pack_rows], y[task.pack_rows :]
    if task.stretch:
        y_pack = y_pack + _seed(task.row_weight[: task.pack_rows], task.capacity, y_pack, 0 * load)
        y_pack = y_pack * divide(task.c[-1], fsum(task.capacity * y_pack) * (1 + pad))
    pack_terms = task.pack.T.careful_matvec(y_pack) * (1 - pad / 2)
    spent = _high(fsum(task.capacity * y_pack))
    if task.stretch:
        objective = load * task.c[-1]
        y_cover, bound = _fit_columns(task, task.cover, y_cover, pack_terms, capped)
        y = join(y_pack, y_cover)
        return certificate(
            {"x": x}, objective, {"y": y}, xp.maximum(bound, 0), verdict=task.verdict
        )

    objective, violation = total(task.c * x), xp.maximum(load - 1, 0)
    ray_cover, surplus = _fit_columns(task, task.cover, y_cover, pack_terms, capped)
    ray = join(y_pack, ray_cover)
    margin = _INFEASIBILITY_MARGIN * pad * total(task.demand * ray_cover)
    infeasible = (surplus - spent > margin) & (task.verdict == UNDECIDED)
    # The gap of a member with negative costs is not relative to its bound, which may be negative.
    signed = anywhere(task.c < 0) if task.signed else xp.zeros(1, bool)
    gross = xp.where(signed, total(xp.abs(task.c) * x), -1) if task.signed else None
    upper = xp.inf if task.upper is None else task.upper
    if task.maximize:
        if task.signed:
            y_cover = _spare_unpacked(task, task.pack, task.cover, y_cover, capped)
        benefit = task.c + task.cover.T.careful_matvec(y_cover) * (1 + pad / 2)
        y_pack, bound = _cover_columns(task, task.pack, y_pack, benefit, capped, objective)
        bound = _high(bound) - _low(fsum(task.demand * y_cover))
        trivial = _high(fsum(priced(upper, task.c)))
        useful = bound < trivial
    else:
        trivial = 0 * spent
        if task.signed:
            y_pack = _charge_rebates(task, task.pack, task.cover, y_pack, y_cover, capped, x)
            pack_terms = task.pack.T.careful_matvec(y_pack) * (1 - pad / 2)
            spent = _high(fsum(task.capacity * y_pack) + fsum(priced(upper, -task.c - pack_terms)))
            trivial = -_high(fsum(priced(upper, -task.c)))
        cost = xp.maximum(task.c + pack_terms, 0)
        y_cover, bound = _fit_columns(task, task.cover, y_cover, cost, capped)
        bound = bound - spent
        useful = bound > trivial + _negligible(x)
    y = xp.where(infeasible, ray, xp.where(useful, join(y_pack, y_cover), 0))
    bound = xp.where(useful, bound, trivial)
    bound = xp.where(signed, bound, xp.maximum(bound, 0))
    verdict = verdict_where(infeasible, Status.INFEASIBLE, task.verdict)
    return certificate({"x": x}, objective, {"y": y}, bound, violation, verdict, gross)


def _without_vanishing(task: LinearLP, x: PerCol, least: float) -> PerCol:
    """Zero the terms that underflow, which would be in the point and not in its objective."""
    return xp.where((task.c != 0) & (xp.abs(task.c) * x < least), 0, x)


def _without_needless_costs(task: LinearLP, cover: Operator, x: PerCol) -> PerCol:
    """Drop needless paid variables, so that the repair's margin cannot hide an optimum of zero."""
    free = xp.where(task.c < 0 if task.maximize else task.c > 0, 0, x)
    short = cover.careful_matvec(free) < task.demand * (1 - rounding_pad(x) / 3)
    return xp.where(anywhere(short), x, free)


def _spare_unpacked(
    task: LinearLP, pack: Operator, cover: Operator, y_cover: PerRow, capped: ColMask
) -> PerRow:
    """Scale the covering duals down so that no variable outside all packing rows gains."""
    unpacked = pack.rmatvec(task.row_weight[: task.pack_rows]) == 0
    reward = cover.T.careful_matvec(y_cover) * (1 + rounding_pad(y_cover))
    load = xp.where(unpacked & ~capped & (task.c < 0), divide(reward, -task.c), 0)
    return y_cover / xp.maximum(cover.row_max(load), 1)


def _charge_rebates(
    task: LinearLP,
    pack: Operator,
    cover: Operator,
    y_pack: PerRow,
    y_cover: PerRow,
    capped: ColMask,
    x: PerCol,
) -> PerRow:
    """Raise the packing rows' multipliers until no variable of negative cost gains."""
    benefit = xp.where((task.c < 0) & ~capped, cover.rmatvec(y_cover) - task.c, 0)
    size = total(xp.abs(task.c) * x)
    seed = _seed(task.row_weight[: task.pack_rows], task.capacity, y_pack, size)
    return xp.maximum(y_pack, scale_to_cover(pack.T, benefit, y_pack + seed))


def _negligible(like: Array) -> float:
    """Give the size below which sums lose their digits to underflow."""
    return tiny(like) / ulp(like)


def _low(value: Array) -> Array:
    return value * (1 - 3 * ulp(value))


def _high(value: Array) -> Array:
    return value * (1 + 3 * ulp(value))


def _at_upper(task: LinearLP, x: PerCol) -> ColMask:
    return xp.zeros((len(x), 1), bool) if task.upper is None else x >= _low(task.upper)


def _seed(weight: InLanes, cost: InLanes, point: InLanes, least: PerLane) -> InLanes:
    """Build a positive point of negligible cost, so that a row at zero can be scaled up."""
    size = xp.maximum(total(cost * point), least)
    share = divide(ulp(point) * xp.where(size > 0, size, 1), total(cost * weight), 1.0)
    least_seed = _negligible(point) / ulp(point)  # so that no factor overflows
    # Even that costs too much on a row that is switched off by a huge limit.
    too_costly = (size > 0) & (cost * least_seed > ulp(point) * size)
    return xp.where(
        (weight > 0) & ~too_costly, xp.maximum(weight * share, least_seed), weight * share
    )


def _cover_rows(task: LinearLP, cover: Operator, x: PerCol) -> PerCol:
    cols = len(x)
    upper = xp.inf if task.upper is None else task.upper[:cols]
    if not task.maximize:
        scaled = xp.minimum(scale_to_cover(cover, task.demand, x), upper)
        x = xp.where(task.c < 0, x, scaled) if task.signed else scaled
    seed = task.col_weight[:cols]
    if task.maximize and task.signed:  # the seed of a huge cost must not outweigh the point
        affordable = divide(total(xp.abs(task.c) * x), -task.c)
        seed = xp.where(affordable > tiny(x) * 1e4, xp.minimum(seed, affordable), seed)
    return top_up(cover, task.demand, x, 1e-4 * seed, upper)


def _cover_columns(
    task: LinearLP, pack: Operator, y: PerRow, benefit: PerCol, capped: ColMask, objective: PerLane
) -> tuple[PerRow, PerLane]:
    """Scale the packing rows' duals up to dual feasibility, and give their bound.

    A column that stays short is paid for at its upper bound, which suits those at that bound.
    """
    live = task.col_weight > 0
    seed = _seed(task.row_weight[: len(y)], task.capacity, y, objective)
    raised = scale_to_surely_cover(
        pack.T, xp.where(live & ~capped, xp.maximum(benefit, 0), 0), y + seed
    )
    upper = task.upper
    if upper is None:
        return raised, fsum(task.capacity * raised)

    def bound(y: Array) -> Array:
        short = benefit - pack.T.careful_matvec(y) * (1 - rounding_pad(y) / 2)
        return fsum(task.capacity * y) + fsum(priced(upper, short))

    plain, repaired = bound(y), bound(raised)
    return choose(plain < repaired, (y, plain), (raised, repaired))


def _fit_columns(
    task: LinearLP, cover: Operator, y: PerRow, cost: PerCol, capped: ColMask
) -> tuple[PerRow, PerLane]:
    """Scale the covering rows' duals down to dual feasibility, and give their bound.

    A column that stays over is paid for at its upper bound, which suits those at that bound.
    """
    At_y = cover.T.careful_matvec(y)
    load = divide(At_y, cost, otherwise=priced(xp.inf, At_y))
    if task.upper is None:
        lowered = scale_to_fit(cover.T, load, y)
        return _unless_negligible(lowered, _low(fsum(task.demand * lowered)))
    upper = task.upper[: len(cost)]
    exempt = capped | ((cost == 0) & (upper < xp.inf))
    lowered = scale_to_fit(cover.T, xp.where(exempt, xp.minimum(load, 1), load), y)

    def bound(y: Array, At_y: Array) -> Array:
        over = At_y * (1 + rounding_pad(y) / 2) - cost
        return _low(fsum(task.demand * y)) - _high(fsum(priced(upper, over)))

    plain, repaired = bound(y, At_y), bound(lowered, cover.T.careful_matvec(lowered))
    return _unless_negligible(*choose(plain > repaired, (y, plain), (lowered, repaired)))


def _unless_negligible(y: PerRow, bound: PerLane) -> tuple[PerRow, PerLane]:
    useful = bound > _negligible(y)
    return xp.where(useful, y, 0), xp.where(useful, bound, 0)
