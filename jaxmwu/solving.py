"""`solve`: checks its arguments, flattens the batch, and chooses where it runs."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, Literal, NamedTuple, overload

import jax
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from jaxmwu.dispatch import (
    solve_as_tensors,
    solve_as_tensors_directly,
    solve_in_program,
    solve_on_host,
)
from jaxmwu.engine.batching import as_members, flatten_batch, restore_batch, working_dtype
from jaxmwu.engine.chunks import Request
from jaxmwu.engine.form import Arrays
from jaxmwu.engine.place import Executor, Jit, Place, choose_place, is_tracing
from jaxmwu.engine.progress import Criteria
from jaxmwu.engine.running import delivered
from jaxmwu.engine.watching import current_watch, limited
from jaxmwu.kernels.calling import serves
from jaxmwu.kernels.loading import kernels
from jaxmwu.linalg import host
from jaxmwu.linalg.host import readable
from jaxmwu.linalg.shapes import AnyArray
from jaxmwu.lists import for_each_problem, solve_in_groups, starts_for
from jaxmwu.method_table import (
    PAPERS,
    SIMPLEX,
    kind_of,
    method_name,
    methods_for,
    step_limit,
)
from jaxmwu.papers.options import MethodChoice
from jaxmwu.problems.base import Problem
from jaxmwu.problems.inputs import as_array, batch_to_solve, check_entries, is_traced
from jaxmwu.problems.matrix import SparseMatrix
from jaxmwu.problems.program import LinearProgram
from jaxmwu.problems.solution import Solution, Status, stall_message
from jaxmwu.recognition import solve_recognising

_MIN_EPS = {np.dtype(np.float32): 1e-5, np.dtype(np.float64): 1e-12}
_ADVICE_IN_FLOAT32 = (
    ' Float32 may be unable to hold an answer within eps: pass precision="float64".'
)
_MAX_STEPS = 2**31 - 1
# What one core of the kernels solves while an accelerator compiles, by `_work_of`.
_KERNEL_WORK = 5e8
Shape = tuple[int, ...]
Precision = Literal["float32", "float64"] | None


class _Options(NamedTuple):  # the options of `solve` that no method reads
    history: bool
    chunk_size: int | None
    jit: Jit
    devices: Sequence[Any] | None
    to_numpy: bool = False  # whether the results become NumPy arrays
    delivers: bool = True  # whether those that are NumPy arrays become JAX's otherwise


@overload
def solve(
    problem: Problem,
    eps: ArrayLike = ...,
    method: MethodChoice = ...,
    max_steps: ArrayLike | None = ...,
    warm_start: Solution | None = ...,
    *,
    history: bool = ...,
    chunk_size: int | None = ...,
    devices: Sequence[Any] | None = ...,
    jit: Jit = ...,
    progress: bool = ...,
    precision: Precision = ...,
    time_limit: float | None = ...,
    threads: int | None = ...,
) -> Solution: ...


@overload
def solve(
    problem: Sequence[Problem],
    eps: ArrayLike = ...,
    method: MethodChoice = ...,
    max_steps: ArrayLike | None = ...,
    warm_start: Sequence[Solution] | None = ...,
    *,
    history: bool = ...,
    chunk_size: int | None = ...,
    devices: Sequence[Any] | None = ...,
    jit: Jit = ...,
    progress: bool = ...,
    precision: Precision = ...,
    time_limit: float | None = ...,
    threads: int | None = ...,
) -> list[Solution]: ...


def solve(
    problem: Any,
    eps: ArrayLike = 1e-3,
    method: MethodChoice = "auto",
    max_steps: ArrayLike | None = None,
    warm_start: Any = None,
    *,
    history: bool = False,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
    jit: Jit = "auto",
    progress: bool = False,
    precision: Precision = None,
    time_limit: float | None = None,
    threads: int | None = None,
) -> Any:
    """Solve a problem, a batch or a list of problems to a certified relative gap of `eps`.

    Whenever it stops, `x` is feasible and `y` proves `bound`. It works under `jit` and `vmap`
    and has zero gradient; `value` and `layer` are the differentiable forms.

    Args:
        eps: One number, or `[...]` for each member.
        method: A name, or the options `MWU(...)` or `Nesterov(...)`.
        max_steps: The step limit of each member. The default is finite and suits the method.
        warm_start: A solution of a problem of the same shape.
        history: Whether to record objective and bound along the way in `Solution.history`.
        chunk_size: The most members that the tensor methods hold at once. By default, what fits.
        devices: Where to spread the batch. By default the data's own, or else all of them.
        jit: True always compiles the tensor methods. Otherwise the default method runs on the CPU
            kernels. For any other, False runs on NumPy, except under a JAX transformation, and
            "auto" compiles once the work on problems of about this size would have paid for it.
        progress: Whether to show the members done and the worst gap, outside a transformation.
        precision: "float64" or "float32" for this direct call, whatever JAX's setting. Results
            in float64 are NumPy arrays if JAX has it switched off.
        time_limit: Seconds after which a direct call stops, as at its step limit.
        threads: The most threads that a direct call uses on the host. By default every core,
            within a CPU quota, and `JAXMWU_NUM_THREADS` or else `OMP_NUM_THREADS`.

    Examples:
        >>> sol = solve(Packing([[1.0, 2.0], [3.0, 1.0]], b=[4.0, 6.0], c=[1.0, 1.0]))
        >>> bool(sol.objective <= 2.8 <= sol.bound)
        True
    """
    _check_placement(chunk_size, devices, jit)
    options = _Options(bool(history), chunk_size, jit, devices)
    with ExitStack() as stack:
        if precision is not None or time_limit is not None or threads is not None:
            if is_tracing() or is_traced((problem, eps, max_steps, warm_start)):
                raise ValueError(
                    "solve: precision, time_limit and threads are for direct calls, "
                    "not under jit, vmap or grad."
                )
            stack.enter_context(limited("solve", time_limit, threads))
        if precision not in ("float32", "float64", None):
            raise ValueError(
                f'solve: precision is {precision!r}, but must be "float32" or "float64".'
            )
        if precision == "float64":
            options = options._replace(to_numpy=not host.has_float64())
        if precision is not None:
            stack.enter_context(jax.enable_x64(precision == "float64"))
            problem = jax.tree.map(_widened, problem) if precision == "float64" else problem
        if progress and not is_traced(problem):
            from jaxmwu.display import shown_solves  # rich is slow to import

            listed = problem if isinstance(problem, list | tuple) else [problem]
            members = sum(math.prod(getattr(each, "batch_shape", ())) for each in listed)
            stack.enter_context(shown_solves("Solving", members, always=True))
        if isinstance(problem, list | tuple):
            found = _solve_list(problem, eps, method, max_steps, warm_start, options)
            return jax.device_get(found) if options.to_numpy else found
        return _solve_batch(problem, eps, method, max_steps, warm_start, options)


def solve_undelivered(
    problem: Problem,
    eps: Any,
    method: MethodChoice = "auto",
    max_steps: Any = None,
    warm_start: Solution | None = None,
    jit: Jit = "auto",
) -> Solution:
    """Solve like `solve`, but leave what the host has found in NumPy arrays."""
    _check_placement(None, None, jit)
    options = _Options(False, None, jit, None, delivers=False)
    return _solve_batch(problem, eps, method, max_steps, warm_start, options)


def _solve_batch(
    problem: Problem, eps: Any, method: MethodChoice, max_steps: Any, start: Any, options: _Options
) -> Solution:
    batch = _request(problem, eps, method, max_steps, start, options)
    place = place_for([problem], method, (eps, max_steps, start), *options[2:4])
    (solution,) = _solve_at(place, [batch], options)
    if max_steps is None:
        _say_if_stalled(problem, solution)
    return solution


def _widened(leaf: Any) -> Any:
    return leaf if leaf.dtype.kind in "iu" else readable(leaf).astype(np.float64, copy=False)


def _say_if_stalled(problem: Problem, solution: Solution) -> None:
    """Warn if a LinearProgram hit the step limit, since its x may then be infeasible."""
    if not isinstance(problem, LinearProgram) or is_traced(solution) or current_watch().is_stopped:
        return
    if (stalled := readable(solution.status) == int(Status.STEP_LIMIT)).any():
        figures = solution.gap, solution.violation, solution.bound
        gap, violation, bound = (np.asarray(readable(figure)[stalled]) for figure in figures)
        advice = "" if gap.dtype == np.float64 else _ADVICE_IN_FLOAT32
        share = f"{len(gap)} of {stalled.size} members: " if stalled.size > 1 else ""
        warnings.warn(f"solve: {share}{stall_message(gap, violation, bound)}{advice}", stacklevel=4)


def place_for(
    problems: list[Problem],
    method: MethodChoice,
    others: object,
    jit: Jit,
    devices: Sequence[jax.Device] | None,
) -> Place:
    def is_large() -> bool:
        is_open = method not in ("coordinate", SIMPLEX)
        return is_open and sum(map(_work_of, problems)) > _KERNEL_WORK * host.cores()

    if method == SIMPLEX:  # HiGHS runs on the host, wherever the data are
        jit, devices = False, None
    has_kernels = method == SIMPLEX or all(serves(problem, method) for problem in problems)
    place = choose_place((problems, others), jit, devices, has_kernels, is_large)
    if place.on_kernels and method != SIMPLEX and not kernels():
        return choose_place((problems, others), jit, devices, False, is_large)
    return place


def _work_of(problem: Problem) -> int:
    """Count the numbers that one pass over all members reads: their data and their answers."""
    each = sum(
        (field.data.shape[-1] if isinstance(field, SparseMatrix) else math.prod(field.shape[-2:]))
        for name, field in problem._fields().items()
        if problem._numeric[name] == 2
    )
    return math.prod(problem.batch_shape) * (each + sum(map(math.prod, problem._answer_shapes())))


def _solve_at(
    place: Place, batches: Sequence[tuple[Request, Shape]], options: _Options
) -> list[Solution]:
    requests, shapes = zip(*batches, strict=True)
    if place.executor is Executor.CALLER:
        first = requests[0]
        if isinstance(first.problem, LinearProgram) and method_name(first.choice) in PAPERS:
            raise ValueError("solve: the papers' methods need a direct call for a LinearProgram.")
        run = solve_in_program if place.on_kernels else partial(solve_as_tensors, place=place)
        return [restore_batch(run(request), shape) for request, shape in batches]
    solver = partial(solve_on_host if place.on_kernels else solve_as_tensors_directly, place)
    given = list(map(Request.on_host, requests)) if place.on_kernels else requests
    found = list(map(restore_batch, solve_recognising(solver, given), shapes))
    if options.to_numpy:
        return jax.tree.map(np.asarray, found)
    return delivered(found, place) if options.delivers else found


def _solve_list(
    problems: Sequence[Problem],
    eps: ArrayLike,
    method: MethodChoice,
    max_steps: ArrayLike | None,
    warm_starts: object,
    options: _Options,
) -> list[Solution]:
    """Solve a list. The kernels take their problems all at once, the tensor methods in groups."""
    for problem in problems:
        kind_of(problem)
    eps_at, steps_at = (
        for_each_problem(name, value, problems)
        for name, value in (("eps", eps), ("max_steps", max_steps))
    )
    starts = starts_for(problems, warm_starts)

    def solve_group(group: Problem, start: Solution | None, indices: int | list[int]) -> Solution:
        return _solve_batch(group, eps_at(indices), method, steps_at(indices), start, options)

    def place_of(indices: list[int]) -> Place:
        chosen, others = [problems[index] for index in indices], (eps, max_steps, warm_starts)
        return place_for(chosen, method, others, *options[2:4])

    def solve_together(indices: list[int]) -> list[Solution]:
        requests = [
            _request(
                problems[index], eps_at(index), method, steps_at(index), starts[index], options
            )
            for index in indices
        ]
        found = _solve_at(place_of(indices), requests, options)
        for index, solution in zip(indices, found, strict=True) if max_steps is None else ():
            _say_if_stalled(problems[index], solution)
        return found

    served = [
        index
        for index, problem in enumerate(problems)
        if serves(problem, method) or method == SIMPLEX
    ]
    served = served if served and place_of(served).on_kernels else []
    done = dict(zip(served, solve_together(served) if served else (), strict=True))
    return solve_in_groups(solve_group, solve_together, problems, starts, done)


def _request(
    problem: Problem,
    eps: ArrayLike,
    method: MethodChoice,
    max_steps: ArrayLike | None,
    warm_start: Solution | None,
    options: _Options,
) -> tuple[Request, Shape]:
    methods = methods_for(problem, method)
    problem._raise_deferred()
    batch_shape, criteria = _criteria(problem, eps, step_limit(problem, method, max_steps))
    dtype = criteria.eps.dtype
    start = None if warm_start is None else _start(problem, warm_start, batch_shape, dtype)
    flat, form = flatten_batch(problem, batch_shape, None), kind_of(problem).form
    return Request(form, flat, criteria, start, methods, *options[:2], choice=method), batch_shape


def _check_placement(chunk_size: object, devices: Any, jit: Jit) -> None:
    if chunk_size is not None and (not isinstance(chunk_size, int | np.integer) or chunk_size < 1):
        raise ValueError(f"solve: chunk_size is {chunk_size!r}, but must be a positive integer.")
    if devices is not None and not (
        len(devices) and all(isinstance(d, jax.Device) for d in devices)
    ):
        raise ValueError("solve: devices must be a list of JAX devices, such as jax.devices().")
    if not isinstance(jit, bool | np.bool_) and not (isinstance(jit, str) and jit == "auto"):
        raise ValueError(f'solve: jit is {jit!r}, but must be True, False or "auto".')
    if not jit and devices is not None:
        raise ValueError("solve: jit=False runs on NumPy, so it takes no devices.")


def _criteria(
    problem: Problem, eps: ArrayLike, max_steps: ArrayLike
) -> tuple[tuple[int, ...], Criteria]:
    dtype = working_dtype(problem)
    eps, max_steps = checked_eps(eps, dtype), checked_max_steps(max_steps)
    batch_shape = batch_to_solve("solve", problem._batch_axes(eps=eps, max_steps=max_steps))
    criteria = Criteria(
        as_members(eps, 0, batch_shape, dtype), as_members(max_steps, 0, batch_shape, np.int32)
    )
    return batch_shape, criteria


def checked_eps(eps: ArrayLike, dtype: np.dtype) -> AnyArray:
    eps = as_array("solve", "eps", eps)
    if is_traced(eps):
        return eps
    check_entries("solve", "eps", eps)
    if float(eps.min()) < 0.999 * _MIN_EPS[dtype]:
        advice = (
            ' Pass precision="float64" to a direct call. Under jit, set JAX_ENABLE_X64=1 or call '
            'jax.config.update("jax_enable_x64", True), and pass float64 data.'
        )
        raise ValueError(
            f"solve: eps is {np.min(eps):g}, but {dtype} cannot certify a gap below "
            f"{_MIN_EPS[dtype]:g}.{advice if dtype == np.float32 else ''}"
        )
    return eps


def checked_max_steps(max_steps: ArrayLike) -> AnyArray:
    max_steps = as_array("solve", "max_steps", max_steps)
    if is_traced(max_steps):
        return max_steps
    check_entries("solve", "max_steps", max_steps)
    if max_steps.dtype.kind not in "biu" and (np.asarray(max_steps) % 1).any():
        raise ValueError(f"solve: max_steps is {max_steps}, but must be a whole number.")
    return np.asarray(np.minimum(np.asarray(max_steps, np.float64), _MAX_STEPS))


def _start(
    problem: Problem, warm_start: object, batch_shape: tuple[int, ...], dtype: DTypeLike
) -> Arrays:
    if not isinstance(warm_start, Solution):
        raise ValueError(f"solve: warm_start must be a Solution, not {type(warm_start).__name__}.")
    shapes, start = dict(zip("xy", problem._answer_shapes(), strict=True)), {}
    shapes |= {
        name: member_shape
        for name, member_shape in problem._row_details().items()
        if name in warm_start.details
    }
    for name, member_shape in shapes.items():
        part = as_array("solve", f"warm_start.{name}", getattr(warm_start, name))
        split = part.ndim - len(member_shape)
        leading = zip(part.shape[:split][::-1], batch_shape[::-1], strict=False)
        fits = 0 <= split <= len(batch_shape) and all(a in (1, b) for a, b in leading)
        if not fits or part.shape[split:] != member_shape:
            raise ValueError(
                f"solve: warm_start.{name} has shape {part.shape}, "
                f"but this problem needs {(*batch_shape, *member_shape)}."
            )
        with np.errstate(over="ignore"):
            start[name] = as_members(part, len(member_shape), batch_shape, dtype)
    return start
