"""Making an integer design cheaper. No step makes it dearer, so the rounding's ratio holds."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from jaxmwu.checks.design import is_short, meets_requirements, minimum_cut, requirement_of
from jaxmwu.problems.design import NetworkDesign


def polished(problem: NetworkDesign, bought: np.ndarray) -> np.ndarray:
    """Remove redundant edges, then exchange edges while that saves anything."""
    bought = _pruned(problem, bought)
    is_forest = problem.pairs is not None and _largest_requirement(problem) == 1
    while True:
        offered = (_better_trees if is_forest else _with_shortcuts)(problem, bought)
        other = _pruned(problem, offered)
        if not other @ problem.cost < bought @ problem.cost:
            return bought
        bought = other


def _largest_requirement(problem: NetworkDesign) -> float:
    singles = np.eye(problem.graph.num_nodes, dtype=bool)
    return max(requirement_of(problem, side) for side in singles)


def _pruned(problem: NetworkDesign, bought: np.ndarray) -> np.ndarray:
    """Without redundant copies, dearest first."""
    graph, bought = problem.graph, bought.astype(np.float64)
    most = _largest_requirement(problem)
    for edge in np.argsort(-problem.cost, kind="stable"):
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


def _with_shortcuts(problem: NetworkDesign, bought: np.ndarray) -> np.ndarray:
    """One more of every edge between the nodes in use."""
    graph, in_use = problem.graph, bought + problem.built > 0
    nodes = np.union1d(graph.tails[in_use], graph.heads[in_use])
    offered = bought + (np.isin(graph.tails, nodes) & np.isin(graph.heads, nodes))
    return offered if problem.upper is None else np.minimum(offered, problem.upper)


def _better_trees(problem: NetworkDesign, bought: np.ndarray) -> np.ndarray:
    """Each tree of a Steiner forest, rebuilt on better branch nodes.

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
        own = tree_of == tree
        for start, node in _best_tree(distance, terminal & own, branches & own):
            while node != start:
                rebuilt[cheapest[int(previous[start, node]), node]] = 1
                node = int(previous[start, node])
    return np.where(built, 0, rebuilt)


def _best_tree(
    distance: np.ndarray, terminal: np.ndarray, branches: np.ndarray
) -> list[tuple[int, int]]:
    """Add or drop one branch node at a time, judged by the spanning tree of the distances."""

    def spanning(chosen: np.ndarray) -> tuple[float, list[tuple[int, int]]]:
        nodes = np.flatnonzero(chosen)
        own = distance[np.ix_(nodes, nodes)]
        # SciPy reads 0 as no edge, and adding a constant changes no spanning tree.
        first, second = csgraph.minimum_spanning_tree(own + (own.max() or 1)).nonzero()
        joined = zip(nodes[first].tolist(), nodes[second].tolist(), strict=True)
        return own[first, second].sum(), list(joined)

    def descend(chosen: np.ndarray) -> tuple[float, list[tuple[int, int]]]:
        best, improved = spanning(chosen), True
        while improved:
            improved = False
            for node in np.flatnonzero(~terminal & np.isfinite(distance[terminal.argmax()])):
                other = chosen ^ (np.arange(len(chosen)) == node)
                found = spanning(other)
                if (found[0], other.sum()) < (best[0], chosen.sum()):
                    chosen, best, improved = other, found, True
        return best

    return min(descend(terminal | branches), descend(terminal))[1]
