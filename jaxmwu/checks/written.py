"""The check of an answer to one LP as it was written, from its own rows, bounds and objective."""

from __future__ import annotations

import math

import numpy as np

from jaxmwu.checks.duality import Bounds, DualValue, dual_value
from jaxmwu.checks.findings import Findings, gap_floor, row_floor
from jaxmwu.problems.general import Answer, GeneralLP
from jaxmwu.problems.solution import Status

# The rounding of an objective, and of a rate along a ray, as shares of their terms.
_ROUNDING, _ROUNDING_OF_RATES = 2e-14, 1e-13


def check_written(
    lp: GeneralLP, answer: Answer, eps: float, rounded: float = 0.0
) -> tuple[Findings, float]:
    """The findings and the gap. A gap or a violation of NaN is no claim.

    An answer that was only translated from a `Solution` has that one's rounding errors, of the
    share `rounded`, and keeps its bounds and its objective only as it keeps its rows.
    """
    found, sign = Findings(), -1 if lp.maximize else 1
    for name, size in (("x", lp.cost.size), ("ray", lp.cost.size), ("duals", lp.row_low.size)):
        if getattr(answer, name).shape != (size,):
            raise ValueError(
                f"verify: {name} has shape {getattr(answer, name).shape}, but this LP needs "
                f"{(size,)}. Is it the solution of another problem?"
            )
        found.require(np.isfinite(getattr(answer, name)).all(), f"{name} is not finite")
    found.require(answer.status != Status.INVALID, "the status is INVALID, but the data are valid")
    if found.faults:
        return found, math.inf
    if answer.status == Status.INFEASIBLE:
        proven = _dual(lp, 0 * lp.cost, sign * answer.duals).is_positive or _has_crossed_limits(lp)
        found.require(proven, "the duals do not prove that the LP is infeasible")
        return found, math.inf

    # At the step limit, a point is as far out as it says.
    allowed = answer.violation if answer.status == Status.STEP_LIMIT else eps
    _check_point(lp, answer.x, found, float(np.nan_to_num(allowed, nan=1e300)), rounded)
    if answer.status == Status.UNBOUNDED:
        found.require(_is_ray(lp, sign, answer.ray), "the ray does not improve without limit")
        return found, math.inf

    value, value_terms = math.fsum(lp.cost * answer.x), float(np.abs(lp.cost) @ np.abs(answer.x))
    dual = _dual(lp, sign * lp.cost, sign * answer.duals)
    least = dual.bound
    found.objective, found.bound = value + lp.offset, sign * least + lp.offset
    cost_terms = np.abs(lp.cost) + abs(lp.matrix).T @ np.abs(answer.duals)
    floor = gap_floor(lp.cost, cost_terms, answer.x, [lp.low, lp.high])
    noise = _ROUNDING * value_terms + 50 * dual.rounding + floor
    scale = min(abs(figure) for figure in (value, least, found.objective, found.bound))
    slack = noise + _ROUNDING * abs(lp.offset)
    if rounded:
        slack += 10 * rounded * value_terms + eps * max(scale, min(value_terms, 1))
    found.require(
        abs(answer.objective - found.objective) <= slack,
        f"x is worth {found.objective:.9g}, not {answer.objective:.9g}",
    )
    digits = max(rounded, _ROUNDING) * (np.nan_to_num(abs(least), posinf=0) + abs(lp.offset))
    found.require(
        sign * answer.bound <= sign * found.bound + dual.rounding + digits,
        f"the duals prove {found.bound:.9g}, not {answer.bound:.9g}",
    )
    gap = _share(abs(sign * value - least) - noise, scale, value_terms)
    found.require(
        not gap > answer.gap * (1 + 1e-6) + 1e-3 * eps,
        f"the gap is {gap:.3g}, not {answer.gap:.3g}",
    )
    if answer.status == Status.SOLVED:
        found.require(
            gap <= eps * (1 + 1e-6) + rounded, f"the gap {gap:.3g} is over eps, {eps:.3g}"
        )
    return found, gap


def written_whole_faults(lp: GeneralLP, x: np.ndarray, objective: float) -> list[str]:
    """What is wrong with a whole-number point."""
    found = Findings()
    found.require(x.shape == lp.cost.shape and (x % 1 == 0).all(), "x is not whole numbers")
    if not found.faults:
        _check_point(lp, x, found, 1e-6, 0)
        found.require(np.isclose(lp.cost @ x + lp.offset, objective), "x has another value")
    return [f"in the whole solution, {fault}" for fault in found.faults]


def _share(error: float, size: float, terms: float) -> float:
    scale = max(size, min(terms, 1))
    return 0.0 if error <= 0 else error / scale if scale > 0 else math.inf


def _check_point(
    lp: GeneralLP, x: np.ndarray, found: Findings, allowed: float, rounded: float
) -> None:
    inside = np.clip(x, lp.low, lp.high)
    leeway = allowed * np.maximum(np.abs(inside), np.minimum(np.abs(x), 1)) if rounded else 0
    for j in np.flatnonzero((np.abs(x - inside) > leeway) | (lp.low > lp.high))[:1]:
        found.faults.append(f"{lp.variables[j]} is {x[j]:.9g}, which is outside its bounds")
    activity, terms = lp.matrix @ x, abs(lp.matrix) @ np.abs(x)
    worst, floors = 0, row_floor(abs(lp.matrix), activity.clip(lp.row_low, lp.row_high), x)
    for i in np.flatnonzero((activity < lp.row_low) | (activity > lp.row_high)):
        limit = lp.row_low[i] if activity[i] < lp.row_low[i] else lp.row_high[i]
        rounding = (4e-16 + 5 * rounded) * terms[i] + floors[i]
        share = _share(abs(activity[i] - limit) - rounding, abs(limit), terms[i])
        if not share <= found.violation:
            found.violation, worst = share, int(i)
    if not found.violation <= allowed * (1 + 1e-6) + rounded:
        found.faults.append(
            f"row {lp.rows[worst]} does not hold: it is {activity[worst]:.9g} "
            f"(relative error {found.violation:.3g})"
        )


def _dual(lp: GeneralLP, cost: np.ndarray, duals: np.ndarray) -> DualValue:
    rows, cols = Bounds(lp.row_low, lp.row_high), Bounds(lp.low, lp.high)
    return dual_value([lp.matrix], cost, duals, rows, cols)


def _has_crossed_limits(lp: GeneralLP) -> bool:
    low, high = np.r_[lp.low, lp.row_low], np.r_[lp.high, lp.row_high]
    return bool(((low > high) | (low == np.inf) | (high == -np.inf)).any())


def _is_ray(lp: GeneralLP, sign: int, ray: np.ndarray) -> bool:
    rates = lp.matrix @ ray
    rates[np.abs(rates) <= _ROUNDING_OF_RATES * (abs(lp.matrix) @ np.abs(ray))] = 0
    moves = np.r_[ray, rates]
    ahead = np.where(moves > 0, np.r_[lp.high, lp.row_high], np.r_[lp.low, lp.row_low])
    gain = -sign * (lp.cost @ ray)
    return bool(np.isinf(ahead[moves != 0]).all() and gain > _ROUNDING * abs(lp.cost) @ abs(ray))
