"""Every flow problem and method against HiGHS on the edge LP."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxmwu as mwu
from tests.support.executors import EXECUTORS, solver
from tests.support.flows import GRAPHS, SINKS, SOURCES, random_flow
from tests.support.referee import assert_brackets, optima, random_graph

EPS = {"auto": 1e-3, "mwu": 5e-2, "mwu_mincost": 5e-2, "nesterov": 5e-2}
CASES = [
    ("max", "auto", "directed"),
    ("max", "auto", "undirected"),
    ("max", "mwu", "undirected"),
    ("max", "nesterov", "directed"),
    ("total", "auto", "directed"),
    ("total", "auto", "undirected"),
    ("total", "mwu", "directed"),
    ("total", "nesterov", "undirected"),
    ("concurrent", "auto", "directed"),
    ("concurrent", "mwu", "undirected"),
    ("concurrent", "nesterov", "directed"),
    ("budget", "auto", "undirected"),
    ("budget", "mwu", "directed"),
    ("budget", "mwu_mincost", "undirected"),
    ("cost", "auto", "directed"),
    ("one source cost", "auto", "undirected"),
]


def mapped(method, executor="compiled"):
    return solver(executor, EPS[method], method)


@pytest.mark.parametrize(
    ("kind", "method", "graph"),
    [
        pytest.param(
            *case, marks=[pytest.mark.slow] * (case[1] == "nesterov" and case[0] != "concurrent")
        )
        for case in {case[:2]: case for case in CASES}.values()
    ],
)
@settings(max_examples=2)
@given(seed=st.integers(0, 10**6), odd=st.sampled_from([0.15, 0.0]))
def test_agrees_with_highs_under_jit_and_vmap(kind, method, graph, seed, odd):
    problem = random_flow(kind, GRAPHS[graph], seed, odd, batch=1 if method == "nesterov" else 3)
    assert_brackets(problem, mapped(method)(problem, 3000 if "mwu" not in method else 100_000))
    assert_brackets(problem, mapped(method)(problem, 0), solved=False)


@pytest.mark.parametrize("executor", EXECUTORS[:2])
@pytest.mark.parametrize(("kind", "method", "graph"), CASES)
def test_agrees_with_highs_on_numpy(kind, method, graph, executor):
    """The papers' methods take very many slow steps there, so most of them stop early."""
    eps, batch, steps = (
        (1e-3, 4, None) if method == "auto" else (0.3, 1, 3 if method == "nesterov" else 150)
    )
    for seed, odd in ((0, 0.0), (1, 0.15)):
        problem = random_flow(kind, GRAPHS[graph], seed, odd, batch)
        solution = solver(executor, eps, method)(problem, steps)
        assert solution.x.dtype == solution.y.dtype == solution.gap.dtype == np.float32
        assert_brackets(problem, solution, solved=method == "auto")
        assert odd or solution.gap[solution.status <= mwu.Status.STEP_LIMIT].max() < 20


def test_a_tiny_capacity_on_the_cheapest_path_does_not_spoil_the_prices():
    graph = mwu.Graph([0, 0, 2, 2], [1, 1, 1, 1], 3)
    problem = mwu.MinCostFlow(graph, [1e-5, 9, 1e-3, 9], [0, 2], 1, 3.0, [1, 50, 1, 7])
    assert_brackets(problem, mwu.solve(problem, max_steps=12))


def test_a_cut_off_member_gets_its_own_answer_and_the_cut():
    graph = GRAPHS["directed"]
    for kind, status in (("concurrent", mwu.Status.SOLVED), ("cost", mwu.Status.INFEASIBLE)):
        problem = random_flow(kind, graph, 0)
        capacity = 10 * problem.capacity
        capacity[1, graph.heads == 4] = 0
        problem = problem._with(capacity=capacity)
        solution = mapped("auto")(problem, 3000)
        assert_brackets(problem, solution)
        assert solution.status.tolist() == [0, status, 0]
        assert solution.cut[1, 0] and not solution.cut[1, 4] and not solution.cut[0].any()
        assert kind == "cost" or solution.objective[1] == solution.bound[1] == 0


