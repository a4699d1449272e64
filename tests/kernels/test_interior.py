"""The interior-point kernel, and the default's choice between it and the simplex method."""

import runpy

import jax
import numpy as np
import pytest
from scipy import sparse

import jaxmwu as mwu
from tests.support.general_lps import INF, assert_optimal, every_outcome, solvable
from tests.support.random_problems import LINEAR, MIXED
from tests.support.referee import assert_brackets, random_lp
from tests.support.soak import soak

pytestmark = pytest.mark.usefixtures("build")
BOTH = pytest.mark.parametrize("method", ["interior_point", "simplex"])


def solve(problem, method="interior_point", eps=1e-7, **options):
    return mwu.solve(problem, eps, method, precision="float64", **options)


@BOTH
@pytest.mark.parametrize("own_matrix", [False, True])
@pytest.mark.parametrize("size", [(7, 9), (40, 6), (5, 70), (30, 31)])
def test_every_kind_of_row_and_bound(method, own_matrix, size):
    problem = solvable(0, 6, *size, own_matrix)
    solution = solve(problem, method)
    assert_optimal(problem, solution)
    assert (solution.by_simplex == (method == "simplex")).all()


@BOTH
def test_without_free_variables_the_bound_is_finite_in_both_precisions(method):
    problem = solvable(1, 20, free=False)
    for solution in (solve(problem, method), mwu.solve(problem, 1e-4, method)):
        assert_optimal(problem, solution, 1e-4)
        assert np.isfinite(solution.bound).all()


def test_it_goes_on_to_eight_digits_whatever_eps_is():
    problem = solvable(2)
    assert_optimal(problem, solve(problem, eps=0.1), 1e-7)


@BOTH
@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_infeasible_and_unbounded_members_are_proved(method, precision):
    solution = mwu.solve(problem := every_outcome(), 1e-4, method, precision=precision)
    assert solution.status.tolist() == [0, mwu.Status.INFEASIBLE, mwu.Status.UNBOUNDED]
    assert solution.objective[0] == pytest.approx(-1) and mwu.verify(problem, solution).ok


def test_dependent_rows_and_forced_variables():
    A = np.array([[1.0, 1, 0, 0], [1, 1, 0, 0], [2, 2, 1, 1], [0, 0, 1, 1], [0, 1, -1, 0]])
    problem = mwu.LinearProgram(A, [1, 1, 2, -INF, 0], [1, 1, 2, 0, INF], [2, 1, -5, -5])
    solution = solve(problem)
    assert_optimal(problem, solution)
    assert solution.x.tolist() == pytest.approx([0, 1, 0, 0]) and solution.bound > 0.999


@BOTH
@pytest.mark.parametrize("kind", LINEAR + MIXED)
def test_problems_without_negative_entries_keep_their_promise(method, kind):
    problem = random_lp(kind, 0)
    solution = mwu.solve(problem, 1e-4, method)
    assert_brackets(problem, solution)
    assert np.all(solution.by_simplex == (method == "simplex"))
    counts, faults = soak(kind, False, 9, 3, len(kind), True, method)
    assert faults == [] and counts["members"] == 18


@BOTH
def test_a_list_and_a_sparse_matrix(method):
    dense = [solvable(seed, 3, 5 + seed, 8) for seed in range(3)]
    problems = [*dense, dense[0].replace(A=sparse.csr_array(dense[0].A))]
    for problem, solution in zip(problems, solve(problems, method), strict=True):
        assert_optimal(problem, solution)


@BOTH
def test_options_keep_their_meaning(method):
    problem = solvable(3)
    first = solve(problem, method, history=True)
    assert first.history.objective[:, -1] == pytest.approx(first.objective)
    assert not solve(problem, method, warm_start=first).steps.any()
    cut = solve(problem, method, max_steps=1)
    assert cut.steps.max() == 1 and not cut.solved.all() and mwu.verify(problem, cut).ok


@pytest.mark.parametrize("method", ["interior_point", "simplex", "primal_dual"])
def test_a_time_limit_ends_the_solve_with_true_figures(method):
    solution = solve(problem := solvable(4, 6, 30, 31), method, time_limit=0)
    assert (solution.status == mwu.Status.STEP_LIMIT).all() and mwu.verify(problem, solution).ok


