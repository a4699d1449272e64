"""Wherever a problem is rewritten to be solved, the point holds for the one that was posed."""

import json

import networkx as nx
import numpy as np
import pytest
from scipy import optimize, sparse

import jaxmwu as mwu
from tests.support.files import run
from tests.support.referee import random_graph

EPS = 1e-3


def incidence(tails, heads, nodes):
    """What leaves each node, less what enters."""
    return np.eye(nodes)[:, tails] - np.eye(nodes)[:, heads]


@pytest.mark.parametrize("seed", range(40))
def test_a_dimacs_flow_with_many_supplies_lower_bounds_and_negative_costs(capsys, tmp_path, seed):
    random = np.random.default_rng(seed)
    tails, heads = random.integers(5, size=(2, 11))
    low = random.integers(3, size=11) * (random.random(11) < 0.3)
    high = low + random.choice([0, 1, 2, 5, 9, 2**31], 11)
    cost, matrix = random.integers(-4 * (seed % 4 > 0), 9, 11), incidence(tails, heads, 5)
    supply = matrix @ np.minimum(low + random.integers(4, size=11), high + 3 * (seed % 3 == 0))
    lines = ["p min 5 11", *(f"n {node + 1} {values:g}" for node, values in enumerate(supply))]
    lines += [
        "a {} {} {} {} {}".format(*arc) for arc in np.c_[tails + 1, heads + 1, low, high, cost]
    ]
    path, saved = tmp_path / "drawn.min", tmp_path / "saved.json"
    path.write_text("\n".join(lines))
    expected = optimize.linprog(cost, A_eq=matrix, b_eq=supply, bounds=np.c_[low, high])
    run(capsys, "solve", path, "-o", saved)
    found = json.loads(saved.read_text())
    assert found["status"] == mwu.Status(expected.status).name
    assert run(capsys, "verify", path, saved)[0] == 0
    if expected.success:
        x = np.array(found["x"][0][:11])
        assert found["variables"][:11] == [f"{a + 1}->{b + 1}" for a, b in np.c_[tails, heads]]
        assert ((low <= x) & (x <= high)).all()
        assert matrix @ x == pytest.approx(supply, EPS, EPS)
        assert cost @ x == pytest.approx(expected.fun, EPS, EPS) == found["objective"]


@pytest.mark.parametrize(("back", "value"), [("7", -12), ("inf", None)])
def test_a_negative_cycle_through_an_arc_without_a_capacity(capsys, tmp_path, back, value):
    path = tmp_path / "cycle.min"
    path.write_text(f"p min 2 2\nn 1 -1\nn 2 1\na 1 2 0 inf -2\na 2 1 0 {back} 0\n")
    status, out, error = run(capsys, "solve", path, "--json")
    if value is None:
        assert status == 2 and "line 4: arcs without a capacity form a cycle" in error
    else:
        assert json.loads(out)["objective"] == pytest.approx(value, EPS)


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_a_flow_on_undirected_edges_and_past_nodes_without_transit(seed, directed):
    graph = random_graph(seed, extra=12, directed=directed, no_transit=[0, 2])
    capacity = np.random.default_rng(seed).uniform(1, 5, graph.num_edges)
    x = np.asarray(mwu.solve(mwu.MaxFlow(graph, capacity, 0, 4), EPS).x, float)
    network = nx.empty_graph(7, nx.DiGraph)
    for tail, head, most in zip(graph.tails, graph.heads, capacity, strict=True):
        for a, b in [(tail, head)] + [(head, tail)] * (not directed):
            if a != 2:
                before = network.get_edge_data(a, b, {"capacity": 0})["capacity"]
                network.add_edge(a, b, capacity=before + most)
    value = nx.maximum_flow_value(network, 0, 4)
    sent = incidence(graph.tails, graph.heads, 7) @ x
    assert sent == pytest.approx(value * (np.eye(7)[0] - np.eye(7)[4]), EPS, 1e-4)
    assert (np.abs(x) <= capacity).all() and (not directed or (x >= 0).all())
    assert not x[(graph.tails == 2) | (graph.heads == 2)].any()


def test_opposite_flows_share_an_undirected_edge():
    graph = mwu.Graph([0], [1], 2, directed=False)
    x = mwu.solve(mwu.ConcurrentFlow(graph, 6.0, [0, 1], [1, 0], [1, 2]), EPS).x
    assert np.ravel(x) == pytest.approx([2, -4], EPS)


