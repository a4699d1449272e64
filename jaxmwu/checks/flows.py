"""Checks one flow problem, with SciPy's shortest paths."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from jaxmwu.checks.findings import Claim, Findings, paid, relative_excess
from jaxmwu.problems.flows import ConcurrentFlow, FlowProblem, MaxFlow, MinCostFlow
from jaxmwu.problems.graph import Graph
from jaxmwu.problems.solution import Status

# A conservation row has a right-hand side of 0, so it is judged against its source's whole flow,
# by this many tolerances: it is a sum over many steps of a solve.
_CONSERVATION_SLACK = 5
_CYCLE_ROUNDING = 2.0**-49  # of a cycle's length, as a share of its edges'
_UNDERFLOW = float(np.finfo(np.float32).tiny)


def _travel(graph: Graph, *per_edge: np.ndarray) -> tuple[np.ndarray, ...]:
    """List the tails, heads and given values of each direction that may be travelled."""
    if graph.directed:
        return graph.tails, graph.heads, *per_edge
    both = [np.concatenate([values, values]) for values in per_edge]
    return np.r_[graph.tails, graph.heads], np.r_[graph.heads, graph.tails], *both


def dijkstra(graph: Graph, lengths: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """Find distances `[roots, nodes]`. A node without transit gets a twin for its outgoing arcs."""
    tails, heads, lengths = _travel(graph, lengths)
    count = graph.num_nodes
    twin = np.arange(count)
    twin[graph.no_transit] = count + np.arange(len(graph.no_transit))
    size = count + len(graph.no_transit)
    order = np.argsort(lengths, kind="stable")
    _, shortest = np.unique((twin[tails] * size + heads)[order], return_index=True)
    kept = order[shortest]
    matrix = sparse.csr_array((lengths[kept], (twin[tails[kept]], heads[kept])), (size, size))
    distance = csgraph.dijkstra(matrix, indices=twin[roots])[:, :count]
    distance[np.arange(len(roots)), roots] = 0
    return distance


def potentials(graph: Graph, lengths: np.ndarray, upward: bool) -> tuple[np.ndarray, bool]:
    """Run Bellman-Ford from all nodes at once, and say whether it converges.

    With its sums rounded down, it settles only if no cycle is negative. With them rounded
    `upward`, it settles unless a cycle is negative by more than rounding.
    """
    potential, toward = np.zeros(graph.num_nodes), np.inf if upward else -np.inf
    usable = lengths < np.inf
    tails, heads, lengths = graph.tails[usable], graph.heads[usable], lengths[usable]
    lengths = lengths + upward * _CYCLE_ROUNDING * np.abs(lengths)
    for _ in range(graph.num_nodes + 1):
        offer = potential[tails] + lengths
        part = offer - potential[tails]
        lost = (potential[tails] - (offer - part)) + (lengths - part)
        offer = np.where(lost > 0 if upward else lost < 0, np.nextafter(offer, toward), offer)
        if (offer >= potential[heads]).all():
            return potential, True
        np.minimum.at(potential, heads, offer)
    return potential, False


def has_negative_cycle(graph: Graph, lengths: np.ndarray) -> bool:
    return not potentials(graph, lengths, upward=True)[1]


def reduced_lengths(graph: Graph, lengths: np.ndarray, potential: np.ndarray) -> np.ndarray:
    return lengths + (potential[graph.tails] - potential[graph.heads])


def _by_passable_edges(problem: MinCostFlow) -> list[tuple[np.ndarray, np.ndarray]]:
    """Group the sources by the edges that their flow may use, as masks."""
    graph, roots = problem.graph, problem.pairs.roots
    passable = ~np.isin(graph.tails, graph.no_transit) | (not graph.directed)
    is_zone = np.isin(roots, graph.no_transit) & graph.directed
    groups = [(roots == root, passable | (graph.tails == root)) for root in roots[is_zone]]
    groups += [(~is_zone, passable)] if not is_zone.all() else []
    return [(group, edges & (problem.capacity > 0)) for group, edges in groups]


def _least_cost(problem: MinCostFlow, y: np.ndarray) -> tuple[float, float]:
    """Compute the lower bound on the cost that the duals prove, and its rounding error.

    An edge that closes a negative cycle is paid for at its capacity. Without one, it may only do
    so by rounding.
    """
    graph, pairs, is_limited = problem.graph, problem.pairs, problem.capacity < np.inf
    terms, deficits = [-paid(problem.capacity, y)], np.zeros(graph.num_edges)
    for group, usable in _by_passable_edges(problem):
        lengths = np.where(usable, problem.cost + y, np.inf)
        potential, is_clear = potentials(graph, lengths, upward=False)
        if not is_clear:
            potential, is_settled = potentials(graph, lengths, upward=True)
            if not is_settled:
                return -np.inf, 0.0
        reduced = reduced_lengths(graph, lengths, potential)
        deficits = np.maximum(deficits, np.where(is_limited & (not is_clear), -reduced, 0))
        distance = dijkstra(graph, np.maximum(reduced, 0), pairs.roots[group])
        mine = group[pairs.group] & (problem.demand > 0)
        row, sinks = (np.cumsum(group) - 1)[pairs.group[mine]], pairs.sinks[mine]
        parts = distance[row, sinks], potential[sinks], -potential[pairs.sources[mine]]
        terms += [term for part in parts for term in problem.demand[mine] * part]
    terms.append(-paid(problem.capacity, deficits))
    if not np.isfinite(terms).all():
        return (-np.inf if -np.inf in terms else np.inf), 0.0
    return math.fsum(terms), _path_rounding(graph) * float(np.abs(terms).sum())


def _path_rounding(graph: Graph) -> float:
    return (4 + math.sqrt(graph.num_nodes)) * float(np.finfo(np.float64).eps)


def net_inflow(graph: Graph, flows: np.ndarray) -> np.ndarray:
    """Compute net inflows `[flows, nodes]` from `[flows, edges]`."""
    edges = np.arange(graph.num_edges)
    places = np.r_[graph.heads, graph.tails], np.r_[edges, edges]
    signs = np.repeat([1.0, -1.0], graph.num_edges)
    return (sparse.csr_array((signs, places), (graph.num_nodes, len(edges))) @ flows.T).T


def check_flow(problem: FlowProblem, claim: Claim) -> Findings:
    graph, pairs, found = problem.graph, problem.pairs, Findings()
    price = float(claim.details.get("budget_price", 0))
    found.require((claim.y >= 0).all() and price >= 0, "y has a negative entry")
    if found.faults or not {"served", "load", "utilisation", "cut"} <= set(claim.details):
        found.require(found.faults, "the solution lacks the details of a flow")
        return found
    edge_term = paid(problem.capacity, claim.y)

    def path_prices(lengths: np.ndarray) -> np.ndarray:
        return dijkstra(graph, lengths, pairs.roots)[pairs.group, pairs.sinks]

    if claim.status == Status.INFEASIBLE:
        proven = (
            isinstance(problem, MinCostFlow)
            and paid(path_prices(claim.y), problem.demand) > edge_term
        )
        found.require(proven, "y does not prove that the demands exceed the capacities")
        return found

    served = claim.details["served"]
    load = _check_routing(problem, claim, served, found)
    if isinstance(problem, MinCostFlow):
        found.stretch = float(relative_excess(load - problem.capacity, problem.capacity).max())
        found.within(
            np.abs(served - problem.demand),
            problem.demand,
            claim.tolerance,
            "pair {} is not served",
        )
        found.objective = float(problem.cost @ load)
        if claim.status == Status.UNBOUNDED:
            free = np.where(problem.capacity == np.inf, problem.cost, np.inf)
            groups = _by_passable_edges(problem)
            found.require(
                any(
                    has_negative_cycle(graph, np.where(edges, free, np.inf)) for _, edges in groups
                ),
                "no cycle of negative cost is without a capacity",
            )
            return found
        found.bound, found.rounding = _least_cost(problem, claim.y)
        if (problem.cost < 0).any():
            found.gross = float(np.abs(problem.cost) @ load)
        else:
            found.bound = max(found.bound, 0)
        return found

    found.within(
        load - problem.capacity, problem.capacity, claim.tolerance, "edge {} is overloaded"
    )
    if claim.status == Status.UNBOUNDED:
        found.require(not load[np.isfinite(problem.capacity)].any(), "x uses a limited edge")
    if isinstance(problem, ConcurrentFlow):
        lengths, wanted = claim.y, problem.demand > 0
        if problem.budget is not None:
            spent = np.atleast_1d(problem.cost @ load)
            found.within(
                spent - problem.budget, problem.budget, claim.tolerance, "the cost is over budget"
            )
            lengths = lengths + price * problem.cost
            edge_term += paid(problem.budget, np.array(price))
        found.objective = float(np.min(served[wanted] / problem.demand[wanted], initial=np.inf))
        total = paid(path_prices(lengths), problem.demand)
        found.bound = edge_term / total if total > 0 else np.inf
        return found

    weight = np.ones(len(pairs)) if problem.weight is None else problem.weight
    demand = np.full(len(pairs), np.inf) if problem.demand is None else problem.demand
    found.within(served - demand, demand, claim.tolerance, "pair {} gets more than its demand")
    found.objective = float(weight @ served)
    forgiven = np.where(np.isinf(demand), 1 + _path_rounding(graph), 1)
    found.bound = edge_term + paid(demand, weight - forgiven * path_prices(claim.y))
    if claim.status == Status.UNBOUNDED:
        found.require((weight * served)[np.isinf(demand)].any(), "x serves no unlimited pair")
    elif isinstance(problem, MaxFlow):
        _check_cut(problem, claim, found)
    return found


def _check_routing(
    problem: FlowProblem, claim: Claim, served: np.ndarray, found: Findings
) -> np.ndarray:
    """Check signs, transit and conservation, and return the load on each edge."""
    graph, pairs = problem.graph, problem.pairs
    flow = claim.x.reshape(len(pairs.roots), graph.num_edges)
    found.require((served >= 0).all(), "a pair is served a negative amount")
    found.require(not graph.directed or (flow >= 0).all(), "x is negative on a directed edge")
    leaves = np.where(flow > 0, graph.tails, graph.heads)
    through = (flow != 0) & np.isin(leaves, graph.no_transit) & (leaves != pairs.roots[:, None])
    found.require(not through.any(), "flow passes through a node that carries no through traffic")
    imbalance = net_inflow(graph, flow)
    np.subtract.at(imbalance, (pairs.group, pairs.sinks), served)
    np.add.at(imbalance, (pairs.group, pairs.sources), served)
    sent = np.maximum(np.bincount(pairs.group, served), np.abs(flow).max(1))[:, None]
    tolerance = _CONSERVATION_SLACK * claim.tolerance
    found.within(np.abs(imbalance), sent, tolerance, "flow is not conserved at (source, node) {}")
    load = np.abs(flow).sum(0)
    utilisation = relative_excess(load, problem.capacity)
    for name, value in (("load", load), ("utilisation", utilisation)):
        found.require(
            np.allclose(claim.details[name], value, 10 * tolerance, _UNDERFLOW),
            f"{name} does not match x",
        )
    return load


def _check_cut(problem: MaxFlow, claim: Claim, found: Findings) -> None:
    side, source = claim.details["cut"].astype(bool), problem.sources[0]
    tails, heads, capacity = _travel(problem.graph, problem.capacity)
    passable = ~np.isin(tails, problem.graph.no_transit) | (tails == source)
    size = capacity[side[tails] & ~side[heads] & passable].sum()
    separates = side[source] and not side[problem.sinks[0]]
    small = size <= claim.bound * (1 + 10 * claim.tolerance)
    found.require(separates and small, "cut is not a cut within the bound")