@BOTH
def test_threads_change_no_answer(method):
    problem = solvable(5, 150, 4, 5)
    one, three = (solve(problem, method, threads=threads) for threads in (1, 3))
    jax.tree.map(np.testing.assert_array_equal, one, three)


def test_the_simplex_method_gives_a_vertex_where_the_interior_point_gives_the_centre():
    problem = mwu.LinearProgram([[1, 1]], 1, 1, [1, 1])
    assert sorted(solve(problem, "simplex").x) == [0, 1]
    assert solve(problem).x == pytest.approx([0.5, 0.5])


@BOTH
def test_under_jit_and_vmap(method):
    problem = solvable(6)
    mapped = jax.vmap(lambda c: mwu.solve(problem.replace(c=c), 1e-4, method).objective)
    optima = jax.jit(mapped)(np.stack([problem.c, 2 * problem.c]))
    np.testing.assert_allclose(optima, np.outer([1, 2], solve(problem).objective), 1e-4, 1e-4)


def test_the_default_takes_the_simplex_method_only_for_a_costly_shared_matrix():
    assert not solve(solvable(7), "auto").by_simplex.any()
    assert not solve(solvable(7, 2, 150, 160, own_matrix=True), "auto").by_simplex.any()
    solution = solve(problem := solvable(7, 2, 150, 160), "auto")
    assert solution.by_simplex.all()
    assert_optimal(problem, solution)
    for spread, is_near in ((1e-3, True), (1e3, False)):
        costs = problem.c[0] + spread * np.random.default_rng(0).normal(size=(14, 160))
        batch = mwu.LinearProgram(problem.A, -1, 1, costs, -1, 1)
        solution = solve(batch, "auto")
        assert solution.solved.all() and (solution.by_simplex == is_near).all()
    covering = mwu.Covering(np.abs(problem.A), 1.0, 1.0)
    assert_brackets(covering, fine := solve(covering, "auto", 1e-9))
    assert not fine.by_simplex and fine.steps < 100


def test_a_factor_that_does_not_fit_is_refused_or_avoided(monkeypatch):
    monkeypatch.setattr("jaxmwu.kernels.linear.memory_bytes", lambda: 2000)
    for problem in (solvable(8, 2, 30, 31), mwu.Packing(np.ones((30, 31)) + np.eye(30, 31), 1, 1)):
        with pytest.raises(ValueError, match=r"factor for 3\d rows and 31 columns needs more"):
            solve(problem)
        assert np.all(solve(problem, "auto", 1e-8).solved)


@pytest.mark.parametrize("method", ["auto", "interior_point", "coordinate", "primal_dual"])
def test_float32_that_cannot_meet_eps_stops_early_and_says_what_to_do(method):
    problem = mwu.LinearProgram([[1, -1], [0, 1]], [0.1, 1e6 / 3], [0.1, 1e6 / 3], [1, 0], 0, 1e6)
    with pytest.warns(UserWarning, match='precision="float64"'):
        assert mwu.solve(problem, 1e-5, method).steps < 20_000
    solution = solve(problem, method)
    assert solution.x[0] - solution.x[1] == pytest.approx(0.1) and solution.x.dtype == np.float64


@pytest.mark.parametrize("option", [{"precision": "half"}, {"time_limit": -1}, {"threads": 0}])
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} is"):
        mwu.solve(solvable(0), **option)
    with pytest.raises(ValueError, match="direct calls"):
        jax.jit(lambda: mwu.solve(solvable(0), **option))()


def test_benders_cuts_are_as_good_as_those_from_highs(root):
    example = runpy.run_path(str(root / "examples/benders.py"))
    config = example["Config"](plants=3, markets=4, scenarios=5, gap=1e-5)
    ours, theirs = (example["benders"](config, 0, example[by]) for by in ("by_jaxmwu", "by_highs"))
    assert ours[0] <= 1.3 * theirs[0] and ours[1] == pytest.approx(theirs[1], 1e-4)
