"""Benders decomposition: size plants for random demand, with all scenarios solved as one batch."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, sparse

import jaxmwu as mwu

Recourse = Callable[[mwu.LinearProgram], tuple[Any, Any]]  # the members' optima and their duals
_PENALTY, _MAX_CAPACITY, _MAX_ROUNDS = 200.0, 1000.0, 1000


@dataclass
class Config:
    plants: int = 6
    markets: int = 15
    scenarios: int = 50
    gap: float = 1e-4


def by_jaxmwu(problem: mwu.LinearProgram) -> tuple[Any, Any]:
    solution = mwu.solve(problem, 1e-6, precision="float64")
    assert solution.solved.all()
    return solution.bound, solution.y


def by_highs(problem: mwu.LinearProgram) -> tuple[Any, Any]:
    A = np.asarray(problem.A) * np.where(np.isinf(problem.row_upper), -1, 1)[:, None]
    limits = np.where(np.isinf(problem.row_upper), -problem.row_lower, problem.row_upper)
    found = [optimize.linprog(problem.c, A, b) for b in limits]
    return np.array([one.fun for one in found]), np.array([one.ineqlin.marginals for one in found])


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
    A = sparse.block_array(
        [[leaving, None], [arriving, sparse.eye_array(markets)]], format="csr"
    ).toarray()
    needs = np.c_[np.full((len(demand), plants), -np.inf), demand]
    capacity, best, cuts, limits = np.zeros(plants), np.inf, [], []
    for rounds in range(1, _MAX_ROUNDS):
        optima, duals = recourse(
            mwu.LinearProgram(A, needs, np.r_[capacity, [np.inf] * markets], cost)
        )
        expected, slope = optima.mean(), duals[:, :plants].mean(0)
        best = min(best, building @ capacity + expected)
        cuts.append(np.r_[slope, -1])
        limits.append(slope @ capacity - expected)
        bounds = [(0, _MAX_CAPACITY)] * plants + [(0, None)]
        master = optimize.linprog(np.r_[building, 1], cuts, limits, bounds=bounds)
        if best - master.fun <= config.gap * best:
            return rounds, best
        capacity = master.x[:-1].clip(0)
    raise RuntimeError("Benders decomposition did not converge.")


def main() -> None:
    for seed in range(3):
        for name, recourse in (("jaxmwu", by_jaxmwu), ("HiGHS", by_highs)):
            rounds, cost = benders(Config(), seed, recourse)
            print(f"seed {seed}, duals from {name}: {rounds} rounds, expected cost {cost:.6g}")


if __name__ == "__main__":
    main()
