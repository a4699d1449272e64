"""The entry point `solve`, and the one table of which method serves which problem."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple, overload

import jax
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from jaxmwu.dispatch import (
    INTERIOR,
    SIMPLEX,
    solve_as_tensors,
    solve_as_tensors_directly,
    solve_in_program,
    solve_on_host,
)
from jaxmwu.engine.batching import as_members, flatten_batch, restore_batch, working_dtype
from jaxmwu.engine.chunks import Request
from jaxmwu.engine.form import Arrays, Form
from jaxmwu.engine.loop import Method
from jaxmwu.engine.place import ON_NUMPY, Executor, Jit, Place, choose_place
from jaxmwu.engine.progress import Limits
from jaxmwu.engine.running import delivered, solve_directly
from jaxmwu.engine.watching import current_watch, limited
from jaxmwu.forms.flows.concurrent import ConcurrentTask
from jaxmwu.forms.flows.form import FlowForm
from jaxmwu.forms.flows.min_cost import MinCostTask
from jaxmwu.forms.flows.total import MaxFlowTask, TotalTask
from jaxmwu.forms.linear.form import LinearForm
from jaxmwu.forms.oracle import OracleForm
from jaxmwu.forms.program.form import ProgramForm
from jaxmwu.forms.rows.form import DesignForm
from jaxmwu.forms.sets import SetForm
from jaxmwu.kernels.calling import serves
from jaxmwu.kernels.loading import kernels
from jaxmwu.linalg import host
from jaxmwu.linalg.host import readable
from jaxmwu.linalg.shapes import AnyArray
from jaxmwu.linalg.sizes import Fit
from jaxmwu.lists import for_each_problem, solve_in_groups, starts_for
from jaxmwu.methods.alternating import Alternating
from jaxmwu.methods.arc_steps import ArcSteps
from jaxmwu.methods.cycle_steps import CycleSteps
from jaxmwu.methods.one_commodity import OneCommodity
from jaxmwu.methods.parts import OnParts
from jaxmwu.methods.primal_dual import PrimalDual
from jaxmwu.methods.routing_pool import RoutingPool
from jaxmwu.methods.row_pool import RowPool
from jaxmwu.methods.signed_steps import SignedSteps
from jaxmwu.methods.two_sided import TwoSided
from jaxmwu.papers.bienstock_iyengar.flows import FlowNesterov
from jaxmwu.papers.bienstock_iyengar.linear import LinearNesterov
from jaxmwu.papers.bienstock_iyengar.sets import SetNesterov
from jaxmwu.papers.feldmann_et_al import RowWeights
from jaxmwu.papers.garg_koenemann.flows import PathWeights, PhaseWeights
from jaxmwu.papers.garg_koenemann.spreading import SpreadingForm
from jaxmwu.papers.options import MWU, MethodChoice, Nesterov
from jaxmwu.papers.yingchareonthawornchai import ExplicitWeights, OracleWeights
from jaxmwu.precisions import in_two_precisions
from jaxmwu.problems.base import Problem
from jaxmwu.problems.design import NetworkDesign, SpreadingMetric
from jaxmwu.problems.flows import ConcurrentFlow, MaxFlow, MinCostFlow, MulticommodityFlow
from jaxmwu.problems.implicit import OraclePacking
from jaxmwu.problems.inputs import as_array, batch_to_solve, check_entries, is_traced
from jaxmwu.problems.linear import Covering, LinearProblem, Mixed
from jaxmwu.problems.minmax import OverSet
from jaxmwu.problems.program import LinearProgram
from jaxmwu.problems.solution import Solution, Status, stall_message


class Kind(NamedTuple):
    """`methods` maps a name to a function of its options. "auto" is the first."""

    form: Callable[[Any, Fit], Form]
    methods: Mapping[str, Callable[[Any], tuple[Method, ...]]]


def _paper(method: Callable[[Any], Method], default: Any) -> Callable[[Any], tuple[Method, ...]]:
    return lambda options: (method(options or default),)


def _linear(first: Method, second: Method) -> tuple[Method, ...]:
    return OnParts(first), Alternating(first, second)


def _linear_weights(options: MWU | None) -> tuple[Method, ...]:
    if options is None or options.stop == "gap":
        return _linear(TwoSided(options.step_size if options else None), PrimalDual())
    return (ExplicitWeights(options),)


def _defaults(*methods: Method) -> dict[str, Callable[[Any], tuple[Method, ...]]]:
    """They also run in place of the kernels, and on the members that those leave open."""
    return dict.fromkeys(("coordinate", "primal_dual"), lambda _: methods)


_LINEAR = _defaults(*_linear(PrimalDual(), TwoSided())) | {
    "mwu": _linear_weights,
    "nesterov": _paper(LinearNesterov, Nesterov()),
}
_PROGRAM = _defaults(SignedSteps())
# `dispatch.py` runs these. Of the methods here, they only take the default step limit.
for _name in (INTERIOR, SIMPLEX):
    _LINEAR[_name], _PROGRAM[_name] = _LINEAR["coordinate"], _PROGRAM["coordinate"]
_PATHS = {"mwu": _paper(PathWeights, MWU()), "nesterov": _paper(FlowNesterov, Nesterov())}
_PHASES = {
    "mwu": _paper(PhaseWeights, MWU()),
    "nesterov": _paper(FlowNesterov, Nesterov()),
    "mwu_mincost": _paper(PhaseWeights, MWU(min_cost=True)),
}
_MIN_COST = _defaults(CycleSteps(), OneCommodity(), RoutingPool())
_ROWS = _defaults(RowPool()) | {"mwu": _paper(RowWeights, MWU())}
# Which methods serve which problem.
_KINDS: dict[Any, Kind] = {
    LinearProblem: Kind(LinearForm, _LINEAR),
    LinearProgram: Kind(ProgramForm, _PROGRAM),
    OraclePacking: Kind(OracleForm, {"mwu": _paper(OracleWeights, MWU())}),
    OverSet: Kind(SetForm, {"nesterov": _paper(SetNesterov, Nesterov())}),
    MaxFlow: Kind(partial(FlowForm, MaxFlowTask), _defaults(OneCommodity()) | _PATHS),
    MulticommodityFlow: Kind(partial(FlowForm, TotalTask), _defaults(ArcSteps()) | _PATHS),
    ConcurrentFlow: Kind(partial(FlowForm, ConcurrentTask), _defaults(RoutingPool()) | _PHASES),
    MinCostFlow: Kind(partial(FlowForm, MinCostTask), _MIN_COST),
    NetworkDesign: Kind(DesignForm, _ROWS),
    SpreadingMetric: Kind(SpreadingForm, _ROWS),
}


def kind_of(problem: Problem) -> Kind:
    for types, kind in _KINDS.items():
        if isinstance(problem, types):
            return kind
    raise ValueError(
        f"Expected a problem such as Packing or Covering, but got {type(problem).__name__}."
    )


def methods_for(problem: Any, method: MethodChoice) -> tuple[Method, ...]:
    """`method` is a name, or options that have one."""
    methods = kind_of(problem).methods
    name, options = (
        (method, None) if isinstance(method, str) else (getattr(method, "name", ""), method)
    )
    if name == "auto":
        name = next(iter(methods))
    if name not in methods:
        supported = ", ".join(f'"{name}"' for name in ("auto", *methods))
        raise ValueError(
            f"solve: method {method!r} does not solve {type(problem).__name__}. "
            f"The supported methods are {supported}."
        )
    is_capped = isinstance(problem, Covering) and problem.upper is not None
    if is_capped and isinstance(options, MWU) and options.stop != "gap":
        raise ValueError(
            f'solve: the rule stop="{options.stop}" is for covering LPs without upper bounds. '
            'With bounds, the supported rule is stop="gap".'
        )
    if isinstance(problem, Mixed) and isinstance(options, MWU) and options != MWU():
        raise ValueError('solve: the papers\' rules do not solve Mixed. Use method="mwu" alone.')
    has_costs = isinstance(problem, Mixed) and problem.c is not None
    if has_costs and name == "nesterov" and not is_traced(problem.c) and problem.c.min() < 0:
        raise ValueError('solve: "nesterov" needs a nonnegative c in a Mixed problem. Use "auto".')
    return methods[name](options)


def default_max_steps(methods: Sequence[Method]) -> int:
    return max(method.default_max_steps for method in methods)


_LEAST_EPS = {np.dtype(np.float32): 1e-5, np.dtype(np.float64): 1e-12}
_ADVICE_IN_FLOAT32 = (
    ' Float32 may be unable to hold an answer within eps: pass precision="float64".'
)
_MOST_STEPS = 2**31 - 1
_SMALL_ENTRIES = 10_000
Shape = tuple[int, ...]
Precision = Literal["float32", "float64"] | None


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
        threads: The most threads that a direct call uses on the host. By default every core.

    >>> sol = solve(Packing([[1.0, 2.0], [3.0, 1.0]], b=[4.0, 6.0], c=[1.0, 1.0]))
    >>> bool(sol.objective <= 2.8 <= sol.bound)
    True
    """
    _check_placement(chunk_size, devices, jit)
    options: dict[str, Any] = {
        "history": history,
        "chunk_size": chunk_size,
        "devices": devices,
        "jit": jit,
    }
    if precision is not None or time_limit is not None or threads is not None:
        given = problem, eps, method, max_steps, warm_start
        if is_traced((problem, eps, max_steps, warm_start, jax.device_put(0))):
            raise ValueError(
                "solve: precision, time_limit and threads are for direct calls, "
                "not under jit, vmap or grad."
            )
        with limited("solve", time_limit, threads):
            return _in_precision(precision, *given, progress=progress, **options)
    if progress and not is_traced(problem):
        from jaxmwu.display import shown_solves  # rich is slow to import

        listed = problem if isinstance(problem, list | tuple) else [problem]
        members = sum(math.prod(getattr(each, "batch_shape", ())) for each in listed)
        with shown_solves("Solving", members, always=True):
            return solve(problem, eps, method, max_steps, warm_start, **options)
    if isinstance(problem, list | tuple):
        return _solve_list(problem, eps, method, max_steps, warm_start, options)
    arguments = problem, eps, method, max_steps, warm_start, history, chunk_size
    place = place_for([problem], method, (eps, max_steps, warm_start), jit, devices)
    solution = _solve_at(place, [_request(*arguments)])[0]
    if max_steps is None:
        _say_if_stalled(problem, solution)
    return solution


