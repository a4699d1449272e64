"""Every method on every kind of explicit LP that it supports, against HiGHS.

One shape serves all examples of a pair, so each pair compiles once.
"""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxmwu as mwu
from tests.support.executors import EXECUTORS, solver
from tests.support.referee import assert_brackets, random_lp, rescaled

PURE = ["packing", "packing bounded", "covering", "covering bounded"]
MIXED = ["mixed min", "mixed max", "stretch"]
EPS = {"primal_dual": 1e-3, "nesterov": 1e-2, "mwu": 1e-3, mwu.MWU(0.03): 5e-2}
PAIRS = [(method, kind) for method in EPS for kind in PURE + MIXED * isinstance(method, str)]
# Compiling is most of the tests' time, so only the default is compiled for every variant.
COMPILED = [
    (method, kind)
    for method, kind in PAIRS
    if method == "primal_dual" or kind in ("packing bounded", "covering", "mixed min")
]
CASES = [(*pair, way) for way in EXECUTORS for pair in (COMPILED if way == "compiled" else PAIRS)]


def mapped(method, executor="compiled"):
    slow = EPS[method] > 1e-3 and executor != "compiled"
    return solver(executor, 0.1 if slow else EPS[method], method)


@pytest.mark.parametrize(("method", "kind", "executor"), CASES)
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6), zeros=st.sampled_from([0.0, 0.15]))
def test_agrees_with_highs(method, kind, executor, seed, zeros):
    problem = random_lp(kind, seed, zeros=zeros)
    assert_brackets(problem, mapped(method, executor)(problem, 100_000))


@pytest.mark.parametrize(("method", "kind", "executor"), CASES)
def test_at_the_step_limit_the_point_is_feasible_and_the_bound_true(method, kind, executor):
    problem = random_lp(kind, 1)
    for steps in (0, 3, 25):
        solution = mapped(method, executor)(problem, steps)
        assert solution.x.dtype == solution.y.dtype == solution.gap.dtype == np.float32
        assert (solution.steps <= steps).all()
        assert_brackets(problem, solution, solved=False)


@pytest.mark.parametrize(("method", "kind"), COMPILED)
def test_units_do_not_matter(method, kind):
    problem = random_lp(kind, 2)
    plain = mapped(method)(problem, 100_000)
    for seed in range(3):
        scaled, unit = rescaled(problem, seed)
        solution = mapped(method)(scaled, 100_000)
        assert mwu.verify(scaled, solution).faults == ()
        np.testing.assert_array_equal(solution.status, plain.status)
        np.testing.assert_allclose(solution.bound / unit, plain.bound, rtol=3 * EPS[method])
        assert solution.steps.sum() <= 2 * plain.steps.sum()


@pytest.mark.parametrize(("method", "kind"), COMPILED)
def test_a_bad_member_changes_no_other_answer(method, kind):
    problem = random_lp(kind, 3)
    good = mapped(method)(problem, 100_000)
    leaves, structure = jax.tree.flatten(problem)
    leaves[0], leaves[1] = leaves[0].copy(), leaves[1].copy()
    leaves[0][1, 0, 0], leaves[1][4, 0] = np.nan, -1
    spoilt = jax.tree.unflatten(structure, leaves)
    solution = mapped(method)(spoilt, 100_000)
    assert (solution.status[np.array([1, 4])] == mwu.Status.INVALID).all()
    others = np.array([0, 2, 3, 5])
    np.testing.assert_array_equal(solution.x[others], good.x[others])
    np.testing.assert_array_equal(solution.bound[others], good.bound[others])
    assert mwu.verify(spoilt, solution)


def test_an_infeasible_mixed_system_is_proven_with_a_margin():
    problem = random_lp("mixed min", 4)
    problem = problem._with(b_pack=problem.b_pack / 20, upper=problem.upper + np.inf)
    for method in ("primal_dual", "mwu", "nesterov"):
        solution = mapped(method)(problem, 100_000)
        assert (solution.status == mwu.Status.INFEASIBLE).all()
        y_pack, y_cover = np.split(np.asarray(solution.y, float), [7], axis=1)
        price = np.einsum("bij,bi->bj", problem.A_pack, y_pack)
        assert (np.einsum("bij,bi->bj", problem.A_cover, y_cover) <= price).all()
        earned, spent = (y_cover * problem.b_cover).sum(1), (y_pack * problem.b_pack).sum(1)
        assert (earned > spent * (1 + 1e-5)).all()


def test_equalities_are_a_row_of_each_kind():
    problem = random_lp("mixed min", 5)
    A_pack, b_pack = problem.A_pack.copy(), problem.b_pack.copy()
    A_pack[:, :3], b_pack[:, :3] = problem.A_cover[:, :3], problem.b_cover[:, :3]
    problem = problem._with(A_pack=A_pack, b_pack=b_pack)
    solution = mapped("primal_dual")(problem, 100_000)
    assert solution.solved.sum() >= 2
    assert_brackets(problem, solution)


def test_an_unsupported_pair_lists_what_is_supported():
    with pytest.raises(ValueError, match=r'does not solve Mixed.*"primal_dual", "mwu"'):
        mwu.solve(random_lp("stretch", 0), method="mwu_mincost")
    with pytest.raises(ValueError, match="rules do not solve Mixed"):
        mwu.solve(random_lp("stretch", 0), method=mwu.MWU(0.1))
    with pytest.raises(ValueError, match='supported rule is stop="gap"'):
        mwu.solve(random_lp("covering bounded", 0), method=mwu.MWU(stop="dual"))
