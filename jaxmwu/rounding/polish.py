"""Improves an integer design by local search. No step adds cost, so the rounding's ratio holds."""

from __future__ import annotations

from itertools import pairwise

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from jaxmwu.checks.design import is_short, meets_requirements, minimum_cut, requirement_of
from jaxmwu.kernels import designs
from jaxmwu.kernels.loading import kernels
from jaxmwu.problems.design import NetworkDesign

# Lengths that differ by less than this share are equal, and then the fewer nodes are better.
_TIE = 1e-9
_CROWD = 40


def polished(problem: NetworkDesign, bought: np.ndarray) -> np.ndarray:
    """Remove redundant edges, then exchange edges while that saves anything."""
    bought = _pruned(problem, bought)
    while True:
        offered = (_better_trees if is_forest(problem) else _with_shortcuts)(problem, bought)
        other = _pruned(problem, offered)
        if not other @ problem.cost < bought @ problem.cost:
            return bought
        bought = other


def is_forest(problem: NetworkDesign) -> bool:
    return problem.pairs is not None and _largest_requirement(problem) == 1


def _largest_requirement(problem: NetworkDesign) -> float:
    if problem.pairs is not None:
        return float(
            problem.requirement[problem.pairs.sources != problem.pairs.sinks].max(initial=0)
        )
    singles = np.eye(problem.graph.num_nodes, dtype=bool)
    return max(requirement_of(problem, side) for side in singles)


def _pruned(problem: NetworkDesign, bought: np.ndarray) -> np.ndarray:
    """Remove redundant copies, the most expensive first."""
    graph, bought = problem.graph, bought.astype(np.float64)
    if is_forest(problem):
        return _pruned_forest(problem, bought)
    most, order = _largest_requirement(problem), np.argsort(-problem.cost, kind="stable")
    if problem.pairs is not None and kernels():
        return designs.pruned(problem, bought, order)
    for edge in order:
        while bought[edge] > 0:
            bought[edge] -= 1
            tail, head, amounts = graph.tails[edge], graph.heads[edge], bought + problem.built
            if tail == head or most == 0:
                continue
            # Only cuts between the edge's ends have changed, and the smallest often decides.
            side = minimum_cut(graph, amounts, tail, head, most)
            if side.any() and (
                is_short(problem, side, amounts) or not meets_requirements(problem, bought)
            ):
                bought[edge] += 1
                break
    return bought


def _pruned_forest(problem: NetworkDesign, bought: np.ndarray) -> np.ndarray:
    """Keep the cheapest spanning forest of the edges in use, less those on no pair's path."""
    assert problem.pairs is not None
    graph, built, network = problem.graph, problem.built > 0, nx.MultiGraph()
    for edge in np.flatnonzero((bought > 0) | built).tolist():
        weight = -1 if built[edge] else problem.cost[edge]
        network.add_edge(int(graph.tails[edge]), int(graph.heads[edge]), edge, weight=weight)
    forest, needed = nx.minimum_spanning_tree(network), np.zeros_like(bought)
    asked = (problem.requirement > 0) & (problem.pairs.sources != problem.pairs.sinks)
    for ends in np.c_[problem.pairs.sources, problem.pairs.sinks][asked].tolist():
        for tail, head in pairwise(nx.shortest_path(forest, *ends)):
            needed[list(forest[tail][head])] = 1
    return np.where(built, 0, needed)


def _with_shortcuts(problem: NetworkDesign, bought: np.ndarray) -> np.ndarray:
    """Add one more copy of every edge between the nodes in use."""
    graph, in_use = problem.graph, bought + problem.built > 0
    nodes = np.union1d(graph.tails[in_use], graph.heads[in_use])
    offered = bought + (np.isin(graph.tails, nodes) & np.isin(graph.heads, nodes))
    return offered if problem.upper is None else np.minimum(offered, problem.upper)


