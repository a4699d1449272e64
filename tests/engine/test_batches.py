"""Matrix kinds, batch shapes and JAX's transformations, on the default method."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental.sparse import BCOO
from scipy import sparse

import jaxmwu as mwu
from tests.support.executors import compilations
from tests.support.referee import assert_brackets, optima, random_lp, set_cover


def test_direct_jit_and_vmap_give_the_same_answers_and_trace_once():
    A, b, costs = set_cover(0)
    problem = mwu.Covering(A, b, costs)
    direct = mwu.solve(problem)
    assert_brackets(problem, direct)
    assert direct.x.dtype == np.float32

    @jax.jit
    @chex.assert_max_traces(n=1)
    def built_inside(costs, eps):
        return jax.vmap(lambda c: mwu.solve(mwu.Covering(A, b, c), eps))(costs)

    assert_brackets(problem, built_inside(costs, 1e-3))
    assert (built_inside(2 * costs, 1e-4).gap <= 1e-4).all()
    np.testing.assert_allclose(jax.jit(mwu.solve)(problem).objective, direct.objective, rtol=1e-3)


def test_new_values_eps_and_limits_do_not_recompile():
    A, b, costs = set_cover(0)
    mwu.solve(mwu.Covering(A, b, costs), jit=True)
    other = mwu.Covering(A * 1.5, 2 * b, costs[::-1])
    assert compilations(mwu.solve, other, eps=0.05, max_steps=77, jit=True) == 0


@pytest.mark.parametrize("jit", [False, True])
def test_more_members_than_lanes_and_two_batch_axes(jit):
    A, b, costs = set_cover(1, rows=20, cols=300, batch=(50,), density=0.05)
    problem = mwu.Covering(A, b * np.array([1.0, 3.0])[:, None, None], costs, upper=2.5)
    solution = mwu.solve(problem, history=True, jit=jit)
    assert solution.x.shape == (2, 50, 300)
    assert_brackets(problem, solution)
    steps, objective, bound = (np.asarray(part)[solution.solved] for part in solution.history)
    assert (np.diff(objective) <= 0).all() and (np.diff(bound) >= 0).all()
    np.testing.assert_array_equal(objective[:, -1], solution.objective[solution.solved])
    np.testing.assert_array_equal(steps[:, -1], solution.steps[solution.solved])


def test_a_shared_pattern_with_its_own_values_duplicates_and_padding():
    random = np.random.default_rng(2)
    places = np.r_[random.integers(6, size=(30, 2)), [[0, 0], [0, 0], [6, 6]]]
    A = BCOO((random.random((4, 33)), np.tile(places, (4, 1, 1))), shape=(4, 6, 6))
    problem = mwu.Packing(A, np.ones(6), random.random(6), upper=2.0)
    assert problem.A.pattern is not None
    dense = mwu.Packing(np.asarray(A.todense()), problem.b, problem.c, 2.0)
    assert_brackets(problem, mwu.solve(problem), optima(dense))


def test_a_traced_pattern_for_each_member():
    dense = random_lp("covering", 3, batch=(3,))
    A = BCOO.fromdense(jnp.asarray(dense.A), n_batch=1)
    solution = jax.jit(lambda A: mwu.solve(mwu.Covering(A, dense.b, dense.c)))(A)
    assert_brackets(mwu.Covering(A, dense.b, dense.c), solution, optima(dense))


def test_a_warm_start_saves_steps():
    A, b, costs = set_cover(0)
    problem = mwu.Covering(A, b, costs)
    cold = mwu.solve(problem, 1e-4)
    assert (mwu.solve(problem, 1e-3, warm_start=cold).steps == 0).all()
    nearby = mwu.Covering(A, b, costs * np.random.default_rng(0).uniform(0.999, 1.001, 30))
    warm = mwu.solve(nearby, 1e-4, warm_start=cold)
    assert_brackets(nearby, warm)
    assert warm.steps.sum() < cold.steps.sum()


def test_a_list_of_shapes_gives_a_list_of_solutions():
    problems = [random_lp("packing bounded", s, (), rows=1 + s, cols=9 - s) for s in range(4)]
    problems[2] = mwu.Packing(sparse.coo_array(problems[2].A), 1.0, 1.0, problems[2].upper)
    assert compilations(mwu.solve, problems, jit=True) <= 8  # the stages of one batch
    solutions = mwu.solve(problems)
    for problem, solution in zip(problems, solutions, strict=True):
        assert_brackets(problem, solution)
    assert mwu.verify(problems, solutions)


@pytest.mark.parametrize("kind", ["packing bounded", "covering", "mixed min"])
def test_float64_reaches_a_millionth(float64, kind):
    problem = random_lp(kind, 6, zeros=0.1)
    solution = mwu.solve(problem, eps=1e-6)
    assert solution.x.dtype == np.float64
    assert_brackets(problem, solution)


def test_degenerate_packing_lps_with_a_single_row():
    A = np.array([[1.0, 0], [1, 0], [1, 2], [0, 0], [1, 2], [1, 2]])[:, None]
    b = np.array([2, 2, 0, 0, np.inf, 4])[:, None]
    c = np.array([[3.0, 0], [3, 1], [1, 1], [0, 0], [1, 0], [0, 0]])
    problem = mwu.Packing(A, b, c)
    solution = mwu.solve(problem)
    assert mwu.verify(problem, solution)
    assert solution.status.tolist() == [0, 3, 0, 0, 3, 0]
    np.testing.assert_allclose(solution.objective, [6, np.inf, 0, 0, np.inf, 0], rtol=1e-3)
    assert solution.x[1, 1] > 0 and (solution.gap[np.array([2, 3, 5])] == 0).all()


@pytest.mark.parametrize("jit", [False, True])
def test_a_batch_of_one_with_a_long_dense_row_and_a_tight_cover(jit):
    A = np.full((1, 2, 5000), 0.1)
    A[0, 1, 3:] = 0
    problem = mwu.Covering(A, [333.3, 0.3], np.ones(5000), upper=1.0)
    solution = mwu.solve(problem, jit=jit)
    assert solution.x.shape == (1, 5000)
    assert_brackets(problem, solution, [3333])


def test_chunks_give_the_answers_of_the_whole_batch():
    A, b, costs = set_cover(0, batch=(9,))
    problem = mwu.Covering(A, b, costs)
    chunked = mwu.solve(problem, chunk_size=5)
    assert_brackets(problem, chunked)
    traced = jax.jit(lambda problem: mwu.solve(problem, chunk_size=5))(problem)
    np.testing.assert_allclose(traced.objective, chunked.objective, rtol=1e-3)
