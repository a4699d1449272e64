"""`project`, against a QP solver and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse

import jaxmwu as mwu
from tests.support.general_lps import solvable
from tests.support.hard_layers import INF, degenerate, nearest, violation, without_interior
from tests.support.referee import marginals, members


def test_it_matches_a_qp_solver_near_and_far(either_way, float64):
    random = np.random.default_rng(0)
    for problem in (*degenerate().values(), solvable(0, 2, 6, 9), without_interior()["balanced"]):
        for scale in (0.1, 1, 1e3):
            points = scale * random.normal(size=(2, 9))
            x = mwu.project(problem, points, on_failure="raise")
            expected = list(map(nearest, members(problem), points))
            np.testing.assert_allclose(x, expected, atol=1e-6 * max(scale, 1))
            assert violation(problem, x) < 1e-8
        np.testing.assert_allclose(mwu.project(problem, x), x, atol=1e-6 * np.abs(x).max())


def test_both_modes_match_finite_differences(either_way, float64):
    pull = np.random.default_rng(0).normal(size=(2, 9))
    loss = jax.jit(lambda data: (jnp.sin(mwu.project(*data)) * pull).sum())
    both = jax.jit(lambda data, move: jax.jvp(jax.grad(loss), (data,), (move,)))
    problems = degenerate()
    for name, problem in problems.items():
        random = np.random.default_rng(1)
        # At a vertex with more tight limits than variables, a projection has a kink in them.
        data = problem, random.normal(size=(2, 9)) + 2 * (name in ("limits of zero", "a free ray"))
        lp, step = jax.tree.map(lambda leaf, random=random: random.normal(size=leaf.shape), data)
        if name == "dependent equalities":
            lp = lp._with(A=0 * lp.A, row_lower=problem.A @ lp.lower)
        rows = np.where(problem.row_lower == problem.row_upper, lp.row_lower, lp.row_upper)
        bounds = np.where(problem.lower == problem.upper, lp.lower, lp.upper)
        move = lp._with(row_upper=rows, upper=bounds), step
        ends = [jax.tree.map(lambda a, b, h=h: a + h * b, data, move) for h in (1e-5, -1e-5)]

        def along(tree, move=move):
            return sum(map(np.sum, jax.tree.leaves(jax.tree.map(np.multiply, tree, move))))

        slope, curve = map(along, both(data, move))
        assert slope == pytest.approx(float(loss(ends[0]) - loss(ends[1])) / 2e-5, 1e-3), name
        slopes = [along(both(end, move)[0]) for end in ends]
        assert curve == pytest.approx((slopes[0] - slopes[1]) / 2e-5, 1e-2), name


def test_packing_covering_mixed_and_flows_ignore_their_objective():
    point, row = np.array([2.0, 1, -1]), np.ones((1, 3))
    np.testing.assert_allclose(
        mwu.project(mwu.Packing(row, 2.0, [-INF, 1, 1]), point), [1.5, 0.5, 0], atol=1e-6
    )
    np.testing.assert_allclose(
        mwu.project(mwu.Covering(row, 5.0, 1.0, 2.0), point), [2, 2, 1], 1e-6
    )
    rows, scores = sparse.csr_array(marginals(3)), np.random.default_rng(0).normal(size=9)
    expected = nearest(mwu.LinearProgram(rows, 1, 1, 0), scores)
    np.testing.assert_allclose(
        mwu.project(mwu.Mixed(rows, 1, rows, 1), scores), expected, atol=1e-6
    )
    for directed in (True, False):
        flow = mwu.MinCostFlow(mwu.Graph([0, 1, 0], [1, 2, 2], 3, directed), 9.0, 0, 2, 1.0, INF)
        np.testing.assert_allclose(mwu.project(flow, np.zeros(3)), [1 / 3, 1 / 3, 2 / 3], atol=1e-4)
    slope = jax.grad(lambda b: mwu.project(mwu.Packing(row, b, np.ones((2, 3))), point)[1, 0])(2.0)
    assert slope == pytest.approx(0.5, 1e-4)


def test_an_empty_set_and_bad_arguments_are_named():
    empty = mwu.LinearProgram([[1.0, 1]], [[1], [3]], INF, 0, 0, 1)
    with pytest.warns(UserWarning, match="project: 1 of 2 members failed: 1 infeasible"):
        np.testing.assert_allclose(mwu.project(empty, 0.0), [[0.5, 0.5], [0, 0]], atol=1e-6)
    with pytest.raises(ValueError, match=r"point has shape \(3,\)"):
        mwu.project(empty, np.zeros(3))
    with pytest.raises(ValueError, match=r"point\[1\] is nan"):
        mwu.project(empty, [0, np.nan])
    with pytest.raises(ValueError, match="but got MaxFlow"):
        mwu.project(mwu.MaxFlow(mwu.Graph([0], [1], 2), 1.0, 0, 1), [0.0])
