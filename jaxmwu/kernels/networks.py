"""Passes problems on graphs to `src/bindings/read_network.h`, and lists their details."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxmwu.engine.chunks import Request
from jaxmwu.problems.design import NetworkDesign, SpreadingMetric
from jaxmwu.problems.flows import (
    ConcurrentFlow,
    FlowProblem,
    MaxFlow,
    MinCostFlow,
    MulticommodityFlow,
)
from jaxmwu.problems.solution import Solution

NetworkProblem = FlowProblem | NetworkDesign | SpreadingMetric

# In the order of `NetworkKind` in `src/common/network.h`.
_KINDS = MaxFlow, MulticommodityFlow, ConcurrentFlow, MinCostFlow, NetworkDesign, SpreadingMetric
_RENAMED = {"upper": "capacity", "requirement": "demand", "spread": "demand"}
_NO_NODES = np.zeros((1, 0), np.int32)


class NetworkData(NamedTuple):  # the input of the flow and design kernels
    kind: int
    nodes: int
    directed: bool
    tails: np.ndarray
    heads: np.ndarray
    no_transit: np.ndarray
    sources: np.ndarray
    sinks: np.ndarray
    capacity: np.ndarray | None = None
    cost: np.ndarray | None = None
    budget: np.ndarray | None = None
    demand: np.ndarray | None = None
    weight: np.ndarray | None = None
    built: np.ndarray | None = None
    eps: np.ndarray | None = None
    max_steps: np.ndarray | None = None
    start_x: np.ndarray | None = None
    start_y: np.ndarray | None = None
    start_rows: np.ndarray | None = None


def with_data(problem: NetworkProblem, **others: Any) -> NetworkData:
    graph, pairs = problem.graph, getattr(problem, "pairs", None)
    return NetworkData(
        [isinstance(problem, kind) for kind in _KINDS].index(True),
        graph.num_nodes,
        graph.directed,
        graph.tails[None],
        graph.heads[None],
        graph.no_transit[None],
        _NO_NODES if pairs is None else pairs.sources[None],
        _NO_NODES if pairs is None else pairs.sinks[None],
        **{_RENAMED.get(name, name): values for name, values in problem._fields().items()},
        **others,
    )


def kernel_call(request: Request, solution: Solution) -> tuple[str, Any, Solution]:
    """Choose the kernel and its data. The kernels see every `x` as a stack of flows."""
    problem, criteria, start = request.arrays

    def stacked(x: np.ndarray) -> np.ndarray:
        return x if x.ndim == 3 else x[:, None]

    others = criteria._asdict()
    if start is not None:
        rows = start.get("cuts", start.get("trees"))
        others |= {"start_x": stacked(start["x"]), "start_y": start["y"], "start_rows": rows}
    kernel = "flows" if isinstance(problem, FlowProblem) else "designs"
    return kernel, with_data(problem, **others), replace(solution, x=stacked(solution.x))


def detail_shapes(problem: NetworkProblem) -> dict[str, tuple[int, ...]]:
    """Give the shapes of one member's details."""
    nodes, edges = (problem.graph.num_nodes,), (problem.graph.num_edges,)
    if isinstance(problem, SpreadingMetric):
        return problem._row_details()
    if isinstance(problem, NetworkDesign):
        return {"cut": nodes} | problem._row_details()
    pairs = (len(problem.pairs),)
    shapes = {"served": pairs, "path_price": pairs, "load": edges, "utilisation": edges}
    return {"cut": nodes, **shapes, **({} if problem.budget is None else {"budget_price": ()})}