def _better_trees(problem: NetworkDesign, bought: np.ndarray) -> np.ndarray:
    """Rebuild each tree of a Steiner forest on better branch nodes.

    The cut LP is weak for trees, and its rounding alone is often a tenth above the optimum.
    """
    assert problem.pairs is not None
    graph, built, count = problem.graph, problem.built > 0, problem.graph.num_nodes
    usable = np.flatnonzero(built | (True if problem.upper is None else problem.upper > 0))
    cost = np.where(built, 0, problem.cost).astype(np.float64)
    cheapest = {}
    for edge in usable[np.argsort(-cost[usable])].tolist():
        tail, head = int(graph.tails[edge]), int(graph.heads[edge])
        cheapest[tail, head] = cheapest[head, tail] = edge
    ends = tuple(np.array(list(cheapest)).T)
    network = sparse.csr_array((cost[list(cheapest.values())], ends), (count, count))
    distance, previous = csgraph.dijkstra(network, return_predecessors=True)

    in_use = (bought > 0) | built
    ends = graph.tails[in_use], graph.heads[in_use]
    design = sparse.csr_array((np.ones(in_use.sum()), ends), (count, count))
    tree_of = csgraph.connected_components(design, directed=False)[1]
    branches = np.bincount(np.concatenate(ends), minlength=count) > 2
    sources, sinks = problem.pairs.sources, problem.pairs.sinks
    asked = (problem.requirement > 0) & (sources != sinks)
    terminal = np.isin(np.arange(count), [sources[asked], sinks[asked]])
    rebuilt = np.zeros_like(bought)
    for tree in np.unique(tree_of[terminal]):
        in_tree = tree_of == tree
        for start, node in _best_tree(distance, terminal & in_tree, branches & in_tree):
            while node != start:
                rebuilt[cheapest[int(previous[start, node]), node]] = 1
                node = int(previous[start, node])
    return np.where(built, 0, rebuilt)


def _best_tree(
    distance: np.ndarray, terminal: np.ndarray, branches: np.ndarray
) -> list[tuple[int, int]]:
    """Add or drop one branch node at a time, judged by the spanning tree of the distances."""

    candidates = np.flatnonzero(~terminal & np.isfinite(distance[terminal.argmax()]))

    def lengths_after_a_change(chosen: np.ndarray, changed: np.ndarray) -> np.ndarray:
        """Measure each change. A dropped node is replaced by a free copy of a terminal."""
        if kernels():
            return designs.tree_lengths(distance, np.flatnonzero(chosen), changed)
        nodes, changed = np.flatnonzero(chosen), changed[:, None]
        kept = np.where(nodes == changed, terminal.argmax(), nodes)
        return _tree_lengths(distance, np.c_[kept, np.where(chosen[changed], kept[:, :1], changed)])

    def descend(chosen: np.ndarray) -> tuple[float, np.ndarray]:
        """Try all changes at once, and try those that help again after each is made."""
        best, hopeful = _tree_lengths(distance, np.flatnonzero(chosen)[None])[0], candidates
        while len(hopeful):
            lengths, tie = lengths_after_a_change(chosen, hopeful), _TIE * best
            helps = lengths < best + np.where(chosen[hopeful], tie / 1e4, -tie)
            if not helps.any() and hopeful is candidates:
                break
            if helps.any():
                best, node = min(zip(lengths[helps], hopeful[helps], strict=True))
                chosen = chosen ^ (np.arange(len(chosen)) == node)
            hopeful = hopeful[helps] if helps.sum() > 1 else candidates
        return best, chosen

    # Some branch nodes help only together, so one start has many.
    likely = candidates[np.argsort(lengths_after_a_change(terminal, candidates), kind="stable")]
    crowded = terminal | np.isin(np.arange(len(terminal)), likely[:_CROWD])
    starts = terminal | branches, terminal, crowded
    nodes = np.flatnonzero(min(map(descend, starts), key=lambda found: found[0])[1])
    between = distance[np.ix_(nodes, nodes)]
    # SciPy reads 0 as no edge, and adding a constant changes no spanning tree.
    first, second = csgraph.minimum_spanning_tree(between + (between.max() or 1)).nonzero()
    return list(zip(nodes[first].tolist(), nodes[second].tolist(), strict=True))


def _tree_lengths(distance: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Measure the minimum spanning tree on each row of `nodes`, by Prim's method."""
    rows, flat = np.arange(len(nodes)), distance.reshape(-1)
    nodes, nearest = nodes.copy(), distance[nodes[:, :1], nodes]
    lengths = np.zeros(len(nodes))
    for left in range(nodes.shape[1] - 1, -1, -1):
        place = nearest.argmin(1)
        lengths += nearest[rows, place]
        joined = nodes[rows, place]
        # The last of those still outside takes its place.
        nodes[rows, place], nearest[rows, place] = nodes[:, left], nearest[:, left]
        onward = flat.take(joined[:, None] * len(distance) + nodes[:, :left])
        nearest = np.minimum(nearest[:, :left], onward)
    return lengths
