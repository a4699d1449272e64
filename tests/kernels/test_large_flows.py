"""Flows beyond the sizes at which the kernel changes its methods, against HiGHS and SciPy."""

import jax
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import csgraph

import jaxmwu as mwu
from experiments.large_networks import FAMILIES, crossed, grid
from tests.support.referee import assert_brackets, optima

pytestmark = pytest.mark.usefixtures("build")
SIZES = 600, 5000  # arcs, for the network simplex and for cost scaling


def assert_routes(problem, solution, amount):
    graph, flow = problem.graph, np.ravel(solution.x).astype(float)
    net = np.bincount(graph.heads, flow, graph.num_nodes) - np.bincount(
        graph.tails, flow, graph.num_nodes
    )
    np.testing.assert_allclose(
        net, np.r_[np.zeros(len(net) - 2), -amount, amount], 1e-5, 1e-6 * amount
    )
    assert (flow >= 0).all() and (flow <= problem.capacity * (1 + 1e-5)).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_one_pair_gets_scipy_s_maximum_flow_in_one_step(family, handed_over):
    network = FAMILIES[family](20_000, np.random.default_rng(0))
    graph, capacity, (source, sink) = network.graph, network.capacity, network.terminals
    matrix = sparse.csr_array((np.int32(capacity), (graph.tails, graph.heads)), (sink + 1,) * 2)
    most = csgraph.maximum_flow(matrix, source, sink).flow_value
    problem = mwu.MaxFlow(graph, capacity, source, sink)
    assert_routes(problem, mwu.solve(problem), most)
    for posed, optimum in (
        (problem, most),
        (mwu.ConcurrentFlow(graph, capacity, [source], [sink], 4.0), most / 4),
        (mwu.MulticommodityFlow(graph, capacity, [source], [sink], np.inf, 3.0), 3 * most),
        (mwu.MulticommodityFlow(graph, capacity, [source], [sink], 7.0, 3.0), 21),
    ):
        solution = mwu.solve(posed, 1e-5)
        assert_brackets(posed, solution, optimum)
        assert solution.steps <= 1 and not handed_over


@pytest.mark.parametrize("costs", ["whole", "real", "signed", "big-M", "zero"])
@pytest.mark.parametrize("arcs", SIZES)
@pytest.mark.parametrize("family", FAMILIES)
def test_a_minimum_cost_flow_costs_what_highs_s_does(family, arcs, costs, handed_over):
    random = np.random.default_rng(1)
    network = FAMILIES[family](arcs, random)
    (graph, capacity, cost, demand), (source, sink) = network, network.terminals
    height = random.integers(200, size=graph.num_nodes)
    cost = {
        "whole": cost,
        "real": cost * random.uniform(0.5, 1.5, len(cost)),
        "signed": cost + height[graph.tails] - height[graph.heads],
        "big-M": np.where(random.random(len(cost)) < 0.02, 1e9, cost),
        "zero": 0 * cost,
    }[costs]
    capacity = capacity * (random.uniform(0.9, 1.1, len(cost)) if costs == "real" else 1)
    problem = mwu.MinCostFlow(graph, capacity, [source], [sink], [demand], cost)
    solution, optimum = mwu.solve(problem, 1e-5), optima(problem)
    assert_brackets(problem, solution, optimum)
    assert_routes(problem, solution, demand)
    assert np.asarray(solution.x[0], float) @ cost == pytest.approx(optimum, rel=1e-5)
    assert solution.steps <= 1 and not handed_over


@pytest.mark.parametrize("arcs", SIZES)
def test_a_demand_at_the_maximum_flow_is_met_and_one_above_it_is_refuted(arcs, handed_over):
    network = grid(arcs, np.random.default_rng(2))
    (graph, capacity, cost, _), (source, sink) = network, network.terminals
    most = optima(mwu.MaxFlow(graph, capacity, source, sink))
    problem = mwu.MinCostFlow(graph, capacity, [source], [sink], [[most], [most + 1]], cost)
    solution = mwu.solve(problem, 1e-5)
    assert solution.status.tolist() == [mwu.Status.SOLVED, mwu.Status.INFEASIBLE]
    assert mwu.verify(problem, solution) and not handed_over


@pytest.mark.parametrize("directed", [True, False])
def test_many_sinks_with_failed_and_unlimited_links(directed, handed_over):
    random = np.random.default_rng(3)
    network = grid(SIZES[1], random)
    graph = mwu.Graph(
        network.graph.tails,
        network.graph.heads,
        network.graph.num_nodes,
        directed,
        no_transit=[40, 90],
    )
    odd = random.random((2, graph.num_edges))
    capacity = np.where(odd < 0.02, 0, np.where(odd > 0.98, np.inf, network.capacity))
    sinks = random.choice(network.terminals[0], 30, replace=False)
    problem = mwu.MinCostFlow(
        graph, capacity, [network.terminals[0]] * 30, sinks, 20.0, network.cost
    )
    assert_brackets(problem, mwu.solve(problem, 1e-5))
    assert not handed_over


@pytest.mark.parametrize("pairs", ["random", "crossing", "undirected"])
def test_few_pairs_on_a_large_grid(pairs, handed_over):
    random = np.random.default_rng(4)
    problem = crossed(4200, 2, random)
    graph, capacity = problem.graph, problem.capacity
    if pairs == "random":
        ends = random.choice(1000, (2, 3))
        problem = mwu.ConcurrentFlow(
            graph, capacity, [*ends[0], 5], [*ends[1], 9], [100, 200, 300, 0]
        )
    if pairs == "undirected":
        graph = mwu.Graph(graph.tails, graph.heads, graph.num_nodes, False, no_transit=[500])
        problem = problem.replace(graph=graph)
    solution = mwu.solve(problem, 1e-2)
    assert graph.num_nodes > 1000 and solution.steps <= 4 and not handed_over
    assert_brackets(problem, solution)


def test_a_large_flow_that_is_out_of_time_is_certified():
    network = grid(SIZES[1], np.random.default_rng(5))
    (graph, capacity, cost, demand), (source, sink) = network, network.terminals
    for problem in (
        mwu.MaxFlow(graph, capacity, source, sink),
        mwu.MinCostFlow(graph, capacity, [source], [sink], [demand], cost),
        crossed(SIZES[1], 4, np.random.default_rng(5)),
    ):
        for seconds in (1e-9, 2e-3):
            assert mwu.verify(problem, jax.device_get(mwu.solve(problem, time_limit=seconds)))
