"""General LPs with known outcomes, and a check of a solution in the user's terms by HiGHS."""

import jax
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import jaxmwu as mwu
from jaxmwu.bench.rivals.explicit import written_out
from jaxmwu.checks.verify import member_of
from tests.support.referee import matvec

INF = np.inf


def solvable(seed, members=6, rows=7, cols=9, own_matrix=False, free=True):
    """Has every kind of row and bound, with a feasible point and feasible duals built in."""
    random = np.random.default_rng(seed)
    shape = (members, rows, cols) if own_matrix else (rows, cols)
    A = random.normal(size=shape) * (random.random((rows, cols)) < 0.7)
    x = random.normal(size=(members, cols))

    def limits(values, kinds):
        kind = np.resize(np.arange(kinds), values.shape[1])
        low = np.where((kind == 1) | (kind == 4), -INF, values - (kind != 3))
        high = np.where((kind == 0) | (kind == 4), INF, values + (kind != 3))
        dual = random.normal(size=values.shape)
        return (
            low,
            high,
            np.select([kind == 0, kind == 1, kind == 4], [abs(dual), -abs(dual), 0], dual),
        )

    row_low, row_high, y = limits(matvec(A, x), 4)
    low, high, reduced = limits(x, 5 if free else 4)
    return mwu.LinearProgram(A, row_low, row_high, (y[:, None] @ A)[:, 0] + reduced, low, high)


def every_outcome():
    """Members that are solved with the optimum -1, infeasible, and unbounded."""
    low, high = [[-INF, -INF], [-INF, 3], [-INF, -INF]], [[1, 1], [1, INF], [1, INF]]
    A = np.array([[1.0, -1], [1, 1]])
    return mwu.LinearProgram(A, low, high, [-1, -1], 0, [[INF, INF], [1, 1], [INF, INF]])


def assert_optimal(problem, solution, tolerance=1e-6):
    """`x` is feasible, and costs what HiGHS's optimum does."""
    solution, shape = jax.device_get(solution), problem.batch_shape
    assert solution.solved.all() and mwu.verify(problem, solution).ok
    plain = jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), problem)
    for index in np.ndindex(shape):
        lp, x = written_out(member_of(plain, shape, index)), np.float64(solution.x[index])
        rows = LinearConstraint(lp.matrix, lp.low, lp.high)
        optimum = milp(lp.cost, constraints=rows, bounds=Bounds(lp.lower, lp.upper)).fun
        activity, slack = lp.matrix @ x, tolerance * max(abs(optimum), 1)
        np.testing.assert_allclose(activity.clip(lp.low, lp.high), activity, tolerance, tolerance)
        np.testing.assert_allclose(x.clip(lp.lower, lp.upper), x, 1e-7)
        assert abs(lp.cost @ x - optimum) <= slack
        assert lp.sign * solution.bound[index] <= optimum + 1e-9 * max(abs(optimum), 1)


def signed(seed=0, batch=(5,), rows=6, cols=9, density=0.6):
    """Equalities, ranges and one-sided rows around a point, with a matrix for each member."""
    random = np.random.default_rng(seed)
    A = random.normal(size=(*batch, rows, cols)) * (random.random((*batch, rows, cols)) < density)
    middle, (below, above) = (
        A @ random.uniform(-1, 1, cols),
        np.resize([[0, 0], [1, 2], [INF, 1]], (rows, 2)).T,
    )
    return mwu.LinearProgram(
        A, middle - below, middle + above, random.normal(size=(*batch, cols)), -2, 3
    )
