"""`round_solution`: rounds each member of a packing or covering LP to an integer solution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import cast

import jax
import numpy as np

from jaxmwu.engine.batching import flatten_batch
from jaxmwu.engine.place import Jit
from jaxmwu.kernels import rounding as kernel
from jaxmwu.kernels.loading import kernels
from jaxmwu.papers.options import MethodChoice
from jaxmwu.problems.foreign import Foreign
from jaxmwu.problems.inputs import is_traced
from jaxmwu.problems.linear import Covering, Packing
from jaxmwu.problems.solution import Solution, Status
from jaxmwu.rounding import greedy
from jaxmwu.solving import solve_undelivered

_MAX_ROUNDS = 2**31 - 1


@dataclass(frozen=True, eq=False)
class Rounded:
    """An integer `x`, `[..., cols]`, its `objective`, and the LP's `bound` on any such point.

    `status` is `SOLVED` where `x` is feasible. Elsewhere `x` is 0, and the status is the LP's.
    """

    x: np.ndarray
    objective: np.ndarray
    bound: np.ndarray
    status: np.ndarray
    relaxation: Solution

    @property
    def solved(self) -> np.ndarray:
        return self.status == Status.SOLVED

    def __repr__(self) -> str:
        return f"Rounded(objective={self.objective}, bound={self.bound}, status={self.status})"


def round_solution(
    problem: Packing | Covering | Foreign,
    eps: float = 1e-3,
    method: MethodChoice = "auto",
    *,
    seed: int = 0,
    rounds: int = 12,
    jit: Jit = "auto",
) -> Rounded:
    """Find a feasible integer `x` for each member, by a local search that the duals guide.

    It runs on the host, so it does not work under `jax.jit`. There is no guarantee beyond `bound`.

    Args:
        eps: With `method` and `jit`, it goes to `solve`.
        seed: The same seed and LP solution give the same `x`.
        rounds: How long the search goes on. Time grows in proportion.

    Returns:
        `x[..., cols]`; `objective`, `bound`, `status` and `solved`, each `[...]`; and the LP's
        solution, `relaxation`. `bound` may be better than its, since `upper` is rounded down.
        For a problem of `jaxmwu.torch` they are tensors.

    Examples:
        >>> round_solution(Covering([[1, 1, 0], [0, 1, 1], [1, 0, 1]], 1, [2, 3, 4])).x.tolist()
        [1, 1, 0]
    """
    if isinstance(problem, Foreign):
        with problem._native() as native:
            rounded = round_solution(
                cast(Packing, native), eps, method, seed=seed, rounds=rounds, jit=jit
            )
        return Rounded(**problem._returned(vars(rounded)))
    if not isinstance(problem, Packing | Covering) or is_traced(problem):
        raise ValueError(
            "round_solution: expected a Packing or a Covering with concrete data, outside jit. "
            "`round_design` rounds a NetworkDesign."
        )
    for name, number, least in (("seed", seed, 0), ("rounds", rounds, 1)):
        if not isinstance(number, int | np.integer) or number < least:
            raise ValueError(f"round_solution: {name} must be a whole number from {least} on.")
    relaxation = as_given = jax.device_get(solve_undelivered(problem, eps, method, jit=jit))
    if problem.upper is not None and np.any(np.floor(problem.upper) < problem.upper):
        problem = problem._with(upper=np.floor(problem.upper))
        relaxation = jax.device_get(solve_undelivered(problem, eps, method, jit=jit))
    shape, status = relaxation.status.shape, np.array(relaxation.status)
    plain = jax.tree.map(np.asarray, problem)._unmasked(relaxation.x.dtype)
    has_point = status <= Status.STEP_LIMIT
    points, is_found = (kernel.integer_points if kernels() else greedy.integer_points)(
        flatten_batch(plain, shape, None),
        relaxation.x.reshape(status.size, -1),
        relaxation.y.reshape(status.size, -1),
        np.ravel(has_point * min(int(rounds), _MAX_ROUNDS)).astype(np.int32),
        int(seed),
    )
    x = points.astype(np.int64).reshape(relaxation.x.shape)
    status[has_point] = np.where(is_found.reshape(shape), Status.SOLVED, Status.STEP_LIMIT)[
        has_point
    ]
    missing = np.where(status == Status.STEP_LIMIT, np.nan, relaxation.objective)
    objective = np.where(status == Status.SOLVED, (plain.c * x).sum(-1), missing)
    return Rounded(x, objective, relaxation.bound, status, as_given)
