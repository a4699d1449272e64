"""The wait for a first answer, beside the time that `import jax.numpy` takes."""

from __future__ import annotations

from statistics import median
from typing import Any

import numpy as np

import jaxmwu as mwu
from experiments.common import start
from experiments.processes import worker
from jaxmwu.bench.config import Generator
from jaxmwu.bench.generators import generate, topology
from jaxmwu.bench.settings import Settings


class Config(Settings):
    """Time four small cases, each in a new process with no compile cache."""

    data_dir: str | None = None
    repeats: int
    set_cover: str
    knapsacks: int
    knapsack_rows: int
    knapsack_cols: int
    backbone: str
    terminals: int


def main() -> None:
    config, workspace = start(Config)
    random = np.random.default_rng(0)
    weights = random.integers(
        1, 1000, (config.knapsacks, config.knapsack_rows, config.knapsack_cols)
    )
    values = weights.mean(1) + 500 * random.random(weights.shape[::2])
    network = Generator(kind="network", topohub=config.backbone)
    graph = topology(network, random)
    terminals = random.choice(graph.num_nodes, config.terminals, replace=False)
    steiner = mwu.NetworkDesign(
        graph, random.uniform(1, 10, graph.num_edges), terminals[0], terminals[1:]
    )
    cases = {
        "set cover": (mwu.read(workspace.file(config.set_cover)), "first", 1e-3),
        "knapsacks": (mwu.Packing(weights, weights.sum(2) / 4, values, 1.0), "first", 1e-3),
        "concurrent flow": (generate(network, (), random), "first", 1e-3),
        "rounded Steiner tree": (steiner, "round", 1e-2),
    }
    rows: list[dict[str, Any]] = []
    for name, (problem, style, eps) in cases.items():
        runs = []
        for _ in range(config.repeats):
            with worker(problem, style) as solve:
                runs.append(solve(eps))
        answer, loading = (
            median(run[key] for run in runs) for key in ("seconds", "import_seconds")
        )
        figures = {"seconds": answer, "import_seconds": loading, "ratio": answer / loading}
        rows.append({"case": name, **figures, "compilations": runs[0]["compilations"]})
    workspace.report("first_answer", rows)


if __name__ == "__main__":
    main()
