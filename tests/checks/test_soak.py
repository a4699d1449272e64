"""A slice of the soak, and the starts and options that must not be trusted."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import jaxmwu as mwu
from jaxmwu.methods.primal_dual import PrimalDual
from tests.support.executors import classes_on_numpy
from tests.support.random_problems import LINEAR, MIXED, NETWORKS
from tests.support.referee import assert_brackets, random_graph, random_lp
from tests.support.soak import soak


@pytest.mark.parametrize("padded", [False, True])
@pytest.mark.parametrize("kind", LINEAR + MIXED + NETWORKS)
def test_no_certificate_and_no_status_is_false(kind, padded):
    with classes_on_numpy():
        counts, faults = soak(kind, padded, 6 if kind in NETWORKS else 100, 5, len(kind))
    assert faults == [] and counts["SOLVED"] > 0


@pytest.mark.parametrize("size", [1e-36, 1e-30, 1e37])
@pytest.mark.parametrize("posed", [mwu.Covering, mwu.Packing])
def test_a_start_at_the_ends_of_float32_is_repaired_or_dropped(posed, size):
    A, b, c = np.array([[0, 0, 0.02], [1e-3, 400, 0], [0, 0, 170]]), [20, 0.2, 30], [32, 0.8, 2e-3]
    problem = posed(A, b, c) if posed is mwu.Covering else posed(A.T, c, b)
    point, zero = np.array([0, size, 0]), np.zeros(3)
    x, y = (point, zero) if posed is mwu.Covering else (zero, point)
    start = replace(mwu.solve(problem), x=x, y=y)
    assert mwu.verify(problem, mwu.solve(problem, max_steps=0, warm_start=start)).ok


def test_a_point_whose_worth_underflows_is_dropped():
    problem = mwu.Packing([[1, 1], [0, 1e10]], 1, [1e-3, 1])
    start = replace(mwu.solve(problem), x=np.float32([1e-6, 1e30]))
    solution = mwu.solve(problem, max_steps=0, warm_start=start, jit=True)
    assert np.asarray(solution.x, float) @ [1e-3, 1] == solution.objective
    assert mwu.verify(problem, solution).ok


@pytest.mark.parametrize("garbage", [np.nan, np.inf])
@pytest.mark.parametrize("kind", ["packing", "covering", "mixed max", "stretch"])
def test_a_method_that_diverges_still_leaves_a_true_answer(kind, garbage, monkeypatch):
    def diverged(self, task, state):
        return state.anchor._make(part + garbage for part in state.anchor)

    monkeypatch.setattr(PrimalDual, "propose", diverged)
    problem = random_lp(kind, 0)
    assert_brackets(problem, mwu.solve(problem, max_steps=20, jit=False), solved=False)


@pytest.mark.parametrize("price", [1e29, 2e38])
@pytest.mark.parametrize("posed", [mwu.ConcurrentFlow, mwu.MinCostFlow])
def test_prices_whose_sums_overflow_prove_nothing(posed, price):
    path, cost = mwu.Graph([0, 1, 2], [1, 2, 3], 4), [1.0] * (posed is mwu.MinCostFlow)
    problem = posed(path, 2e10, 0, 3, 1e10, *cost)
    start = replace(mwu.solve(problem), y=np.full(3, price))
    assert_brackets(problem, mwu.solve(problem, max_steps=0, warm_start=start), solved=False)


def test_the_proof_of_an_infeasible_flow_leaves_no_shortcut_over_a_failed_link():
    graph = mwu.Graph([0, 0, 1, 3, 0], [1, 1, 2, 2, 3], 4)
    problem = mwu.MinCostFlow(graph, [1, 0, 9, 9, 0], 0, [1, 2], 2.0, [1, 0, 5, -3, 0])
    solution = mwu.solve(problem)
    assert solution.status == mwu.Status.INFEASIBLE and mwu.verify(problem, solution).ok


@pytest.mark.parametrize("method", ["auto", "mwu"])
def test_trees_from_another_graph_prove_nothing(method):
    cost = np.random.default_rng(0).uniform(1, 2, 16)
    graphs = [mwu.Graph.from_networkx(nx.gnm_random_graph(8, 16, seed=seed)) for seed in (2, 3)]
    other, problem = (mwu.SpreadingMetric.separator(graph, cost, 0.5) for graph in graphs)
    warm = mwu.solve(problem, 1e-3, method, 30, warm_start=mwu.solve(other))
    assert mwu.verify(problem, warm).ok and warm.bound <= mwu.solve(problem).objective


def test_a_tree_proves_nothing_with_an_edge_that_has_become_a_loop():
    problem = mwu.SpreadingMetric(mwu.Graph([0, 1, 1], [1, 2, 1], 3, False), 1.0, [0, 0, 1, 3])
    start = mwu.solve(problem)
    start = replace(start, details={"trees": np.asarray(start.trees) + np.array([0, 0, 2])})
    assert mwu.verify(problem, mwu.solve(problem, max_steps=1, warm_start=start)).ok


def test_each_problem_of_a_list_gets_its_own_eps_and_step_limit():
    A = np.random.default_rng(0).random((6, 9))
    flow = mwu.ConcurrentFlow(random_graph(0), 1.0, [0, 1], [3, 4], 1.0)
    problems = [
        mwu.Packing(A, 1.0, 1.0),
        mwu.Covering(A, 1.0, 1.0),
        mwu.Packing(A.T, 1.0, 1.0),
        flow,
    ]
    eps, steps = np.array([0.1, 1e-3, 1e-4, 1e-2], np.float32), [500, 2, 900, 50]
    for start in (None, mwu.solve(problems, max_steps=1)):
        solutions = mwu.solve(problems, eps, max_steps=steps, warm_start=start)
        assert [solution.eps.tolist() for solution in solutions] == eps.tolist()
        assert [int(solution.status) for solution in solutions] == [0, 1, 0, 0] and solutions[
            1
        ].steps == 2
    with pytest.raises(ValueError, match="one for each problem"):
        mwu.solve(problems, eps[:2])
