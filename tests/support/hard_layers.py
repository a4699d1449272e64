"""LPs on which a barrier is hard to follow or to differentiate, and a QP solver as the referee."""

import numpy as np
from scipy import sparse

import jaxmwu as mwu
from jaxmwu.problems.matrix import host_matrix
from tests.support.referee import marginals

INF = np.inf


def degenerate(seed=0):
    """Two members of each. All have 9 columns and 6 rows, so that they share compiled code."""
    random = np.random.default_rng(seed)

    def padded(A, low, high, lower=0.0, upper=INF, c=None):
        rows, cols = np.shape(A)
        A = np.pad(np.array(A, float), ((0, 6 - rows), (0, 9 - cols)))
        A[rows:] = random.uniform(0.5, 1, (6 - rows, 9))
        vector = lambda given, size, more, fill: np.r_[np.zeros(size) + given, [fill] * more]  # noqa: E731
        c = random.normal(size=(2, 9)) if c is None else np.pad(c, ((0, 0), (0, 9 - cols)))
        return mwu.LinearProgram(
            A, vector(low, rows, 6 - rows, -INF), vector(high, rows, 6 - rows, INF), c,
            vector(lower, cols, 9 - cols, 0), vector(upper, cols, 9 - cols, 1),
        )  # fmt: skip

    store = np.c_[np.eye(3) - np.eye(3, k=-1), -0.9 * np.eye(3), np.eye(3) / 0.9]
    return {
        "dependent equalities": padded(marginals(3), 1, 1),
        "limits of zero": padded(store, 0, 0, upper=1.0),
        "a fixed variable": padded([[1, 1, 1, 1]], 2, 2, [0, 0.5, 0, 0], [1, 0.5, 1, 1]),
        "ties": padded([[1, 1, 1], [1, 1, 0]], -INF, 1, c=-np.ones((2, 3))),
        "a free ray": padded([[1, -1, 0], [0, 1, -1]], [1, 0], INF, c=[[1, -1, 0], [1, 0, -1.0]]),
        "free variables": padded([[1, 1], [1, -1]], -1, [1, 2], -INF),
    }


def without_interior(seed=0):
    random = np.random.default_rng(seed)
    rows, low, high = marginals(3), np.repeat([1, -INF], 3), np.repeat([INF, 1], 3)
    dead_end = mwu.Graph([0, 1, 0, 1, 3], [1, 2, 2, 3, 4], 5)
    return {
        "balanced": mwu.LinearProgram(rows, low, high, random.normal(size=(2, 9))),
        "forced": mwu.LinearProgram(
            [[1, 1, 0], [0, 1, 1]], 2, 3, [[1, 1, -1], [1, 1, 2]], 0, [1, 1, 4]
        ),
        "dead end": mwu.MinCostFlow(dead_end, INF, 0, 2, 1.0, random.uniform(1, 2, (2, 5))),
    }


def violation(lp, x):
    """The most by which a row or a bound is missed, as a share of its terms and 1."""
    A, x = host_matrix(lp.A), np.asarray(x, float)
    load, terms = (A @ x.T).T, (abs(A) @ abs(x).T).T + 1
    of_rows = np.maximum(lp.row_lower - load, load - lp.row_upper) / terms
    return max(of_rows.max(), (np.maximum(lp.lower - x, x - lp.upper) / (abs(x) + 1)).max(), 0)


def nearest(lp, point):
    """Project one point by Clarabel."""
    import cvxpy as cp

    x = cp.Variable(len(point))
    both = sparse.vstack(
        [sparse.csr_array(host_matrix(lp.A)), sparse.eye_array(len(point))]
    ).tocsr()
    low, high = np.r_[lp.row_lower, lp.lower], np.r_[lp.row_upper, lp.upper]
    equal, above, below = low == high, (low > -1e20) & (low < high), (high < 1e20) & (low < high)
    rows = [both[equal] @ x == low[equal]] if equal.any() else []
    rows += [both[above] @ x >= low[above]] if above.any() else []
    rows += [both[below] @ x <= high[below]] if below.any() else []
    tight = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-10)  # 1e-11 fails on sc50a
    cp.Problem(cp.Minimize(cp.sum_squares(x - point)), rows).solve(solver="CLARABEL", **tight)
    return x.value
