"""Compares the front ends with HiGHS, by the `x` and the duals that a user gets."""

from __future__ import annotations

import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import highspy
import numpy as np

from jaxmwu.problems.program import with_infinities
from tests.support.drawn_lps import FRONT_ENDS, Drawn, Returned, draw
from tests.support.exact_referee import exact, lp_bound

STATUSES = {"Optimal": "SOLVED", "Infeasible": "INFEASIBLE", "Unbounded": "UNBOUNDED"}


def ray_limits(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within which a direction can be followed for ever."""
    return np.where(low > -np.inf, 0, low), np.where(high < np.inf, 0, high)


def _is_confirmed(lp: Drawn, status: str) -> bool:
    """Far bounds can mislead HiGHS about an LP without an optimum, but not about these two."""
    if status not in ("Infeasible", "Unbounded") or not lp.c.any():
        return True
    if status == "Infeasible":
        return refereed(lp._replace(c=0 * lp.c))[0] == "INFEASIBLE"
    row_low, row_high = ray_limits(with_infinities(lp.row_low), with_infinities(lp.row_high))
    low, high = np.sign(ray_limits(with_infinities(lp.low), with_infinities(lp.high)))
    rays = Drawn(lp.A, row_low, row_high, lp.c, low, high, 0.0, lp.maximize)
    return abs(refereed(rays)[1]) > 1e-9


def refereed(lp: Drawn) -> tuple[str, float]:
    """Presolve can mistake an unbounded LP, and far bounds can stop a method, so it tries a few."""
    for presolve, solver, strategy in (
        ("off", "simplex", 1),
        ("off", "simplex", 4),
        ("on", "ipm", 1),
    ):
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("presolve", presolve), highs.setOptionValue("solver", solver)
        highs.setOptionValue("simplex_strategy", strategy)
        highs.addVars(len(lp.c), lp.low, lp.high)
        highs.changeColsCost(len(lp.c), np.arange(len(lp.c)), -lp.c if lp.maximize else lp.c)
        for row, least, most in zip(lp.A, lp.row_low, lp.row_high, strict=True):
            highs.addRow(
                least, most, int(np.count_nonzero(row)), np.flatnonzero(row), row[row != 0]
            )
        highs.run()
        status = highs.modelStatusToString(highs.getModelStatus())
        if status in STATUSES and _is_confirmed(lp, status):
            break
    if lp.c.any() and not (status in STATUSES and _is_confirmed(lp, status)):
        confirmed = (other for other in ("Infeasible", "Unbounded") if _is_confirmed(lp, other))
        status = next(confirmed, "unknown to HiGHS")
    value = highs.getInfo().objective_function_value
    return STATUSES.get(status, status), (-value if lp.maximize else value) + lp.offset


def faults_of(lp: Drawn, found: Returned, status: str, optimum: float, eps: float) -> Iterator[str]:
    """Every tolerance is `eps` of the LP's own limit or optimum, or of 1 if that is more."""
    if found.status != status:
        yield f"the status is {found.status}, not {status}"
    if not found.status == status == "SOLVED":
        return
    x, activity, sign = found.x, lp.A @ found.x, -1 if lp.maximize else 1
    if ((x < lp.low - 1e-12) | (x > lp.high + 1e-12)).any():
        yield "a bound does not hold"
    nearest = np.clip(activity, lp.row_low, lp.row_high)
    if (np.abs(activity - nearest) > 1.01 * eps * np.maximum(np.abs(nearest), 1)).any():
        yield "a row does not hold"
    cost, rounding = lp.c @ x + lp.offset, 1e-12 * (np.abs(lp.c) @ np.abs(x) + 1)
    allowed = 1.01 * eps * max(abs(optimum), 1) + rounding
    if abs(cost - found.objective) > rounding:
        yield f"x costs {cost}, not {found.objective}"
    if abs(cost - optimum) > allowed:
        yield f"x costs {cost}, but the optimum is {optimum}"
    if found.duals is None:
        return
    reduced = lp.c - found.duals @ lp.A
    reduced[np.abs(reduced) <= 1e-12 * (np.abs(lp.c) + np.abs(found.duals) @ np.abs(lp.A))] = 0
    rates: np.ndarray = sign * np.r_[found.duals, reduced]
    low, high = np.r_[lp.row_low, lp.low], np.r_[lp.row_high, lp.high]
    limits = with_infinities(np.asarray(np.where(rates > 0, low, high)))
    proven = sign * rates[rates != 0] @ limits[rates != 0] + lp.offset
    for bound in [proven] if found.bound is None else [proven, found.bound]:
        below = sign * (optimum - bound)
        if is_false := below < -1e-7 * max(abs(optimum), 1) - rounding:
            # HiGHS rounds its optimum at a far vertex, so exact arithmetic has the last word.
            data = lp.A, *map(with_infinities, lp[1:3]), sign * lp.c, *map(with_infinities, lp[4:6])
            proof = lp_bound(*map(exact, data), exact(sign * found.duals))
            is_false = sign * (bound - lp.offset) > proof + rounding
        if is_false or not below <= 2 * allowed:
            yield f"the bound is {bound}, but the optimum is {optimum}"


def compare(name: str, seeds: Iterable[list[int]], eps: float) -> tuple[Counter[str], list[str]]:
    """Counts, and what was wrong. A solve that ends at the step limit claims nothing."""
    counts, faults = Counter[str](), []
    with tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            lp = draw(np.random.default_rng(seed))
            lp = lp._replace(offset=0.0) if name.startswith(("linprog", "program")) else lp
            found, (status, optimum) = FRONT_ENDS[name](lp, eps, Path(folder)), refereed(lp)
            counts.update([found.status], zero=int(status == "SOLVED" and optimum == lp.offset))
            counts.update(unproved=int(found.status == "SOLVED" and found.duals is None))
            if found.status != "STEP_LIMIT":
                new_faults = faults_of(lp, found, status, optimum, eps)
                faults += [f"{name}, seed {seed}: {fault}" for fault in new_faults]
    return counts, faults
