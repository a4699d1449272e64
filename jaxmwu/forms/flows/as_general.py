"""Writes a flat batch of minimum-cost flows as a `LinearProgram`, whose first columns are loads."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np
from scipy import sparse

from jaxmwu.linalg.pattern import Pattern
from jaxmwu.problems.affine import Affine
from jaxmwu.problems.flows import MinCostFlow
from jaxmwu.problems.graph import Graph, Pairs
from jaxmwu.problems.inputs import namespace
from jaxmwu.problems.matrix import SparseMatrix
from jaxmwu.problems.program import LinearProgram


class _Structure(NamedTuple):
    """What the graph and the pairs fix. A row holds the net inflow of one source's flow."""

    matrix: SparseMatrix
    inflow: Affine  # from the demands
    is_allowed: np.ndarray  # for each column


@lru_cache(maxsize=16)
def _structure(graph: Graph, pairs: Pairs) -> _Structure:
    """With one source on a directed graph the loads are the flow. Else rows tie them to flows."""
    nodes, edges, roots = graph.num_nodes, graph.num_edges, pairs.roots[:, None]
    tails, heads = np.asarray(graph.tails), np.asarray(graph.heads)
    if not graph.directed:
        tails, heads = np.r_[tails, heads], np.r_[heads, tails]
    arcs, offsets = len(roots) * len(tails), nodes * np.arange(len(roots))[:, None]
    is_allowed = (~np.isin(tails, graph.no_transit) | (tails == roots)).ravel()
    # A source's own row follows from the others.
    ends = [(1.0 * (end != roots)).ravel() for end in (heads, tails)]
    places = (
        np.r_[(heads + offsets).ravel(), (tails + offsets).ravel()],
        np.tile(np.arange(arcs), 2),
    )
    matrix = sparse.csr_array((np.r_[ends[0], -ends[1]], places), (nodes * len(roots), arcs))
    if arcs > edges:
        sums = sparse.hstack([sparse.eye_array(edges)] * (arcs // edges))
        matrix = sparse.block_array([[None, matrix], [-sparse.eye_array(edges), sums]]).tocsr()
        is_allowed = np.r_[np.ones(edges, bool), is_allowed]
    matrix.eliminate_zeros()
    entries, sources, sinks = matrix.tocoo(), np.asarray(pairs.sources), np.asarray(pairs.sinks)
    pattern = Pattern(entries.row, entries.col, entries.shape)
    arrivals = 1.0 * (sources != sinks), (nodes * pairs.group + sinks, np.arange(len(pairs)))
    return _Structure(
        SparseMatrix(entries.data[None].astype(np.float32), None, pattern, pattern.shape),
        Affine(sparse.csr_array(arrivals, (matrix.shape[0], len(pairs)))),
        is_allowed,
    )


def flow_as_general(problem: MinCostFlow) -> LinearProgram:
    structure, xp = _structure(problem.graph, problem.pairs), namespace(*jax.tree.leaves(problem))
    cost, upper, inflow = problem.cost, problem.capacity, structure.inflow(problem.demand)
    if flows := len(structure.is_allowed) - problem.graph.num_edges:
        cost = xp.pad(cost, ((0, 0), (0, flows)))
        upper = xp.pad(upper, ((0, 0), (0, flows)), constant_values=np.inf)
    # A traced demand is not checked, and a negative one must not pass for a supply.
    inflow = xp.where((problem.demand >= 0).all(1, keepdims=True), inflow, np.nan)
    return object.__new__(LinearProgram)._with(
        A=structure.matrix, row_lower=inflow, row_upper=inflow, c=cost,
        lower=np.zeros((1, cost.shape[1]), cost.dtype),
        upper=xp.where(structure.is_allowed, upper, 0), maximize=False,
    )  # fmt: skip


@lru_cache(maxsize=16)
def has_cycle(graph: Graph) -> bool:
    """Whether a directed graph has a cycle."""
    from scipy.sparse.csgraph import connected_components  # slow to import

    ends = np.asarray(graph.tails), np.asarray(graph.heads)
    arcs = sparse.csr_array((np.ones(graph.num_edges), ends), (graph.num_nodes,) * 2)
    parts = connected_components(arcs, connection="strong", return_labels=False)
    return bool(parts < graph.num_nodes or (ends[0] == ends[1]).any())
