"""Writes out one member's problem as a general LP, independently of our solvers."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxmwu.checks.design import requirement_forest
from jaxmwu.checks.linear import plain_matrix
from jaxmwu.problems.base import Problem
from jaxmwu.problems.design import NetworkDesign
from jaxmwu.problems.flows import ConcurrentFlow, FlowProblem, MinCostFlow
from jaxmwu.problems.graph import Graph
from jaxmwu.problems.linear import LinearProblem, sides
from jaxmwu.problems.program import LIMITS, LinearProgram, with_infinities


class ExplicitLP(NamedTuple):
    """Minimise `cost . x` with `low <= matrix x <= high` and `lower <= x <= upper`."""

    matrix: sparse.csc_array
    low: np.ndarray
    high: np.ndarray
    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    power: int = 1  # the problem's own objective is `(sign * cost . x) ** power`
    sign: int = 1


def written_out(problem: Problem) -> ExplicitLP:
    if isinstance(problem, LinearProblem):
        return _linear(problem)._replace(sign=-1 if problem.maximize else 1)
    if isinstance(problem, LinearProgram):
        sign, matrix = -1 if problem.maximize else 1, plain_matrix(problem.A, len(problem.c))
        low, high, lower, upper = (with_infinities(getattr(problem, name)) for name in LIMITS)
        return ExplicitLP(
            sparse.csc_array(matrix), low, high, sign * problem.c, lower, upper, 1, sign
        )
    if isinstance(problem, FlowProblem):
        return _edge_lp(problem)
    if isinstance(problem, NetworkDesign) and problem.pairs is not None:
        return _compact_design(problem)
    raise ValueError(f"{type(problem).__name__} has no compact LP.")


def _assembled(
    blocks: list[list[Any]], rows: list[Any], columns: list[Any], power: int = 1
) -> ExplicitLP:
    """Assemble an LP from blocks, with (low, high) for `rows` and (cost, upper) for `columns`."""
    low, high, cost, upper = (
        np.concatenate([np.broadcast_arrays(*pair)[side] for pair in pairs]).astype(np.float64)
        for pairs in (rows, columns)
        for side in (0, 1)
    )
    sparse_blocks = [[None if b is None else sparse.coo_array(b) for b in row] for row in blocks]
    matrix = sparse.block_array(sparse_blocks, format="csc", dtype=np.float64)
    matrix.eliminate_zeros()
    return ExplicitLP(matrix, low, high, cost, np.zeros_like(cost), upper, power)


def _linear(problem: LinearProblem) -> ExplicitLP:
    pack, capacity, cover, demand = sides(problem)
    cols, upper = problem._answer_shapes()[0][0], np.inf if problem.upper is None else problem.upper
    pack, cover = plain_matrix(pack, cols), plain_matrix(cover, cols)
    capacity, demand = (np.zeros(0) if side is None else side for side in (capacity, demand))
    if problem.c is not None:
        cost = -problem.c if problem.maximize else problem.c
        return _assembled(
            [[pack], [cover]], [(-np.inf, capacity), (demand, np.inf)], [(cost, upper)]
        )
    limited = np.isfinite(capacity)
    return _assembled(
        [[pack, -np.where(limited, capacity, 0)[:, None]], [cover, None]],
        [(-np.inf, np.where(limited, 0, np.inf)), (demand, np.inf)],
        [(np.zeros(cols), upper), ([1.0], np.inf)],
    )


def _arc_blocks(graph: Graph, roots: np.ndarray) -> tuple[Any, Any, np.ndarray]:
    """Build, for a flow from each root, the node inflows, the edge loads and the arcs' bounds."""
    ways, edges = (1 if graph.directed else 2), graph.num_edges
    tails, heads = (
        np.r_[graph.tails, graph.heads][: ways * edges],
        np.r_[graph.heads, graph.tails][: ways * edges],
    )
    arcs = np.arange(len(tails))
    entries = np.repeat([1.0, -1.0], len(arcs)), (np.r_[heads, tails], np.r_[arcs, arcs])
    inflow = sparse.csr_array(entries, (graph.num_nodes, len(arcs)))
    load = sparse.hstack([sparse.eye_array(edges)] * ways)
    barred = np.isin(tails, graph.no_transit) & (tails != roots[:, None])
    return (
        sparse.kron(sparse.eye_array(len(roots)), inflow),
        load,
        np.where(barred, 0, np.inf).ravel(),
    )


