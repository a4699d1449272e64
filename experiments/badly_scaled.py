"""How many LPs are decided when every entry is drawn on its own over many orders of magnitude."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np

import jaxmwu as mwu
from experiments.common import start
from jaxmwu.bench.settings import Settings
from jaxmwu.method_table import step_limit
from tests.support.random_problems import (
    LINEAR,
    MIXED,
    NETWORKS,
    Draws,
    linear_problem,
    network_problem,
)


class Config(Settings):
    """Solve seeded wide problems with default settings, and judge them by their certificates."""

    seed: int
    members: int
    orders: list[int]
    max_steps: int  # of linear LPs
    network_members: int
    network_steps: int  # or their default, if that is less
    rows: int
    cols: int
    density: float
    nodes: int
    edges: int
    pairs: int
    kernels: bool = True
    only: list[str] = []  # noqa: RUF012


def main() -> None:
    config, workspace = start(Config)
    cases = [(kind, sparse) for kind in LINEAR + MIXED for sparse in (False, True)]
    rows = []
    for kind, sparse in cases + [(kind, False) for kind in NETWORKS]:
        for orders in config.orders if not config.only or kind in config.only else ():
            random = np.random.default_rng([config.seed, orders])
            members = config.network_members if kind in NETWORKS else config.members
            draws = Draws(random, np.full(members, orders), np.zeros(members))
            if kind in NETWORKS:
                problem = network_problem(kind, draws, config.nodes, config.edges, config.pairs)
            else:
                density = config.density if sparse else 1
                problem = linear_problem(kind, draws, config.rows, config.cols, density, sparse)
            steps = config.network_steps if kind in NETWORKS else config.max_steps
            steps = min(steps, step_limit(problem, "auto"))
            jit: Any = "auto" if config.kernels else True
            solution = jax.device_get(mwu.solve(problem, max_steps=steps, jit=jit))
            feasible = solution.status <= mwu.Status.STEP_LIMIT
            rows.append(
                {"kind": kind, "sparse": sparse, "orders": orders, "feasible": int(feasible.sum())}
                | {
                    "solved": solution.solved[feasible].mean(),
                    "median_steps": np.median(solution.steps),
                }
                | {"verified": mwu.verify(problem, solution).passed.mean()}
            )
            print(rows[-1], flush=True)
    workspace.report("badly_scaled", rows)


if __name__ == "__main__":
    main()
