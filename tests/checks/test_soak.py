"""A slice of the soak, and the starts and options that must not be trusted."""

import networkx as nx
import numpy as np
import pytest

import jaxmwu as mwu
from experiments.random_problems import LINEAR, MIXED, NETWORKS
from experiments.soak import soak
from tests.executors import classes_on_numpy
from tests.referee import random_graph


@pytest.mark.parametrize("padded", [False, True])
@pytest.mark.parametrize("kind", LINEAR + MIXED + NETWORKS)
def test_no_certificate_and_no_status_is_false(kind, padded):
    with classes_on_numpy():
        counts, faults = soak(kind, padded, 6 if kind in NETWORKS else 100, 5, len(kind))
    assert faults == [] and counts["SOLVED"] > 0


@pytest.mark.parametrize("method", ["auto", "mwu"])
def test_trees_from_another_graph_prove_nothing(method):
    cost = np.random.default_rng(0).uniform(1, 2, 16)
    graphs = [mwu.Graph.from_networkx(nx.gnm_random_graph(8, 16, seed=seed)) for seed in (2, 3)]
    other, problem = (mwu.SpreadingMetric.separator(graph, cost, 0.5) for graph in graphs)
    warm = mwu.solve(problem, 1e-3, method, 30, warm_start=mwu.solve(other))
    assert mwu.verify(problem, warm).ok and warm.bound <= mwu.solve(problem).objective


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
        assert [own.eps.tolist() for own in solutions] == eps.tolist()
        assert [int(own.status) for own in solutions] == [0, 1, 0, 0] and solutions[1].steps == 2
    with pytest.raises(ValueError, match="one for each problem"):
        mwu.solve(problems, eps[:2])
