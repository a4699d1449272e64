"""The entry point `solve`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, overload

import numpy as np

from jaxmwu.problems.base import Problem
from jaxmwu.problems.inputs import as_array, check_entries, is_traced
from jaxmwu.problems.linear import LinearProblem
from jaxmwu.problems.solution import Solution
from jaxmwu.solvers.batching import as_members, flatten_batch, restore_batch, working_dtype
from jaxmwu.solvers.driver import Limits
from jaxmwu.solvers.family import Members, Plan, Start
from jaxmwu.solvers.grouping import solve_in_groups
from jaxmwu.solvers.placement import solve_placed
from jaxmwu.solvers.registry import choose_method, family_of

_LEAST_EPS = {np.dtype(np.float32): 1e-5, np.dtype(np.float64): 1e-12}
_MOST_STEPS = 2**31 - 1


@overload
def solve(
    problem: Problem,
    eps: Any = ...,
    method: Any = ...,
    max_steps: Any = ...,
    warm_start: Solution | None = ...,
    *,
    history: bool = ...,
    chunk_size: int | None = ...,
    devices: Sequence[Any] | None = ...,
) -> Solution: ...


@overload
def solve(
    problem: Sequence[Problem],
    eps: Any = ...,
    method: Any = ...,
    max_steps: Any = ...,
    warm_start: Sequence[Solution] | None = ...,
    *,
    history: bool = ...,
    chunk_size: int | None = ...,
    devices: Sequence[Any] | None = ...,
) -> list[Solution]: ...


def solve(
    problem: Any,
    eps: Any = 1e-3,
    method: Any = "auto",
    max_steps: Any = None,
    warm_start: Any = None,
    *,
    history: bool = False,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Any:
    """Solve a problem, a batch or a list of problems to a certified relative gap of `eps`.

    Whenever it stops, `x` is feasible and `y` proves `bound`. It works under `jit` and `vmap`
    and has zero gradient; `value` and `layer` are the differentiable forms.

    Args:
        method: A name, or the options `MWU(...)` or `Nesterov(...)`.
        max_steps: The step limit of each member. The default is finite and suits the method.
        warm_start: A solution of a problem of the same shape.
        history: Whether to record objective and bound along the way in `Solution.history`.
        chunk_size: The most members to hold on a device at once. By default, what fits.
        devices: Where to spread the batch. By default all devices, outside `jit` and `vmap`.

    >>> sol = solve(Packing([[1.0, 2.0], [3.0, 1.0]], b=[4.0, 6.0], c=[1.0, 1.0]))
    >>> bool(sol.objective <= 2.8 <= sol.bound)
    True
    """
    if isinstance(problem, list | tuple):

        def solve_group(group: Problem, start: Solution | None) -> Solution:
            options: dict[str, Any] = {"chunk_size": chunk_size, "devices": devices}
            return solve(group, eps, method, max_steps, start, history=history, **options)

        for member in problem:
            family_of(member)
            _check_objective(member)
        return solve_in_groups(solve_group, problem, warm_start)

    family = family_of(problem)
    _check_objective(problem)
    plan = Plan(family, choose_method(family, problem, method), bool(history))
    if max_steps is None:
        max_steps = plan.method.default_max_steps
    batch_shape, members = _members(problem, eps, max_steps, warm_start)
    solution = solve_placed(plan, family.tables(problem), members, chunk_size, devices)
    return restore_batch(solution, batch_shape)


def _check_objective(problem: Problem) -> None:
    """Problems accept a negative `c` because `layer` does."""
    if isinstance(problem, LinearProblem) and problem.c is not None:
        check_entries(type(problem).__name__, "c", problem.c)


def _members(
    problem: Problem, eps: Any, max_steps: Any, warm_start: Any
) -> tuple[tuple[int, ...], Members]:
    dtype, batch_shape = working_dtype(problem), problem.batch_shape
    if math.prod(batch_shape) == 0:
        raise ValueError(f"solve: the batch is empty; its shape is {batch_shape}.")
    eps, max_steps = checked_eps(eps, dtype), _checked_max_steps(max_steps)
    try:
        batch_shape = np.broadcast_shapes(batch_shape, eps.shape, max_steps.shape)
    except ValueError:
        raise ValueError(
            f"solve: eps has shape {eps.shape} and max_steps {max_steps.shape}, which do not "
            f"broadcast with the batch's {batch_shape}."
        ) from None
    limits = Limits(
        as_members(eps, 0, batch_shape, dtype), as_members(max_steps, 0, batch_shape, np.int32)
    )
    start = None if warm_start is None else _start(problem, warm_start, batch_shape, dtype)
    return batch_shape, Members(flatten_batch(problem, batch_shape, dtype), limits, start)


def checked_eps(eps: Any, dtype: np.dtype) -> Any:
    eps = as_array("solve", "eps", eps)
    if is_traced(eps):
        return eps
    check_entries("solve", "eps", eps)
    if np.min(eps) < 0.999 * _LEAST_EPS[dtype]:
        advice = (
            ' For float64, set JAX_ENABLE_X64=1 or call jax.config.update("jax_enable_x64", True),'
            " and pass float64 data."
        )
        raise ValueError(
            f"solve: eps is {np.min(eps):g}, but {dtype} cannot certify a gap below "
            f"{_LEAST_EPS[dtype]:g}.{advice if dtype == np.float32 else ''}"
        )
    return eps


def _checked_max_steps(max_steps: Any) -> Any:
    max_steps = as_array("solve", "max_steps", max_steps)
    if is_traced(max_steps):
        return max_steps
    check_entries("solve", "max_steps", max_steps)
    if np.any(np.asarray(max_steps) % 1):
        raise ValueError(f"solve: max_steps is {max_steps}, but must be a whole number.")
    return np.asarray(np.minimum(np.asarray(max_steps, np.float64), _MOST_STEPS))


def _start(problem: Problem, warm_start: Any, batch_shape: tuple[int, ...], dtype: Any) -> Start:
    if not isinstance(warm_start, Solution):
        raise ValueError(f"solve: warm_start must be a Solution, not {type(warm_start).__name__}.")
    parts = []
    for name, own in zip("xy", problem._answer_shapes(), strict=True):
        part = getattr(warm_start, name)
        split = part.ndim - len(own)
        leading = zip(part.shape[:split][::-1], batch_shape[::-1], strict=False)
        fits = 0 <= split <= len(batch_shape) and all(a in (1, b) for a, b in leading)
        if not fits or part.shape[split:] != own:
            raise ValueError(
                f"solve: warm_start.{name} has shape {part.shape}, "
                f"but this problem needs {(*batch_shape, *own)}."
            )
        parts.append(as_members(part, len(own), batch_shape, dtype))
    if problem._row_detail in warm_start.details:
        parts.append(as_members(warm_start.details[problem._row_detail], 2, batch_shape, dtype))
    return Start(*parts)
