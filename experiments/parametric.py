"""A battery model for many prices through `Parametric.solve`, beside CVXPY's own loop."""

from __future__ import annotations

from functools import partial
from statistics import median

import cvxpy as cp
import numpy as np

from experiments.common import start
from jaxmwu.bench.measure import timed
from jaxmwu.bench.settings import Settings
from jaxmwu.cvxpy import Parametric


class Config(Settings):
    """Time both after CVXPY has compiled the model, and compare their objectives."""

    hours: list[int]
    members: int
    repeats: int
    seed: int


def measured(hours: int, config: Config) -> dict[str, float]:
    price, first = cp.Parameter(hours), cp.Parameter()
    charge, discharge = cp.Variable(hours, nonneg=True), cp.Variable(hours, nonneg=True)
    level = cp.Variable(hours + 1, nonneg=True)
    balance = level[1:] == level[:-1] + 0.95 * charge - discharge / 0.95
    rows = [balance, level[0] == first, level <= 4, charge <= 1, discharge <= 1]
    problem = cp.Problem(cp.Maximize(price @ (discharge - charge)), rows)
    random, day = np.random.default_rng(config.seed), np.sin(np.arange(hours) * np.pi / 12)
    prices = 40 + 15 * day + random.normal(0, 8, (config.members, hours))
    firsts = random.uniform(0, 4, config.members)

    def loop(warm_start: bool) -> list[float]:
        found = []
        for price.value, first.value in zip(prices, firsts, strict=True):
            found.append(problem.solve(solver="HIGHS", warm_start=warm_start))
        return found

    model, building = timed(lambda: Parametric(problem, [price, first], [charge, discharge]))
    result, first_call = timed(lambda: model.solve(prices, firsts))
    ours = median(timed(lambda: model.solve(prices, firsts))[1] for _ in range(config.repeats))
    expected, theirs = np.array(loop(False)), min(timed(partial(loop, w))[1] for w in (True, False))
    return {
        "hours": hours,
        "building_seconds": building,
        "seconds": ours,
        "speedup": theirs / ours,
        "first_call_speedup": theirs / first_call,
        "worst_error": float(np.abs(result.objective / expected - 1).max()),
        "by_simplex": int(result.by_simplex.sum()),
    }


def main() -> None:
    config, workspace = start(Config)
    workspace.report("parametric", [measured(hours, config) for hours in config.hours])


if __name__ == "__main__":
    main()
