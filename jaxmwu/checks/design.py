"""Checks network designs and spreading metrics, with SciPy's and networkx's algorithms."""

from __future__ import annotations

from collections.abc import Iterator

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from jaxmwu.checks.duality import Bounds, DualValue, dual_value
from jaxmwu.checks.findings import Claim, Findings
from jaxmwu.checks.flows import dijkstra, net_inflow
from jaxmwu.problems.design import NetworkDesign, SpreadingMetric
from jaxmwu.problems.graph import Graph
from jaxmwu.problems.solution import Status

# SciPy's maximum flow takes 32-bit integers. A requirement is scaled to this many units.
_UNITS = 1 << 29


def minimum_cut(
    graph: Graph, amounts: np.ndarray, source: int, sink: int, need: float
) -> np.ndarray:
    """Find the source's side of a minimum cut if that is below `need`; else no nodes."""
    count, proper = graph.num_nodes, graph.tails != graph.heads
    ends = graph.tails[proper], graph.heads[proper]
    places = np.r_[ends[0], ends[1], count], np.r_[ends[1], ends[0], source]
    shares = sparse.csr_array(
        (np.r_[amounts[proper], amounts[proper], need] / need, places), (count + 1,) * 2
    )
    shares.data = np.ceil(np.minimum(shares.data, 1) * _UNITS)
    capacity = shares.astype(np.int32)
    residual = capacity - csgraph.maximum_flow(capacity, count, sink).flow
    reached = csgraph.breadth_first_order(residual > 0, count, return_predecessors=False)
    return np.isin(np.arange(count), reached)


def requirement_of(problem: NetworkDesign, side: np.ndarray) -> float:
    if problem.pairs is None:
        assert problem.function is not None
        return float(problem.function(side))
    apart = side[problem.pairs.sources] != side[problem.pairs.sinks]
    return float(np.max(problem.requirement[apart], initial=0))


def critical_cuts(problem: NetworkDesign, amounts: np.ndarray) -> Iterator[np.ndarray]:
    """List cuts among which one is short of its requirement, if any cut is."""
    graph = problem.graph
    if problem.pairs is None:
        yield from _gomory_hu_cuts(graph, amounts)
        return
    for source, sink, need in requirement_forest(problem):
        if need > 0:
            yield minimum_cut(graph, amounts, source, sink, need)


def requirement_forest(problem: NetworkDesign) -> list[tuple[int, int, float]]:
    """Find the pairs whose requirements imply all the others: a maximum spanning forest."""
    assert problem.pairs is not None
    wishes = nx.MultiGraph()
    ends = problem.pairs.sources.tolist(), problem.pairs.sinks.tolist()
    wishes.add_weighted_edges_from(zip(*ends, problem.requirement.tolist(), strict=True))
    return [(a, b, wish["weight"]) for a, b, wish in nx.maximum_spanning_edges(wishes, keys=False)]


def _gomory_hu_cuts(graph: Graph, amounts: np.ndarray) -> Iterator[np.ndarray]:
    # networkx's flows are exact only on integers, which in Python can be as fine as needed.
    network, unit = nx.empty_graph(graph.num_nodes), 2.0**70 / max(amounts.max(), 1e-200)
    for tail, head, amount in zip(graph.tails.tolist(), graph.heads.tolist(), amounts, strict=True):
        if tail != head:
            earlier = network.get_edge_data(tail, head, {"capacity": 0})["capacity"]
            network.add_edge(tail, head, capacity=earlier + int(amount * unit))
    tree = nx.gomory_hu_tree(network)
    for edge in tree.edges:
        part = nx.node_connected_component(nx.restricted_view(tree, [], [edge]), edge[0])
        yield np.isin(np.arange(graph.num_nodes), list(part))


def crossing(graph: Graph, sides: np.ndarray) -> np.ndarray:
    return sides[..., graph.tails] != sides[..., graph.heads]


def check_design(problem: NetworkDesign, claim: Claim) -> Findings:
    graph, found = problem.graph, Findings()
    built = np.zeros(graph.num_edges) if problem.built is None else problem.built
    upper = np.full(graph.num_edges, np.inf) if problem.upper is None else problem.upper
    if claim.details.get("cuts", claim.y).shape != (len(claim.y), graph.num_nodes):
        return Findings(faults=["the solution does not list a cut for each entry of y"])
    found.require((claim.y >= 0).all(), "y has a negative entry")
    y, sides = claim.y[claim.y > 0], claim.details["cuts"][claim.y > 0].astype(bool)
    usage = crossing(graph, sides)
    needs = np.array([requirement_of(problem, side) for side in sides])
    # What is built counts as further variables, which are fixed and cost nothing.
    matrix, bounds = np.c_[usage, usage] * 1.0, Bounds(np.r_[0 * built, built], np.r_[upper, built])

    def proved(cost: np.ndarray) -> DualValue:
        return dual_value(
            [matrix], np.r_[cost, 0 * built], y, Bounds(needs, needs + np.inf), bounds
        )

    if claim.status == Status.INFEASIBLE:
        found.require(proved(0 * built).is_positive, "the cut does not prove infeasibility")
        return found
    _record(found, claim, problem.cost, upper, proved(problem.cost))
    amounts = np.maximum(claim.x, 0) + built
    cuts = list(critical_cuts(problem, amounts))
    needs = np.array([requirement_of(problem, side) for side in cuts])
    have = np.array([crossing(graph, side) @ amounts for side in cuts])
    found.within(needs - have, needs, claim.tolerance, "minimum cut {} is short of its requirement")
    return found


