"""Objectives of any sign."""

import jax
import networkx as nx
import numpy as np
import pytest

import jaxmwu as mwu
from tests.support.executors import EXECUTORS, solver
from tests.support.referee import assert_brackets, marginals, optima, random_lp


def grid(size):
    """Edges lead right and down."""
    edges = np.array(nx.convert_node_labels_to_integers(nx.grid_2d_graph(size, size)).edges)
    return mwu.Graph(*edges.T, size * size)


@pytest.mark.parametrize("executor", EXECUTORS[:2])
@pytest.mark.parametrize(
    "kind", ["packing", "covering", "covering bounded", "mixed min", "mixed max"]
)
def test_linear_lps_agree_with_highs(kind, executor):
    problem = random_lp(kind, 0, batch=(24,), zeros=0.05)
    flipped = np.random.default_rng(0).random((24, 9)) < np.linspace(0, 0.7, 24)[:, None]
    problem = problem._with(c=np.where(flipped, -problem.c, problem.c))
    solution = solver(executor, 1e-3, "auto")(problem)
    assert_brackets(problem, solution)
    assert_brackets(problem, solver(executor, 1e-3, "auto")(problem, 3), solved=False)


def test_the_gap_keeps_its_meaning_at_an_objective_of_zero():
    problem = mwu.Mixed(marginals(2), 1.0, marginals(2), 1.0, [[1.0, 3, 2, -1], [1, 3, 2, 1]])
    solution = jax.jit(mwu.solve)(problem)
    assert_brackets(problem, solution, [0, 2])
    apart = np.abs(solution.objective - solution.bound)
    sizes = np.abs(problem.c[0]) @ solution.x[0], min(solution.objective[1], solution.bound[1])
    np.testing.assert_allclose(solution.gap, apart / np.array(sizes), atol=1e-6)


@pytest.mark.parametrize("executor", EXECUTORS)
@pytest.mark.parametrize("sources", [[0], [0, 1]])
def test_flows_on_a_grid_agree_with_highs(sources, executor):
    random = np.random.default_rng(0)
    cost, capacity = random.normal(size=(4, 24)), random.choice([0, 0.8, 2, 2, 2, 2], (4, 24))
    problem = mwu.MinCostFlow(grid(4), capacity, sources, 15, np.ones((4, len(sources))), cost)
    assert np.nanmin(optima(problem)) < 0
    assert_brackets(problem, solver(executor, 1e-3, "auto")(problem))


def test_a_negative_cycle_is_used_unless_it_is_closed():
    graph = mwu.Graph([0, 1, 2, 1], [1, 2, 1, 3], 4)
    problem = mwu.MinCostFlow(graph, [[1, 1, 1, 1], [1, 1, 0, 1]], 0, 3, 1.0, [1, 1, -2.0, -3])
    solution = mwu.solve(problem)
    assert solution.solved.all() and mwu.verify(problem, solution)
    assert np.asarray(solution.objective) == pytest.approx([-3, -2], 1e-3)


def test_losses_on_a_path_an_assignment_and_a_column_in_no_row():
    path = mwu.MinCostFlow(grid(2), 1.0, 0, 3, 1.0, cost=[1.0, 2, 2, 1])
    assignment = mwu.Mixed(marginals(2), 1.0, marginals(2), 1.0, [1.0, 2, 2, 1])
    empty = mwu.Packing([[1.0, 0.0]], [1.0], [1.0, 1.0], upper=1.0)
    for problem, predicted, regret, spo in (
        (path, [1.0, -1, -1, 1], 2, 10),
        (assignment, [1.0, -1, -1, 1], 2, 10),
        (empty, [1.0, -5], 1, 11),
    ):
        assert mwu.regret(problem, predicted) == pytest.approx(regret, abs=0.02)
        assert mwu.spo_plus(problem, predicted) == pytest.approx(spo, abs=0.02)
