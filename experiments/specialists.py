"""Assignment and transport batches, beside the solvers that are made for them."""

from __future__ import annotations

from collections.abc import Callable
from statistics import median
from typing import Any

import numpy as np
import ot
from scipy.optimize import linear_sum_assignment

import jaxmwu as mwu
from experiments.common import start
from jaxmwu.bench.config import Generator
from jaxmwu.bench.generators import generate
from jaxmwu.bench.instances import builder
from jaxmwu.bench.measure import timed
from jaxmwu.bench.settings import Settings
from jaxmwu.linalg.host import cores


class Config(Settings):
    """Time later calls. A rival runs on one core, and its time is divided by the cores."""

    seed: int
    members: int
    repeats: int
    eps: float
    assignments: list[int]
    transports: list[list[int]]


def by_scipy(costs: np.ndarray, _: np.ndarray) -> float:
    return costs[linear_sum_assignment(costs)].sum()


def by_pot(costs: np.ndarray, amounts: np.ndarray) -> float:
    supply, demand = np.split(amounts, [len(costs)])
    return np.vdot(ot.emd(supply, demand, costs, center_dual=False, check_marginals=False), costs)


def compared(
    config: Config, kind: Any, rows: int, cols: int, rival: Callable[..., float]
) -> dict[str, Any]:
    random = np.random.default_rng(config.seed)
    problem: Any = generate(Generator(kind=kind, rows=rows, cols=cols), (config.members,), random)
    make, arrays = builder(problem)
    costs = problem.c.reshape(-1, rows, cols)
    ours, theirs = [], []
    for _ in range(config.repeats):
        solution, seconds = timed(lambda: mwu.solve(make(**arrays), config.eps))
        ours.append(seconds)
        optima, seconds = timed(lambda: np.array([rival(each, problem.b_pack) for each in costs]))
        theirs.append(seconds / cores())
    assert solution.solved.all() and mwu.verify(problem, solution)
    np.testing.assert_allclose(solution.objective, optima, rtol=10 * config.eps)
    return {
        "work": f"{kind} {rows} x {cols}",
        "seconds": median(ours),
        "speedup": median(theirs) / median(ours),
    }


def main() -> None:
    config, workspace = start(Config)
    found = [compared(config, "assignment", size, size, by_scipy) for size in config.assignments]
    found += [compared(config, "transport", rows, cols, by_pot) for rows, cols in config.transports]
    workspace.report("specialists", found)


if __name__ == "__main__":
    main()