def _in_precision(precision: Precision, problem: Any, *arguments: Any, **options: Any) -> Any:
    if precision not in ("float32", "float64", None):
        raise ValueError(f'solve: precision is {precision!r}, but must be "float32" or "float64".')
    if precision is None:
        return solve(problem, *arguments, **options)
    has_float64 = host.has_float64()
    with jax.enable_x64(precision == "float64"):
        if precision == "float64":
            problem = jax.tree.map(_widened, problem)
        found = solve(problem, *arguments, **options)
        return found if has_float64 or precision == "float32" else jax.device_get(found)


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
        warnings.warn(f"solve: {share}{stall_message(gap, violation, bound)}{advice}", stacklevel=3)


def place_for(
    problems: list[Problem],
    method: MethodChoice,
    others: object,
    jit: Jit,
    devices: Sequence[jax.Device] | None,
) -> Place:
    if method == SIMPLEX:  # HiGHS runs on the host, wherever the data are
        return choose_place((problems, others), False, None, True, True)
    has_kernels = all(serves(problem, method) for problem in problems)
    place = choose_place((problems, others), jit, devices, has_kernels, method == "coordinate")
    return place if not place.on_kernels or kernels() else place._replace(on_kernels=False)


def _solve_at(place: Place, batches: Sequence[tuple[Request, Shape]]) -> list[Solution]:
    requests, shapes = zip(*batches, strict=True)
    if place.executor is Executor.CALLER:
        run = solve_in_program if place.on_kernels else partial(solve_as_tensors, place=place)
        return [restore_batch(run(request), shape) for request, shape in batches]
    if place.on_kernels:
        tensors = partial(in_two_precisions, partial(solve_directly, place=place))
        found = solve_on_host(list(map(Request.on_host, requests)), tensors)
    else:
        found = solve_as_tensors_directly(requests, place)
    return delivered(list(map(restore_batch, found, shapes)), place)