def _record(
    found: Findings, claim: Claim, cost: np.ndarray, upper: np.ndarray, dual: DualValue
) -> None:
    found.require((claim.x >= 0).all(), "x has a negative entry")
    found.within(claim.x - upper, upper, claim.tolerance, "x[{}] is above its upper bound")
    found.objective, found.bound = float(cost @ claim.x), max(dual.bound, 0)
    found.rounding = dual.rounding


def check_spreading(problem: SpreadingMetric, claim: Claim) -> Findings:
    graph, found = problem.graph, Findings()
    if claim.status == Status.INFEASIBLE:
        found.require(problem.spread[1] > 0, "only spread[1] > 0 makes the problem infeasible")
        return found
    if claim.details.get("trees", claim.y).shape != (len(claim.y), graph.num_edges):
        return Findings(faults=["the solution does not list a tree for each entry of y"])
    found.require((claim.y >= 0).all(), "y has a negative entry")
    y, flows = claim.y[claim.y > 0], claim.details["trees"][claim.y > 0]
    # A flow from one node that brings at most 1 to each other, and k - 1 in all, is a mean of
    # flows to sets of k nodes. Its length is therefore at least spread[k].
    inflow = net_inflow(graph, flows)
    others = np.round(-inflow.min(1, initial=0)).astype(int).clip(0, graph.num_nodes - 1)
    inflow[np.arange(len(y)), inflow.argmin(1)] = 0
    flaw = np.abs(inflow - inflow.clip(0, 1)).max(1) + np.abs(inflow.sum(1) - others)
    found.within(
        flaw, 10 * np.maximum(others, 1), claim.tolerance, "trees[{}] is not a tree's flow"
    )
    needs, unlimited = problem.spread[others + 1], np.full(graph.num_edges, np.inf)
    limits = Bounds(needs, needs + np.inf), Bounds(0 * problem.cost, unlimited)
    dual = dual_value([np.abs(flows)], problem.cost, y, *limits)
    _record(found, claim, problem.cost, unlimited, dual)
    distance = dijkstra(graph, np.maximum(claim.x, 0), np.arange(graph.num_nodes))
    spread = problem.spread[1:]
    lack = spread - np.sort(distance, axis=1).cumsum(1)
    found.within(lack, spread, claim.tolerance, "(node, neighbours) {} are too close")
    return found


def is_short(problem: NetworkDesign, side: np.ndarray, amounts: np.ndarray) -> bool:
    return bool(crossing(problem.graph, side) @ amounts < requirement_of(problem, side))


def meets_requirements(problem: NetworkDesign, bought: np.ndarray) -> bool:
    """Whether integer amounts meet every requirement exactly."""
    amounts = (bought + (0 if problem.built is None else problem.built)).astype(np.float64)
    if problem.pairs is not None and problem.requirement.max() <= 1 and not (amounts % 1).any():
        graph, used, asked = problem.graph, amounts > 0, problem.requirement > 0
        ends = graph.tails[used], graph.heads[used]
        joined = sparse.csr_array((amounts[used], ends), (graph.num_nodes,) * 2)
        part = csgraph.connected_components(joined, directed=False)[1]
        return bool((part[problem.pairs.sources] == part[problem.pairs.sinks])[asked].all())
    return not any(is_short(problem, side, amounts) for side in critical_cuts(problem, amounts))


def design_faults(problem: NetworkDesign, x: np.ndarray, objective: float) -> list[str]:
    """List what is wrong with an integer design."""
    found, upper = Findings(), np.inf if problem.upper is None else problem.upper
    whole = x.shape == problem.cost.shape and ((x >= 0) & (x <= upper) & (x % 1 == 0)).all()
    found.require(whole, "the design is not a whole number of each edge, within its bound")
    if whole:
        found.require(meets_requirements(problem, x), "the design misses a requirement")
        found.require(np.isclose(problem.cost @ x, objective), "the design has another cost")
    return found.faults
