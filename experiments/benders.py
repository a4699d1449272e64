"""Benders decomposition: size plants for random demand, with all scenarios solved as one batch."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy import optimize, sparse

import jaxmwu as mwu
from experiments.common import start
from jaxmwu.bench.rivals.explicit import written_out
from jaxmwu.bench.rivals.highs import Highs
from jaxmwu.bench.settings import Settings
from jaxmwu.checks.verify import member_of

Recourse = Callable[[mwu.LinearProgram], tuple[Any, Any]]  # the members' optima and their duals
_PENALTY, _MOST_CAPACITY, _MOST_ROUNDS = 200.0, 1000.0, 1000


class Config(Settings):
    """Count the rounds with our duals and with HiGHS's."""

    seeds: list[int]
    plants: int
    markets: int
    scenarios: int
    gap: float


def by_jaxmwu(problem: mwu.LinearProgram) -> tuple[Any, Any]:
    solution = jax.device_get(mwu.solve(problem, 1e-6, precision="float64"))
    assert solution.solved.all()
    return solution.bound, solution.y


def by_highs(problem: mwu.LinearProgram) -> tuple[Any, Any]:
    highs, shape, found = Highs("simplex", 60), problem.batch_shape, []
    for index in np.ndindex(shape):
        optimum = highs.solve(written_out(member_of(problem, shape, index)))
        found.append((optimum, highs.highs.getSolution().row_dual))
    optima, duals = zip(*found, strict=True)
    return np.array(optima), np.array(duals)


def benders(config: Config, seed: int, recourse: Recourse) -> tuple[int, float]:
    """The rounds that it takes, and the least expected cost."""
    random, plants, markets = np.random.default_rng(seed), config.plants, config.markets
    distance = np.linalg.norm(random.random((plants, 1, 2)) - random.random((markets, 2)), axis=2)
    demand = random.gamma(10, 10, (config.scenarios, markets))
    building, cost = (
        random.uniform(5, 15, plants),
        np.r_[30 * distance.ravel(), [_PENALTY] * markets],
    )
    leaving = sparse.kron(np.eye(plants), np.ones((1, markets)))
    arriving = sparse.kron(np.ones((1, plants)), np.eye(markets))
    A = sparse.block_array([[leaving, None], [arriving, sparse.eye_array(markets)]], format="csr")
    needs = np.c_[np.full((len(demand), plants), -np.inf), demand]
    capacity, best, cuts, limits = np.zeros(plants), np.inf, [], []
    for rounds in range(1, _MOST_ROUNDS):
        optima, duals = recourse(
            mwu.LinearProgram(A, needs, np.r_[capacity, [np.inf] * markets], cost)
        )
        expected, slope = optima.mean(), duals[:, :plants].mean(0)
        best = min(best, building @ capacity + expected)
        cuts.append(np.r_[slope, -1])
        limits.append(slope @ capacity - expected)
        bounds = [(0, _MOST_CAPACITY)] * plants + [(0, None)]
        master = optimize.linprog(np.r_[building, 1], cuts, limits, bounds=bounds)
        if best - master.fun <= config.gap * best:
            return rounds, best
        capacity = master.x[:-1].clip(0)
    raise RuntimeError("Benders decomposition did not converge.")


def main() -> None:
    config, workspace = start(Config)
    rows: list[dict[str, Any]] = []
    for seed in config.seeds:
        ours, theirs = (benders(config, seed, recourse) for recourse in (by_jaxmwu, by_highs))
        rows.append({"seed": seed, "rounds": ours[0], "highs_rounds": theirs[0]})
        rows[-1] |= {"cost": ours[1], "highs_cost": theirs[1]}
    workspace.report("benders", rows)


if __name__ == "__main__":
    main()