def _delivery(
    nodes: int, group: np.ndarray, sources: np.ndarray, sinks: np.ndarray
) -> sparse.sparray:
    """Build the inflow at each (root, node) for one unit of each pair."""
    pair = np.arange(len(group))
    places = np.r_[group * nodes + sinks, group * nodes + sources], np.r_[pair, pair]
    return sparse.csr_array(
        (np.repeat([1.0, -1.0], len(pair)), places), ((group.max() + 1) * nodes, len(pair))
    )


def _edge_lp(problem: FlowProblem) -> ExplicitLP:
    """Write a flow problem in arc form, with commodities grouped by source."""
    graph, pairs, capacity = problem.graph, problem.pairs, problem.capacity
    inflow, load, upper = _arc_blocks(graph, pairs.roots)
    load = sparse.kron(np.ones((1, len(pairs.roots))), load, format="csr")
    delivery = _delivery(graph.num_nodes, pairs.group, pairs.sources, pairs.sinks)
    flows = np.zeros(len(upper)), upper
    if isinstance(problem, MinCostFlow):
        wanted = delivery @ problem.demand
        rows = [(wanted, wanted), (-np.inf, capacity)]
        return _assembled([[inflow], [load]], rows, [(problem.cost @ load, upper)])
    if isinstance(problem, ConcurrentFlow):
        # As least congestion, demands are a right-hand side, which suits a warm simplex.
        if problem.budget is not None:
            load, capacity = (
                sparse.vstack([load, sparse.csr_array((problem.cost @ load)[None])]),
                np.append(capacity, problem.budget),
            )
        wanted, limited = delivery @ problem.demand, np.isfinite(capacity)
        scale = capacity[limited].sum() / max(np.abs(wanted).sum(), 1e-300) or 1.0
        blocks = [[inflow, None], [load, -np.where(limited, capacity, 0)[:, None]]]
        rows = [(scale * wanted, scale * wanted), (-np.inf, np.where(limited, 0, np.inf))]
        return _assembled(blocks, rows, [flows, ([1 / scale], np.inf)], power=-1)
    weight = np.ones(len(pairs)) if problem.weight is None else problem.weight
    served = -weight, np.inf if problem.demand is None else problem.demand
    rows = [(np.zeros(inflow.shape[0]), 0), (-np.inf, capacity)]
    return _assembled([[inflow, -delivery], [load, None]], rows, [flows, served])._replace(sign=-1)


def _compact_design(problem: NetworkDesign) -> ExplicitLP:
    """Write a design with a flow for each pair of a maximum spanning forest of the requirements."""
    graph, forest = problem.graph, requirement_forest(problem)
    sources, sinks, need = map(np.array, zip(*(forest or [(0, 0, 0.0)]), strict=True))
    inflow, load, upper = _arc_blocks(graph, sources)
    wanted = _delivery(graph.num_nodes, np.arange(len(need)), sources, sinks) @ need
    each = sparse.kron(np.ones((len(need), 1)), sparse.eye_array(graph.num_edges))
    built = np.zeros(graph.num_edges) if problem.built is None else problem.built
    return _assembled(
        [[inflow, None], [sparse.kron(sparse.eye_array(len(need)), load), -each]],
        [(wanted, wanted), (-np.inf, np.tile(built, len(need)))],
        [
            (np.zeros(len(upper)), upper),
            (problem.cost, np.inf if problem.upper is None else problem.upper),
        ],
    )