def _solve_list(
    problems: Sequence[Problem],
    eps: ArrayLike,
    method: MethodChoice,
    max_steps: ArrayLike | None,
    warm_starts: object,
    options: dict[str, Any],
) -> list[Solution]:
    """The kernels take their problems all at once, and the tensor methods theirs in groups."""
    for problem in problems:
        kind_of(problem)
    eps_at, steps_at = (
        for_each_problem(name, value, problems)
        for name, value in (("eps", eps), ("max_steps", max_steps))
    )
    starts = starts_for(problems, warm_starts)

    def solve_group(group: Problem, start: Solution | None, indices: int | list[int]) -> Solution:
        return solve(group, eps_at(indices), method, steps_at(indices), start, **options)

    def place_of(indices: list[int]) -> Place:
        chosen, others = [problems[index] for index in indices], (eps, max_steps, warm_starts)
        return place_for(chosen, method, others, options["jit"], options["devices"])

    def solve_together(indices: list[int]) -> list[Solution]:
        sizes = options["history"], options["chunk_size"]
        requests = [
            _request(problems[index], eps_at(index), method, steps_at(index), starts[index], *sizes)
            for index in indices
        ]
        found = _solve_at(place_of(indices), requests)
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


def solve_for_host(
    problem: Problem,
    eps: ArrayLike,
    method: MethodChoice,
    max_steps: ArrayLike | None,
    warm_start: Solution | None,
    jit: Jit = "auto",
    progress: bool = False,
) -> Solution:
    """With NumPy arrays. For a small LP, the kernels need less time than any call to JAX."""
    _check_placement(None, None, jit)
    is_small = sum(leaf.size for leaf in jax.tree.leaves(problem)) < _SMALL_ENTRIES and (
        not jit or jit == "auto"
    )
    if progress or not (is_small and serves(problem, method) and kernels()):
        return jax.device_get(
            solve(problem, eps, method, max_steps, warm_start, jit=jit, progress=progress)
        )
    request, shape = _request(problem, eps, method, max_steps, warm_start, False, None)
    return restore_batch(
        solve_on_host([request], partial(solve_directly, place=ON_NUMPY))[0], shape
    )


