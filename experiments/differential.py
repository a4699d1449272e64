"""The front ends against HiGHS, judged by the `x` and the duals that a user gets."""

from __future__ import annotations

import sys
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import highspy
import numpy as np

from experiments.common import start
from experiments.written_lps import FRONT_ENDS, Drawn, Returned, draw
from jaxmwu.bench.settings import Settings
from jaxmwu.engine import ledger
from jaxmwu.front_ends.judging import ray_limits
from jaxmwu.problems.general import with_infinities

_STATUSES = {"Optimal": "SOLVED", "Infeasible": "INFEASIBLE", "Unbounded": "UNBOUNDED"}


class Config(Settings):
    """Solve small LPs through each front end, and compare every part of the answer with HiGHS."""

    seed: int = 0
    each: int  # LPs for each front end
    eps: float = 1e-4
    front_ends: list[str] = list(FRONT_ENDS)  # noqa: RUF012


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
        if status in _STATUSES and _is_confirmed(lp, status):
            break
    if lp.c.any() and not (status in _STATUSES and _is_confirmed(lp, status)):
        confirmed = (other for other in ("Infeasible", "Unbounded") if _is_confirmed(lp, other))
        status = next(confirmed, "unknown to HiGHS")
    value = highs.getInfo().objective_function_value
    return _STATUSES.get(status, status), (-value if lp.maximize else value) + lp.offset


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
    worth, rounding = lp.c @ x + lp.offset, 1e-12 * (np.abs(lp.c) @ np.abs(x) + 1)
    allowed = 1.01 * eps * max(abs(optimum), 1) + rounding
    if abs(worth - found.objective) > rounding:
        yield f"x is worth {worth}, not {found.objective}"
    if abs(worth - optimum) > allowed:
        yield f"x is worth {worth}, but the optimum is {optimum}"
    if found.duals is None:
        return
    reduced = lp.c - found.duals @ lp.A
    reduced[np.abs(reduced) <= 1e-12 * (np.abs(lp.c) + np.abs(found.duals) @ np.abs(lp.A))] = 0
    rates: np.ndarray = sign * np.r_[found.duals, reduced]
    low, high = np.r_[lp.row_low, lp.low], np.r_[lp.row_high, lp.high]
    limits = with_infinities(np.asarray(np.where(rates > 0, low, high)))
    proven = sign * rates[rates != 0] @ limits[rates != 0] + lp.offset
    for bound in [proven] if found.bound is None else [proven, found.bound]:
        if not -1e-7 * max(abs(optimum), 1) - rounding <= sign * (optimum - bound) <= 2 * allowed:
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
            if found.status != "STEP_LIMIT":
                new_faults = faults_of(lp, found, status, optimum, eps)
                faults += [f"{name}, seed {seed}: {fault}" for fault in new_faults]
    return counts, faults


def main() -> None:
    config, workspace = start(Config)
    ledger.COMPILING_WORK = np.inf  # no LP here is worth compiling for
    rows, wrong = [], 0
    for name in config.front_ends:
        seeds = ([config.seed, list(FRONT_ENDS).index(name), k] for k in range(config.each))
        counts, faults = compare(name, seeds, config.eps)
        print(*faults, sep="\n", end="\n" * bool(faults), flush=True)
        shown = (*_STATUSES.values(), "STEP_LIMIT", "zero")
        rows.append(
            {"front end": name, **{key: counts[key] for key in shown}, "wrong": len(faults)}
        )
        wrong += len(faults)
    workspace.report("differential", rows)
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main()
