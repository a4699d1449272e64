"""Which executor runs, and what compiles."""

import jax
import numpy as np
import pytest

import jaxmwu as mwu
from jaxmwu.engine import ledger, running
from tests.support.designs import random_design
from tests.support.executors import compilations
from tests.support.flows import GRAPHS, random_flow
from tests.support.referee import assert_brackets, random_graph, random_lp, set_cover


def checked(problem, **options):
    solution = mwu.solve(problem, **options)
    assert all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(solution))
    assert (solution.x.shape, solution.y.shape) == tuple(
        (*problem.batch_shape, *shape) for shape in problem._answer_shapes()
    )
    assert np.asarray(solution.status).max() == 0 and mwu.verify(problem, solution).ok


def test_small_work_compiles_nothing():
    problems = [
        mwu.Covering(*set_cover(0, 100, 600)),
        mwu.Packing(np.random.default_rng(0).random((8, 5, 20)), 1.0, 1.0, 0.3),
        *(random_flow(kind, GRAPHS["directed"], 0) for kind in ("max", "total", "concurrent")),
        random_design(0, capped=False),
    ]
    assert not any(compilations(checked, problem) for problem in problems)
    assert compilations(mwu.round_design, random_design(1, capped=False, batch=())) == 0


def test_set_covers_of_about_one_size_share_a_program():
    shapes = [(54, 1000, 6), (50, 950, 5), (56, 1020, 8), (52, 910, 7)]
    covers = [
        mwu.Covering(*set_cover(seed, rows, cols, (batch,), 0.09))
        for seed, (rows, cols, batch) in enumerate(shapes)
    ]
    counts = [compilations(checked, cover, jit=True) for cover in covers]
    assert counts[0] > 0 and counts[1:] == [0, 0, 0]


@pytest.mark.parametrize("posed", [mwu.ConcurrentFlow, mwu.MulticommodityFlow, mwu.NetworkDesign])
def test_graphs_of_about_one_size_share_a_program(posed):
    counts = []
    for seed, (nodes, edges, pairs) in enumerate([(18, 38, 7), (20, 34, 7), (17, 40, 8)]):
        random, graph = np.random.default_rng(seed), random_graph(seed, nodes, edges - nodes)
        ends = random.permutation(nodes)[: 2 * pairs].reshape(2, -1)
        problem = posed(graph, random.uniform(1, 3, (2, edges)), *ends, np.ones(pairs))
        counts.append(compilations(checked, problem, jit=True))
    assert counts[0] > 0 and counts[1:] == [0, 0]


def test_the_bounds_of_a_set_are_not_compiled_in():
    A = np.random.default_rng(0).random((4, 3))
    boxes = [mwu.MinMax(A, mwu.Box([low, 0, 0], [2, 2, 2])) for low in (0.5, 1.0)]
    assert [compilations(checked, box, jit=True) > 0 for box in boxes] == [True, False]


@pytest.fixture
def on_numpy(monkeypatch):
    """For each run that starts on NumPy, whether it ended there."""
    runs, original = [], running.solve_on_numpy

    def watched(*arguments):
        runs.append(False)
        solution = original(*arguments)
        runs[-1] = True
        return solution

    monkeypatch.setattr(running, "solve_on_numpy", watched)
    monkeypatch.setattr(ledger, "COMPILING_WORK", 1e8)
    return runs


def test_a_loop_moves_to_compiled_code_at_the_same_call_each_time(on_numpy):
    problem, counts = mwu.Covering(*set_cover(0)), []
    for _ in range(2):
        ledger.account_of.cache_clear()
        on_numpy.clear()
        for _ in range(40):
            checked(problem)
        counts.append(sum(on_numpy))
    assert 1 < counts[0] == counts[1] < 39
    mwu.solve(problem, jit=False)
    assert sum(on_numpy) == counts[1] + 1


def test_a_small_lp_that_needs_very_many_steps_moves_over(on_numpy):
    problem = random_lp("packing", 0)
    solution = mwu.solve(problem, 0.05, mwu.MWU(0.02, stop="dual"))
    assert on_numpy == [False]
    assert_brackets(problem, solution)


def test_large_work_is_compiled_at_once(on_numpy):
    checked(mwu.Covering(*set_cover(0, batch=(3000,))))
    assert on_numpy == []


def test_bad_choices_are_named():
    problem = mwu.Covering(*set_cover(0))
    with pytest.raises(ValueError, match="jit is 'yes'"):
        mwu.solve(problem, jit="yes")
    with pytest.raises(ValueError, match="takes no devices"):
        mwu.solve(problem, jit=False, devices=jax.devices())
