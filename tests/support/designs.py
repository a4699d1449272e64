"""Random network designs, and referees for them."""

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

import jaxmwu as mwu
from tests.support.referee import all_sides, random_graph

GRAPH = random_graph(0, extra=8)
EDGES = GRAPH.num_edges


def random_design(seed, capped, batch=(2,)):
    random = np.random.default_rng(seed)
    cost = random.uniform(1, 3, (*batch, EDGES)) * (random.random((*batch, EDGES)) > 0.08)
    need = random.integers(0, 4, (*batch, 6))
    upper = random.choice([0, 1, 1, 1, 2, np.inf], (*batch, EDGES)) if capped else None
    built = (random.random((*batch, EDGES)) < 0.15) if capped else None
    return mwu.NetworkDesign(GRAPH, cost, SOURCES, SINKS, need, upper, built)


def t_join(side):
    return side[np.array([0, 2, 3, 5])].sum() % 2


def spreading_optimum(problem):
    """Every subset and root, on variables that are at most the distances."""
    graph, nodes = problem.graph, problem.graph.num_nodes
    unit, rows, limits = np.eye(EDGES + nodes**2), [], []
    for root in range(nodes):
        distance = unit[EDGES + root * nodes :][:nodes]
        rows.append(distance[root])
        for edge, (a, b) in enumerate(zip(graph.tails, graph.heads, strict=True)):
            rows += [sign * (distance[a] - distance[b]) - unit[edge] for sign in (1, -1)]
        limits += [0] * (1 + 2 * EDGES)
        for side in [*all_sides(nodes), np.ones(nodes, bool)]:
            if side[root]:
                rows.append(-distance[side].sum(0))
                limits.append(-problem.spread[side.sum()])
    return linprog(np.r_[problem.cost, np.zeros(nodes**2)], rows, limits).fun


def assert_good_design(problem, design, eps=1e-2):
    network = nx.empty_graph(problem.graph.num_nodes)
    copies = design.x + (0 if problem.built is None else problem.built)
    for a, b, count in zip(problem.graph.tails, problem.graph.heads, copies, strict=True):
        earlier = network.get_edge_data(a, b, {"capacity": 0})["capacity"]
        network.add_edge(a, b, capacity=earlier + int(count))
    pairs = zip(problem.pairs.sources, problem.pairs.sinks, problem.requirement, strict=True)
    assert all(a == b or nx.maximum_flow_value(network, a, b) >= need for a, b, need in pairs)
    assert problem.upper is None or (design.x <= problem.upper).all()
    assert design.objective == pytest.approx(design.x @ problem.cost)
    assert design.solved and design.bound <= design.objective <= 2 * (1 + eps) * design.bound


SOURCES, SINKS = [0, 1, 2, 0, 4, 3], [4, 5, 6, 1, 0, 3]