def test_max_flow_gives_a_minimum_cut_or_an_unlimited_path():
    graph = GRAPHS["directed"]
    problem = random_flow("max", graph, 1)
    capacity = problem.capacity * 10 ** np.random.default_rng(0).uniform(-3, 3, (3, 19))
    capacity[2, :4] = np.inf
    problem = problem._with(capacity=capacity)
    solution = mapped("auto")(problem, 1)
    assert_brackets(problem, solution)
    assert solution.status[2] == mwu.Status.UNBOUNDED and solution.x.shape == (3, 19)
    leaving = np.asarray(solution.cut[:, graph.tails] & ~solution.cut[:, graph.heads])
    np.testing.assert_allclose(
        np.where(leaving, capacity, 0)[:2].sum(1), optima(problem)[:2], rtol=1e-6
    )


def test_paths_add_up_to_the_flow_and_bottlenecks_are_full():
    graph = GRAPHS["undirected"]
    problem = random_flow("total", graph, 2)
    solution = mwu.solve(problem)
    served, load = np.zeros(5), np.zeros(graph.num_edges)
    for path in mwu.flow_paths(problem, solution, member=1):
        assert (path.nodes[0], path.nodes[-1]) == (SOURCES[path.pair], SINKS[path.pair])
        assert len(set(path.nodes)) == len(path.nodes) and 3 not in path.nodes[1:-1]
        for edge, *ends in zip(path.edges, path.nodes, path.nodes[1:], strict=False):
            assert sorted(graph.edge_name(edge)) == sorted(ends)
        served[path.pair] += path.flow
        load[list(path.edges)] += path.flow
    np.testing.assert_allclose(served, solution.served[1], atol=1e-5)
    assert (load <= solution.load[1] + 1e-5).all()
    found = mwu.bottlenecks(problem, solution, member=1)
    assert found and all(one.utilisation > 0.98 for one in found)
    assert [one.price for one in found] == sorted((one.price for one in found), reverse=True)


def test_named_nodes_an_isolated_node_and_a_warm_start_in_float64(float64):
    network = nx.MultiGraph()
    network.add_node("alone")
    links = [("a", "b", 1), ("a", "b", 2), ("b", "c", 4), ("a", "c", 1)]
    network.add_weighted_edges_from(links, weight="capacity")
    graph = mwu.Graph.from_networkx(network)
    problem = mwu.ConcurrentFlow(graph, graph.edge_values("capacity"), "a", ["b", "c"], [1, 1])
    solution = mwu.solve(problem, 1e-7)
    assert_brackets(problem, solution, 2)
    assert_brackets(problem, mwu.solve(problem, 1e-7, warm_start=solution), 2)
    assert {one.ends for one in mwu.bottlenecks(problem, solution)} == {("a", "b"), ("a", "c")}


def test_a_network_large_enough_to_work_on_its_busy_edges_only():
    links = np.array(nx.connected_watts_strogatz_graph(34, 4, 0.3, seed=0).edges)
    graph = mwu.Graph(*np.r_[links, links[:, ::-1]].T, 34)
    random = np.random.default_rng(0)
    sources, sinks = np.nonzero(~np.eye(34, dtype=bool))
    capacity, demand = random.choice([1.0, 4, 10], 136), random.random((2, len(sinks)))
    problem = mwu.ConcurrentFlow(graph, capacity, sources, sinks, demand)
    assert_brackets(problem, mwu.solve(problem), optima(problem, "ipm"))


def test_total_flow_between_all_pairs_with_scales_far_apart_and_a_warm_start():
    graph, random = random_graph(3, 12, 14), np.random.default_rng(0)
    sources, sinks = np.indices((12, 12)).reshape(2, -1)
    capacity, demand, weight = (10 ** random.uniform(-2, 2, size) for size in (26, 144, 144))
    demand[(random.random(144) < 0.1) & (sources != sinks)] = np.inf
    problem = mwu.MulticommodityFlow(graph, capacity, sources, sinks, demand, weight)
    cold = mwu.solve(problem, 1e-4)
    assert_brackets(problem, cold)
    warm = mwu.solve(problem, max_steps=0, warm_start=cold)
    assert_brackets(problem, warm)


def test_the_paper_s_rule_for_concurrent_flow_meets_its_ratio():
    problem, size = random_flow("concurrent", GRAPHS["directed"], 3, batch=1), 0.1
    solution = mwu.solve(problem, 0.4, mwu.MWU(size, stop="dual"))
    assert_brackets(problem, solution)
    assert solution.objective >= (1 - size) ** 3 * optima(problem)