def _request(
    problem: Problem,
    eps: ArrayLike,
    method: MethodChoice,
    max_steps: ArrayLike | None,
    warm_start: Solution | None,
    history: bool,
    chunk_size: int | None,
) -> tuple[Request, Shape]:
    methods = methods_for(problem, method)
    batch_shape, limits = _limits(
        problem, eps, default_max_steps(methods) if max_steps is None else max_steps
    )
    dtype = limits.eps.dtype
    start = None if warm_start is None else _start(problem, warm_start, batch_shape, dtype)
    flat, form = flatten_batch(problem, batch_shape, None), kind_of(problem).form
    choice = method if isinstance(method, str) else ""
    return Request(
        form, flat, limits, start, methods, bool(history), chunk_size, choice=choice
    ), batch_shape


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


def _limits(
    problem: Problem, eps: ArrayLike, max_steps: ArrayLike
) -> tuple[tuple[int, ...], Limits]:
    dtype = working_dtype(problem)
    eps, max_steps = checked_eps(eps, dtype), checked_max_steps(max_steps)
    batch_shape = batch_to_solve("solve", problem._batch_axes(eps=eps, max_steps=max_steps))
    limits = Limits(
        as_members(eps, 0, batch_shape, dtype), as_members(max_steps, 0, batch_shape, np.int32)
    )
    return batch_shape, limits


def checked_eps(eps: ArrayLike, dtype: np.dtype) -> AnyArray:
    eps = as_array("solve", "eps", eps)
    if is_traced(eps):
        return eps
    check_entries("solve", "eps", eps)
    if float(eps.min()) < 0.999 * _LEAST_EPS[dtype]:
        advice = (
            ' Pass precision="float64" to a direct call. Under jit, set JAX_ENABLE_X64=1 or call '
            'jax.config.update("jax_enable_x64", True), and pass float64 data.'
        )
        raise ValueError(
            f"solve: eps is {np.min(eps):g}, but {dtype} cannot certify a gap below "
            f"{_LEAST_EPS[dtype]:g}.{advice if dtype == np.float32 else ''}"
        )
    return eps


def checked_max_steps(max_steps: ArrayLike) -> AnyArray:
    max_steps = as_array("solve", "max_steps", max_steps)
    if is_traced(max_steps):
        return max_steps
    check_entries("solve", "max_steps", max_steps)
    if max_steps.dtype.kind not in "biu" and (np.asarray(max_steps) % 1).any():
        raise ValueError(f"solve: max_steps is {max_steps}, but must be a whole number.")
    return np.asarray(np.minimum(np.asarray(max_steps, np.float64), _MOST_STEPS))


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
