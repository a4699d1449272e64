"""The interior-point method as tensor code."""

import jax
import numpy as np
import pytest

import jaxmwu as mwu
from tests.support.general_lps import assert_optimal, every_outcome, solvable
from tests.support.referee import assert_brackets, random_lp


@pytest.mark.parametrize("own_matrix", [False, True])
@pytest.mark.parametrize("size", [(7, 9), (30, 6)])
def test_it_factorises_on_either_side(size, own_matrix):
    problem = solvable(0, 6, *size, own_matrix, free=own_matrix)
    solution = mwu.solve(problem, 1e-2, "interior_point", jit=False, precision="float64")
    assert_optimal(problem, solution, 1e-7)
    assert solution.steps.max() < 30 and (own_matrix or np.isfinite(solution.bound).all())


@pytest.mark.parametrize("method", ["auto", "simplex"])
@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_infeasible_and_unbounded_members_are_proved(method, precision):
    solution = mwu.solve(problem := every_outcome(), 1e-4, method, jit=False, precision=precision)
    assert solution.status.tolist() == [0, mwu.Status.INFEASIBLE, mwu.Status.UNBOUNDED]
    assert mwu.verify(problem, solution).ok


@pytest.mark.parametrize("kind", ["packing", "covering", "mixed min", "stretch"])
def test_problems_without_negative_entries_keep_their_promise(kind):
    problem = random_lp(kind, 0)
    assert_brackets(problem, mwu.solve(problem, 1e-4, "interior_point", jit=False))


def test_it_works_in_float64_inside_a_float32_program():
    problem = solvable(1, free=False)
    solution = jax.jit(
        jax.vmap(lambda *data: mwu.solve(mwu.LinearProgram(problem.A, *data), 1e-4))
    )(problem.row_lower, problem.row_upper, problem.c, problem.lower, problem.upper)
    assert solution.x.dtype == np.float32 and solution.steps.max() < 30
    assert_optimal(problem, solution, 1e-5)
    assert np.isfinite(solution.bound).all() and not solution.by_simplex.any()


def test_options_keep_their_meaning():
    problem = solvable(2)
    first = mwu.solve(problem, 1e-4, jit=False, history=True, chunk_size=4)
    np.testing.assert_array_equal(first.history.objective[:, -1], first.objective)
    assert not mwu.solve(problem, 1e-4, jit=False, warm_start=first).steps.any()
    cut = mwu.solve(problem, 1e-4, jit=False, max_steps=2)
    assert (cut.steps == 2).all() and mwu.verify(problem, cut).ok
