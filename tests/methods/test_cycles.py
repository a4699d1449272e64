"""Minimum-cost flows whose costs hold a negative cycle."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxmwu as mwu
from tests.support.executors import EXECUTORS, solver
from tests.support.referee import assert_brackets, optima, random_graph

TWO_WAY = mwu.Graph([0, 1, 1], [1, 0, 2], 3)


@pytest.mark.parametrize("executor", EXECUTORS[:2])
@pytest.mark.parametrize("sources", [[0], [0, 2, 5]])
def test_random_flows_agree_with_highs(sources, executor):
    random, graph = np.random.default_rng(0), random_graph(8, 8, 14, directed=True)
    capacity, cost = random.choice([0, 1, 2, 3, 5, 1e4], (6, 22)), random.normal(0.3, 1, (6, 22))
    problem = mwu.MinCostFlow(graph, capacity, sources, 3, np.full((6, len(sources)), 0.5), cost)
    solution = solver(executor, 1e-3, "auto")(problem)
    assert_brackets(problem, solution)
    solved, load = np.asarray(solution.solved), np.asarray(solution.x, float).sum(1)
    errors = np.abs((cost * load).sum(1) - optima(problem)) / np.abs(cost * load).sum(1)
    assert solved.sum() > 2 and errors[solved].max() < 1e-3
    assert_brackets(problem, solver(executor, 1e-3, "auto")(problem, 0), solved=False)


def test_each_status_under_jit_and_vmap(either_way):
    def solve(capacity, cost):
        return mwu.solve(mwu.MinCostFlow(TWO_WAY, capacity, 0, 2, 1, cost))

    capacity = np.array([[3, 2, 5], [np.inf] * 3, [np.inf, np.inf, 0.5], [np.inf] * 3, [3, 2, 5]])
    cost = np.array([[-2.0, 1, 1]] * 3 + [[-1, 1, 3], [2, 1, 1]])
    solution = jax.device_get(jax.jit(jax.vmap(solve))(capacity, cost))
    assert solution.status.tolist() == [0, mwu.Status.UNBOUNDED, mwu.Status.INFEASIBLE, 0, 0]
    assert solution.objective == pytest.approx([-3, -np.inf, np.inf, 2, 3], 1e-3)
    assert solution.x[0, 0] == pytest.approx([3, 2, 1], 1e-3)
    problem = mwu.MinCostFlow(TWO_WAY, capacity, 0, 2, 1, cost)
    assert mwu.verify(problem, solution)
    for status in (mwu.Status.UNBOUNDED, mwu.Status.INVALID):
        claim = replace(solution, status=np.full(5, status, np.int32))
        assert not mwu.verify(problem, claim).passed[0]


def test_a_cycle_out_of_reach_counts_and_one_through_a_zone_does_not():
    ends, cost = ([0, 2, 3], [1, 3, 2]), [1, -2, 1]
    for zones, optimum in (((), -3), ((3,), 1)):
        problem = mwu.MinCostFlow(mwu.Graph(*ends, 4, no_transit=zones), 4, 0, 1, 1, cost)
        assert_brackets(problem, mwu.solve(problem), optimum)


def test_a_barely_negative_cycle_with_a_large_capacity_is_not_overlooked(either_way):
    problem = mwu.MinCostFlow(TWO_WAY, 1e9, 0, 2, 1, [-1 - 1e-7, 1, 3])
    solution = mwu.solve(problem, max_steps=3, jit=False)
    assert solution.bound <= 2 - 99 and mwu.verify(problem, solution)


def test_cycles_that_cost_exactly_nothing_are_ordinary(either_way):
    problem = mwu.MinCostFlow(mwu.Graph([0, 1, 2], [1, 2, 1], 3), 5, 0, 2, 1, [-1 / 3, -0.1, 0.1])
    assert_brackets(problem, mwu.solve(problem, jit=False), -1 / 3 - 0.1)
