"""Other solvers for min c.x with A x <= b and 0 <= x <= 1, with a dense matrix for each member.

Each function does its set-up, which is not timed, and gives one that solves the batch for `x`.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
from scipy import sparse

from jaxmwu.linalg.host import cores

Solve = Callable[[], np.ndarray]


def _bounds_as_rows(A: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    count, _, cols = A.shape
    rows = np.broadcast_to(np.r_[np.eye(cols), -np.eye(cols)], (count, 2 * cols, cols))
    return np.concatenate([A, rows], 1), np.c_[b, np.ones((count, cols)), np.zeros((count, cols))]


def by_daqp(A: np.ndarray, b: np.ndarray, c: np.ndarray) -> Solve:
    import daqp

    high = np.c_[np.ones_like(c), b]
    low = np.r_[np.zeros(c.shape[1]), np.full(b.shape[1], -1e30)]
    sense, shares = np.zeros(len(low), np.intc), np.array_split(np.arange(len(c)), cores())

    def solve_share(members: np.ndarray) -> list[np.ndarray]:
        return [daqp.solve(None, c[k], A[k], high[k], low, sense)[0] for k in members]

    pool = ThreadPoolExecutor(cores())
    return lambda: np.concatenate(list(pool.map(solve_share, shares)))


def by_moreau(A: np.ndarray, b: np.ndarray, c: np.ndarray) -> Solve:
    import moreau

    (G, h), (count, cols) = _bounds_as_rows(A, b), c.shape
    pattern = sparse.csr_array(G[0])
    solver = moreau.CompiledSolver(
        cols, h.shape[1], np.zeros(cols + 1, int), [], pattern.indptr, pattern.indices,
        moreau.Cones(num_nonneg_cones=h.shape[1]), moreau.Settings(device="cpu", batch_size=count),
    )  # fmt: skip
    entries = G[:, G[0] != 0]

    def solve() -> np.ndarray:
        solver.setup(np.zeros((count, 0)), entries)
        return np.asarray(solver.solve(c, h).x)

    return solve


def by_qpax(A: np.ndarray, b: np.ndarray, c: np.ndarray) -> Solve:
    import qpax

    cols = c.shape[1]
    none = np.zeros((0, cols)), np.zeros(0)

    @jax.jit
    @jax.vmap
    def solve(c: jax.Array, G: jax.Array, h: jax.Array) -> jax.Array:
        return qpax.solve_qp(np.zeros((cols, cols)), c, *none, G, h, solver_tol=1e-8)[0]

    data = jax.device_put((c, *_bounds_as_rows(A, b)))
    return lambda: np.asarray(solve(*data))
