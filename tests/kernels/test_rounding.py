"""The search for integer solutions on the kernels, against HiGHS's MIP solver."""

import numpy as np
import pytest
from scipy import sparse

import jaxmwu as mwu
from tests.support.referee import integer_optimum, matvec, members, set_cover

pytestmark = pytest.mark.usefixtures("build")


def knapsacks(seed, batch, rows=4, cols=25):
    random = np.random.default_rng(seed)
    A = random.integers(1, 1000, (batch, rows, cols))
    return mwu.Packing(A, A.sum(2) // 2, A.sum(1) // rows + random.integers(500, size=cols), 1)


def test_set_covers_reach_their_optima():
    A, b, costs = set_cover(0, 60, 300, (4,), 0.05)
    problem = mwu.Covering(A, b, costs)
    rounded = mwu.round_solution(problem)
    assert (A @ rounded.x.T >= 1).all()
    best = [integer_optimum(member, A) for member in members(problem)]
    np.testing.assert_allclose((costs * rounded.x).sum(1), best, 1e-4)


def test_knapsacks_come_close_to_their_optima():
    problem = knapsacks(0, 6)
    x = mwu.round_solution(problem).x
    assert (matvec(problem.A, x) <= problem.b).all() and np.isin(x, (0, 1)).all()
    best = np.array([integer_optimum(member, member.A) for member in members(problem)])
    assert ((problem.c * x).sum(1) >= 0.997 * best).all()


def test_the_threads_change_no_point(monkeypatch):
    points = []
    for threads in (1, 5):
        monkeypatch.setattr("jaxmwu.linalg.host.cores", lambda threads=threads: threads)
        points.append(mwu.round_solution(knapsacks(1, 9, 10, 100), seed=2).x)
    np.testing.assert_array_equal(*points)


@pytest.mark.parametrize(
    ("problem", "x"),
    [
        (mwu.Packing([[0.1]], [0.3], [1.0]), [3]),
        (mwu.Covering([[0.3]], [0.9], [1.0]), [3]),
        (
            mwu.Packing([[1.0, 1.0]], [1e9], [2.0, 1.0], [123_456_789, np.inf]),
            [123_456_789, 876_543_211],
        ),
        (mwu.Covering([[3.0]], [1e9], [1.0]), [333_333_334]),
        (mwu.Packing([[1.0, 0.0], [1.0, 1.0]], [0.0, np.inf], [1.0, 1.0], 5), [0, 5]),
        (mwu.Covering([[1.0, 1.0]], [0.0], [1.0, -1.0], 2), [0, 2]),
        (mwu.Covering([[1.0, 1.0]], [1.0], [np.inf, 3.0]), [0, 1]),
        (mwu.Packing(sparse.coo_array(([1.0, 1.0], ([0, 0], [0, 0]))), [5.0], [1.0]), [2]),
    ],
)
def test_decimals_large_amounts_closed_rows_masks_and_repeated_entries(problem, x):
    assert mwu.round_solution(problem).x.tolist() == x
