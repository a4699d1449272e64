"""`round_solution`: rounds each member of a packing or covering LP to an integer solution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, cast

import jax
import numpy as np
from scipy import sparse

from jaxmwu.checks.linear import plain_matrix
from jaxmwu.checks.verify import member_of
from jaxmwu.engine.place import Jit
from jaxmwu.papers.options import MethodChoice
from jaxmwu.problems.foreign import Foreign
from jaxmwu.problems.inputs import is_traced
from jaxmwu.problems.linear import Covering, Packing
from jaxmwu.problems.solution import Solution, Status
from jaxmwu.rounding.greedy import best_integer_point
from jaxmwu.solving import solve_undelivered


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
    """Find a feasible integer `x` for each member, by a greedy search that the duals guide.

    It runs on the host, so it does not work under `jax.jit`. There is no guarantee beyond `bound`.

    Args:
        eps: With `method` and `jit`, it goes to `solve`.
        seed: The same seed and LP solution give the same `x`.
        rounds: How often parts of the best point are rebuilt. Time grows in proportion.

    Returns:
        `x[..., cols]`; `objective`, `bound`, `status` and `solved`, each `[...]`; and the LP's
        solution, `relaxation`. `bound` may be better than its, since `upper` is rounded down.
        For a problem of `jaxmwu.torch` they are tensors.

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
    plain, shape = (
        jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), problem)._unmasked(
            relaxation.x.dtype
        ),
        relaxation.status.shape,
    )
    x, status = np.zeros(relaxation.x.shape, np.int64), np.array(relaxation.status)
    for index in np.ndindex(shape):
        if status[index] <= Status.STEP_LIMIT:
            member: Any = member_of(plain, shape, index)
            matrix = sparse.csc_array(plain_matrix(member.A, len(member.c)))
            amounts, y = (
                np.asarray(part[index], np.float64) for part in (relaxation.x, relaxation.y)
            )
            found = best_integer_point(
                member, matrix, amounts, y, rounds, np.random.default_rng(seed)
            )
            x[index], status[index] = (
                (0, Status.STEP_LIMIT) if found is None else (found, Status.SOLVED)
            )
    missing = np.where(status == Status.STEP_LIMIT, np.nan, relaxation.objective)
    objective = np.where(status == Status.SOLVED, (plain.c * x).sum(-1), missing)
    return Rounded(x, objective, relaxation.bound, status, as_given)
