"""One large flow at a time, beside OR-Tools and HiGHS."""

from __future__ import annotations

import pickle
import subprocess
import sys
import time
from collections.abc import Iterator
from statistics import median
from typing import Any, Literal

import jax
import numpy as np

import jaxmwu as mwu
from experiments.common import Workspace, start
from experiments.large_networks import FAMILIES, crossed, grid
from experiments.processes import ROOT, worker
from jaxmwu.bench.measure import timed
from jaxmwu.bench.rivals.explicit import written_out
from jaxmwu.bench.rivals.highs import Highs
from jaxmwu.bench.settings import Settings

Rows = Iterator[dict[str, Any]]


class Config(Settings):
    """Time the first and later calls of a new process, from the arrays to the flows."""

    data_dir: str | None = None
    parts: list[Literal["one_source", "concurrent"]]
    seed: int
    repeats: int
    arcs: list[int]
    files: list[str]
    concurrent_arcs: int
    concurrent_eps: float
    pairs: list[int]
    highs_seconds: float


def our_seconds(problem: Any, eps: float, repeats: int) -> dict[str, float]:
    with worker(problem, "direct") as solve:
        first, *later = (solve(eps) for _ in range(repeats))
    seconds = median(figures["seconds"] for figures in later)
    return {"first_seconds": first["seconds"], "seconds": seconds, "objective": first["objective"]}


def by_ortools(problem: Any, repeats: int) -> tuple[int, list[float]]:
    graph, pairs = problem.graph, problem.pairs
    given = {"tails": graph.tails, "heads": graph.heads, "capacity": np.int64(problem.capacity)}
    if isinstance(problem, mwu.MaxFlow):
        given |= {"source": int(pairs.sources[0]), "sink": int(pairs.sinks[0])}
    else:
        sent, received = (
            np.bincount(ends, problem.demand, graph.num_nodes)
            for ends in (pairs.sources, pairs.sinks)
        )
        given |= {"cost": np.int64(problem.cost), "supply": np.int64(sent - received)}
    command = [sys.executable, "-P", str(ROOT / "experiments/ortools_flows.py")]
    return pickle.loads(subprocess.check_output(command, input=pickle.dumps((given, repeats))))


def single_flows(config: Config, workspace: Workspace) -> Iterator[tuple[str, Any]]:
    for name in config.files:
        yield name, mwu.read(workspace.file(name))
    for name, draw in FAMILIES.items():
        for arcs in config.arcs:
            network = draw(arcs, np.random.default_rng(config.seed))
            graph, capacity, cost, demand = network
            source, sink = network.terminals
            yield name, mwu.MaxFlow(graph, capacity, source, sink)
            yield name, mwu.MinCostFlow(graph, capacity, [source], [sink], [demand], cost)


def one_source(config: Config, workspace: Workspace) -> Rows:
    for name, problem in single_flows(config, workspace):
        print(name, type(problem).__name__, problem.graph.num_edges, flush=True)
        ours = our_seconds(problem, 1e-5, config.repeats)
        optimum, (first, *later) = by_ortools(problem, config.repeats)
        np.testing.assert_allclose(ours.pop("objective"), optimum, rtol=1e-5)
        later = later or [first]
        yield {
            "network": name,
            "problem": type(problem).__name__,
            "arcs": problem.graph.num_edges,
            **ours,
            "ortools_seconds": median(later),
            "first_speedup": first / ours["first_seconds"],
            "speedup": median(later) / ours["seconds"],
        }


def highs_seconds(problem: Any, eps: float, most: float) -> float:
    """Time its faster method. `most` if neither ends by then."""
    lp = written_out(jax.tree.map(lambda leaf: np.asarray(leaf, float), problem))
    for solver in ("ipm", "simplex"):
        started = time.perf_counter()
        if Highs(solver, most, ipm_optimality_tolerance=eps).solve(lp) is not None:
            most = min(most, time.perf_counter() - started)
    return most


def concurrent(config: Config, _: Workspace) -> Rows:
    """One pair crosses the grid. More are between random nodes, or cross it and each other."""
    random, eps = np.random.default_rng(config.seed), config.concurrent_eps
    network = grid(config.concurrent_arcs, random)
    graph, capacity, (source, sink) = network.graph, network.capacity, network.terminals
    for name, problem in (
        ("MaxFlow", mwu.MaxFlow(graph, capacity, source, sink)),
        ("one pair", mwu.ConcurrentFlow(graph, capacity, [source], [sink], 1.0)),
    ):
        yield {"pairs": name, **our_seconds(problem, eps, config.repeats)}
    for pairs in config.pairs:
        ends = random.choice(source, (2, pairs), replace=False)
        for name, problem in (
            ("random", mwu.ConcurrentFlow(graph, capacity, ends[0], ends[1], 1.0)),
            ("crossing", crossed(config.concurrent_arcs, pairs, random)),
        ):
            solution, seconds = timed(lambda problem=problem: mwu.solve(problem, eps))  # type: ignore[misc]
            assert solution.solved and mwu.verify(problem, solution)
            rival = highs_seconds(problem, eps, config.highs_seconds)
            yield {
                "pairs": f"{pairs} {name}",
                "first_seconds": seconds,
                "speedup_highs": rival / seconds,
                "highs_finished": rival < config.highs_seconds,
            }


def main() -> None:
    config, workspace = start(Config)
    _ = mwu.solve, jax.device_put(0)  # the imports and JAX's start are not timed
    for part in config.parts:
        workspace.report(part, list(globals()[part](config, workspace)))


if __name__ == "__main__":
    main()