@pytest.mark.parametrize("jit", [False, True])
def test_the_members_of_a_padded_list(jit):
    random, posed = np.random.default_rng(0), []
    for rows, cols in random.integers(2, 9, (6, 2)):
        A = random.uniform(1, 2, (rows, cols)) * (np.arange(cols) > 0)  # one column is empty
        posed.append((A, A.sum(1), random.normal(size=cols), random.uniform(1, 3, cols)))
    for kind, sign in ((mwu.Packing, -1), (mwu.Covering, 1)):
        problems = [kind(sparse.csr_array(A), b, c, upper) for A, b, c, upper in posed]
        for (A, b, c, upper), found in zip(posed, mwu.solve(problems, EPS, jit=jit), strict=True):
            x, bounds = np.asarray(found.x, float), np.c_[0 * upper, upper]
            optimum = sign * optimize.linprog(sign * c, -sign * A, -sign * b, bounds=bounds).fun
            assert (sign * (A @ x - b) >= -1e-6 * b).all() and (x <= upper * (1 + 1e-6)).all()
            assert c @ x == pytest.approx(optimum, abs=EPS * np.abs(c) @ x + 1e-9)


def test_routing_over_paths_is_a_flow_on_the_graph():
    graph, random = random_graph(1, nodes=5, extra=4), np.random.default_rng(1)
    capacity, demand, weight = random.uniform(1, 3, graph.num_edges), [9, 1], np.array([1, 3])
    routing = mwu.PathRouting(graph, [0, 1], [3, 4], paths_per_pair=50)
    x = np.asarray(mwu.solve(routing.problem(capacity, demand, weight), EPS).x, float)
    load = np.zeros(graph.num_edges)
    for amount, path, pair in zip(x, routing.paths, routing.pair, strict=True):
        node = pair
        for edge in path:
            assert node in (graph.tails[edge], graph.heads[edge])
            node, load[edge] = graph.tails[edge] + graph.heads[edge] - node, load[edge] + amount
        assert node == pair + 3
    served, matrix = np.bincount(routing.pair, x), incidence(graph.tails, graph.heads, 5)
    assert (load <= capacity * (1 + 1e-6)).all() and (served <= demand).all()
    ends = sparse.block_diag([incidence([pair], [pair + 3], 5) for pair in (0, 1)]).toarray()
    conserved = np.c_[np.kron(np.eye(2), np.c_[matrix, -matrix]), -ends]
    shared = np.c_[np.tile(np.eye(len(load)), 4), np.zeros((len(load), 2))]
    bounds = [(0, None)] * 4 * len(load) + [(0, most) for most in demand]
    c = np.r_[np.zeros(4 * len(load)), -weight]
    best = -optimize.linprog(c, shared, capacity, conserved, np.zeros(10), bounds).fun
    assert weight @ served == pytest.approx(best, EPS)


@pytest.mark.parametrize(("kind", "sign"), [(mwu.Packing, -1), (mwu.Covering, 1)])
def test_the_losses_decide_by_scores_of_any_sign(kind, sign):
    random = np.random.default_rng(2)
    A = random.uniform(1, 2, (3, 6)) * (np.arange(6) > 1)  # two columns are empty
    truth, scores = random.uniform(1, 2, 6), random.normal(size=(4, 6))

    def decision(c):
        return optimize.linprog(sign * c, -sign * A, -sign * A.sum(1) / 2, bounds=(0, 1)).x

    problem, best = kind(A, A.sum(1) / 2, truth, 1.0), decision(truth)
    regret = [sign * truth @ (decision(values) - best) for values in scores]
    spo = [sign * values @ (best - decision(values)) for values in 2 * scores - truth]
    assert np.allclose(mwu.regret(problem, scores, eps=1e-5), regret, atol=5e-3)
    assert np.allclose(mwu.spo_plus(problem, scores, eps=1e-5), spo, atol=5e-3)


@pytest.mark.parametrize("method", ["auto", "primal_dual"])
@pytest.mark.parametrize("limit", [1e30, 1e100])
def test_a_huge_limit_in_a_problem_does_not_get_in_the_way(limit, method):
    problem = mwu.Packing([[1, 4], [5, 1], [1, 1]], [9, 7, limit], [2, 3], upper=limit)
    found = mwu.solve(problem, 1e-4, method, max_steps=5000)
    assert found.solved and mwu.verify(problem, found) and np.allclose(found.x, [1, 2], atol=1e-2)


@pytest.mark.parametrize("method", ["auto", "primal_dual"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_mixed_problem_that_costs_nothing_is_proved(sign, method):
    problem = mwu.Mixed([[2, 1]], 4, [[2, 1]], 4, [0, 7 * sign], [2, 9], maximize=sign < 0)
    found = mwu.solve(problem, method=method, max_steps=500)
    assert found.solved and mwu.verify(problem, found) and found.x.tolist() == [2, 0]
