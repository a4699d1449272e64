"""The branches that an accelerator takes, run on the CPU against the same referees."""

import jax
import numpy as np
import pytest
from jax.experimental.sparse import BCOO

import jaxmwu as mwu
from tests.support.designs import EDGES, GRAPH, random_design, spreading_optimum, t_join
from tests.support.executors import compilations
from tests.support.flows import GRAPHS, random_flow
from tests.support.referee import (
    assert_brackets,
    cut_lp_optimum,
    members,
    optima,
    random_lp,
    set_cover,
)

pytestmark = pytest.mark.usefixtures("accelerator_forms")


@pytest.mark.parametrize(
    ("kind", "method"),
    [("packing bounded", "auto"), ("covering", "mwu"), ("mixed max", "auto")],
)
def test_dense_lps(kind, method):
    problem = random_lp(kind, 0, zeros=0.15)
    assert_brackets(problem, mwu.solve(problem, method=method, jit=True))
    early = mwu.solve(problem, method=method, max_steps=7, jit=True)
    assert early.steps.max() == 7
    assert_brackets(problem, early, solved=False)


def test_a_working_set():
    problem = mwu.Covering(*set_cover(0, 40, 900, (6,), 0.1))
    assert_brackets(problem, mwu.solve(problem, jit=True))


@pytest.mark.parametrize("kind", ["max", "total", "budget", "one source cost"])
def test_flows(kind):
    problem = random_flow(kind, GRAPHS["undirected"], 1, odd=0.15)
    assert_brackets(problem, mwu.solve(problem, jit=True))


def test_designs_with_pairs_and_with_a_function():
    problem = random_design(1, capped=True)
    expected = [cut_lp_optimum(member) for member in members(problem)]
    assert_brackets(problem, mwu.solve(problem, jit=True), expected)
    problem = mwu.NetworkDesign(GRAPH, 1 + np.arange(EDGES) % 3, requirement=t_join)
    assert_brackets(problem, mwu.solve(problem, jit=True), cut_lp_optimum(problem, t_join))


def test_a_spreading_metric():
    problem = mwu.SpreadingMetric.separator(GRAPH, 1 + np.arange(EDGES) % 3, rho=0.4)
    assert_brackets(problem, mwu.solve(problem, jit=True), spreading_optimum(problem))


def test_a_padded_pattern_for_each_member():
    dense = random_lp("covering", 3, batch=(3,))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jax, "default_backend", lambda: "cpu")
        A = BCOO.fromdense(jax.numpy.asarray(dense.A), n_batch=1)
    solve = jax.jit(jax.vmap(lambda *fields: mwu.solve(mwu.Covering(*fields))))
    assert_brackets(mwu.Covering(A, dense.b, dense.c), solve(A, dense.b, dense.c), optima(dense))
    problem = mwu.Covering(A, dense.b, dense.c)
    assert_brackets(problem, mwu.solve(problem, jit=True), optima(dense))


def test_a_list_of_graphs_side_by_side():
    graphs = [mwu.Graph(np.roll(GRAPH.tails, k), GRAPH.heads, 7, False) for k in range(4)]
    problems = [mwu.ConcurrentFlow(graph, 1.0, [0, 1], [4, 5], [1, 2]) for graph in graphs]
    for problem, solution in zip(problems, mwu.solve(problems, jit=True), strict=True):
        assert_brackets(problem, solution)


def test_the_layer_and_its_gradient_are_those_of_the_cpu():
    A, b, costs = set_cover(0)

    def smoothed():
        def loss(c):
            return (mwu.layer(mwu.Covering(A, b, c), 0.1) ** 2).sum()

        jax.clear_caches()
        return jax.jit(jax.value_and_grad(loss))(costs)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jax.lax, "platform_dependent", lambda cpu, default: cpu())
        expected = smoothed()
    for found, wanted in zip(smoothed(), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=0.02, atol=2e-3)


def test_small_work_on_the_host_compiles_nothing():
    problem = random_flow("max", GRAPHS["directed"], 0)
    assert compilations(mwu.solve, problem, jit=False) == compilations(mwu.solve, problem) == 0
