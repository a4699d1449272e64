"""Flows and designs on the kernels, where the rival is not one that a run config can name."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from statistics import median
from typing import Any, Literal

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

import jaxmwu as mwu
from experiments.common import Workspace, start
from experiments.processes import worker
from jaxmwu.bench.config import Generator, Rivals
from jaxmwu.bench.generators import generate
from jaxmwu.bench.instances import builder
from jaxmwu.bench.measure import timed
from jaxmwu.bench.rivals.timing import time_rival
from jaxmwu.bench.settings import Settings
from jaxmwu.io.model import Model

Rows = Iterator[dict[str, Any]]


class Config(Settings):
    """Time first calls, each in a new process, beside SciPy, HiGHS and a batch."""

    data_dir: str | None = None
    parts: list[Literal["max_flow", "min_cost", "designs", "list", "large", "rounding"]]
    backbone: str
    max_flows: int
    min_cost_flows: int
    listed: int
    large: str
    steiner: list[str]


def first_call(problem: Any, eps: float, style: str = "direct") -> float:
    seconds = []
    for _ in range(3):
        with worker(problem, style) as solve:
            seconds.append(solve(eps)["seconds"])
    return median(seconds)


def on_backbone(config: Config, members: int, **settings: Any) -> Any:
    generator = Generator(kind="network", topohub=config.backbone, **settings)
    return generate(generator, (members,), np.random.default_rng(0))


def max_flow(config: Config, *_: Any) -> Rows:
    """SciPy gets whole numbers, and its matrices ready made."""
    graph = on_backbone(config, 1).graph
    source, sink = np.argsort(np.bincount(graph.tails))[-2:]
    capacity = np.random.default_rng(0).integers(
        1, 1000, (config.max_flows, graph.num_edges), np.int32
    )
    problem = mwu.MaxFlow(graph, capacity, source, sink)
    matrices = [
        sparse.csr_array((capacities, (graph.tails, graph.heads))) for capacities in capacity
    ]

    def by_scipy(method: str) -> list[int]:
        return [
            csgraph.maximum_flow(matrix, source, sink, method=method).flow_value
            for matrix in matrices
        ]

    np.testing.assert_allclose(mwu.solve(problem).objective, by_scipy("dinic"), rtol=1e-5)
    theirs = min(timed(partial(by_scipy, name))[1] for name in ("dinic", "edmonds_karp") * 2)
    ours = first_call(problem, 1e-3)
    yield {"work": "maximum flows", "first_ms": 1e3 * ours, "scipy": theirs / ours}


def min_cost(config: Config, *_: Any) -> Rows:
    """Each member has its own costs and demands, at 0.9 of the most that would fit."""
    traffic = on_backbone(config, config.min_cost_flows)
    graph = traffic.graph
    cost = np.random.default_rng(0).uniform(1, 10, (config.min_cost_flows, graph.num_edges))
    hub = np.bincount(graph.tails).argmax()
    for name, pairs in (("one source", traffic.sources == hub), ("all pairs", slice(None))):
        given = graph, traffic.capacity, traffic.sources[pairs], traffic.sinks[pairs]
        demand = traffic.demand[:, pairs]
        fits = np.asarray(mwu.solve(mwu.ConcurrentFlow(*given, demand)).objective)[:, None]
        problem = mwu.MinCostFlow(*given, 0.9 * fits * demand, cost)
        rivals = Rivals(members=config.min_cost_flows, seconds=5)
        each = time_rival("highs-simplex", Model(problem), None, rivals)["seconds_each"]
        ours = first_call(problem, 1e-3)
        yield {"work": name, "first_ms": 1e3 * ours, "highs": each * config.min_cost_flows / ours}


def designs(config: Config, *_: Any) -> Rows:
    problem = on_backbone(config, 64, problem="design", least_connectivity=1)
    yield {
        "work": "64 designs, with the import",
        "first_ms": 1e3 * first_call(problem, 1e-2, "first"),
    }


def listed(config: Config, *_: Any) -> Rows:
    """The batches are on some of the list's own graphs. Both start from the arrays."""
    for kind, eps in (("concurrent", 1e-3), ("total", 1e-3), ("design", 1e-2)):
        settings = Generator.model_validate({"kind": "network", "nodes": 54, "problem": kind})

        def seconds(
            seeds: Any, batch: tuple[int, ...], settings: Any = settings, eps: float = eps
        ) -> float:
            problems = [
                generate(settings, batch, np.random.default_rng(member_seed))
                for member_seed in seeds
            ]
            makers = list(map(builder, problems))
            found, taken = timed(
                lambda: mwu.solve([make(**arguments) for make, arguments in makers], eps)
            )
            assert mwu.verify(problems, found) and all(answer.solved.all() for answer in found)
            return taken

        batch = np.mean([seconds([seed], (config.listed,)) for seed in range(0, config.listed, 8)])
        as_list = median(seconds(range(config.listed), ()) for _ in range(3))
        yield {"list": kind, "ms": 1e3 * as_list, "over_a_batch": as_list / batch}


def large(config: Config, workspace: Workspace) -> Rows:
    problem = mwu.read(workspace.file(config.large))
    yield {"file": config.large, "first_ms": 1e3 * first_call(problem, 1e-2)}


def rounding(config: Config, workspace: Workspace) -> Rows:
    for name in config.steiner:
        problem = mwu.read(workspace.file(f"steinlib/{name}.stp"))
        yield {"file": name, "first_ms": 1e3 * first_call(problem, 1e-2, "rounding")}


def main() -> None:
    config, workspace = start(Config)
    parts = {"max_flow": max_flow, "min_cost": min_cost, "designs": designs, "list": listed}
    for name in config.parts:
        part: Any = (parts | {"large": large, "rounding": rounding})[name]
        workspace.report(name, list(part(config, workspace)))


if __name__ == "__main__":
    main()
