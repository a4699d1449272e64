"""Rounded designs on SteinLib, beside networkx's 2-approximations."""

from __future__ import annotations

import time
from typing import Any

import jax
import networkx as nx
import numpy as np

import jaxmwu as mwu
from experiments.common import start
from jaxmwu.bench.settings import Settings


class Config(Settings):
    """Round SteinLib instances, and compare with their published optima."""

    data_dir: str | None = None
    eps: float
    optima: dict[str, int]


def one_file(problem: Any, eps: float) -> dict[str, float]:
    started = time.perf_counter()
    design: Any = mwu.round_design(problem, eps)
    seconds = time.perf_counter() - started
    graph, terminals = problem.graph, problem.pairs.sinks.tolist()
    network = nx.Graph()
    network.add_weighted_edges_from(zip(graph.tails, graph.heads, problem.cost, strict=True))
    bought = nx.Graph(zip(graph.tails[design.x > 0], graph.heads[design.x > 0], strict=True))
    assert design.solved and set(terminals) <= nx.node_connected_component(bought, terminals[0])
    trees = (
        nx.approximation.steiner_tree(network, terminals, method=m) for m in ("kou", "mehlhorn")
    )
    theirs = min(tree.size("weight") for tree in trees)
    return {
        "bound": float(design.bound),
        "ours": float(design.objective),
        "networkx": float(theirs),
        "seconds": seconds,
    }


def main() -> None:
    config, workspace = start(Config)
    rows: list[dict[str, Any]] = []
    for name, optimum in config.optima.items():
        found = one_file(mwu.read(workspace.file(f"steinlib/{name}.stp")), config.eps)
        rows.append({"file": name, "optimum": optimum, **found})
        print(rows[-1], flush=True)
        jax.clear_caches()
    workspace.report("files", rows)
    means = []
    for family in sorted({row["file"][0] for row in rows}):
        files = [row for row in rows if row["file"][0] == family]
        excess = {
            f"{who}_mean_excess": f"{np.mean([row[who] / row['optimum'] - 1 for row in files]):.2%}"
            for who in ("ours", "networkx")
        }
        means.append({"set": family, **excess})
    workspace.report("means", means)


if __name__ == "__main__":
    main()
