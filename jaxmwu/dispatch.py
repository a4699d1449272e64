"""Which method takes which members of a linear problem, and in what order.

The choices of "auto" follow from sizes and counted work, never from a clock.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxmwu.engine.batching import count_members, flatten_batch
from jaxmwu.engine.chunks import Request
from jaxmwu.engine.handover import Solver, completed, rest_of, take_over
from jaxmwu.engine.inside import inside_program
from jaxmwu.engine.place import CHEAP_FLOPS_ELSEWHERE, ON_NUMPY, Executor, Place
from jaxmwu.engine.progress import Limits, with_last_record
from jaxmwu.engine.running import solve_directly
from jaxmwu.engine.watching import current_watch
from jaxmwu.forms.linear.as_program import AsProgram, as_program
from jaxmwu.forms.program.form import ProgramForm
from jaxmwu.interior.method import InteriorPoint
from jaxmwu.kernels.calling import DECLINED, solution_like, solve_on_kernels
from jaxmwu.kernels.linear import FactorBudget
from jaxmwu.linalg.host import cores, memory_bytes
from jaxmwu.methods.repair import Repair
from jaxmwu.methods.signed_steps import SignedSteps
from jaxmwu.precisions import in_float64, in_float64_inside, in_two_precisions
from jaxmwu.problems.inputs import namespace
from jaxmwu.problems.linear import LinearProblem
from jaxmwu.problems.matrix import SparseMatrix, densified
from jaxmwu.problems.program import LinearProgram
from jaxmwu.problems.solution import Solution, Status
from jaxmwu.simplex.method import MembersFarApart, solve_by_simplex

INTERIOR, SIMPLEX, FIRST_ORDER = "interior_point", "simplex", "first_order"
# The products of a factorisation that "auto" accepts, for each entry, row and column of the LP:
# where a warm simplex is the other choice, and where none is. Any LP gets the last number.
_FLOPS_BESIDE_SIMPLEX, _FLOPS_OTHERWISE, _LEAST_FLOPS = 10, 2000, 50_000
_MOST_SIMPLEX_SIZE = 1_000_000  # entries, rows and columns
# Packing, covering and mixed LPs start on the interior point up to this eps, or the next if tiny.
_FINE_EPS, _FINE_EPS_IF_TINY, _TINY_SIZE = 1e-7, 1e-5, 300
# As tensor code, "auto" takes the interior point while a dense factorisation is cheap for the
# device, or within this many products for each entry, row and column.
_DENSE_FLOPS_EACH = 300
_MEMORY_SHARE = 0.25
_REPAIR_SHARE = 0.25  # of eps, for an answer that is then repaired
_ANY_DEVICE = Place(False, Executor.CALLER, for_cpu=False, cheap_flops=CHEAP_FLOPS_ELSEWHERE)

_on_numpy = partial(solve_directly, place=ON_NUMPY)


def _size(problem: Any) -> int:
    """The stored entries, the rows and the columns of one member."""
    matrices = [field for name, field in problem._fields().items() if name.startswith("A")]
    stored = (matrix.data if isinstance(matrix, SparseMatrix) else matrix for matrix in matrices)
    lines = sum(shape[0] for shape in problem._answer_shapes())
    return lines + sum(math.prod(values.shape[1:]) for values in stored)


def _first_method(request: Request) -> str:
    """On the host."""
    if request.choice != "auto" or not isinstance(request.problem, LinearProblem | LinearProgram):
        return request.choice if request.choice in (INTERIOR, SIMPLEX) else FIRST_ORDER
    if isinstance(request.problem, LinearProgram):
        return INTERIOR
    fine = _FINE_EPS_IF_TINY if _size(request.problem) <= _TINY_SIZE else _FINE_EPS
    return INTERIOR if request.limits.eps.max() < fine * 0.999 else FIRST_ORDER


def starts_afresh(problem: Any, choice: object) -> bool:
    """Whether it is solved by methods that gain nothing from a start which falls short."""
    if choice != "auto" or not isinstance(problem, LinearProgram):
        return choice in (INTERIOR, SIMPLEX)
    return _size(flatten_batch(problem, problem.batch_shape, None)) <= _MOST_SIMPLEX_SIZE


def _marks_simplex(request: Request) -> bool:
    return isinstance(request.problem, LinearProgram) or request.choice == SIMPLEX


def _marked(solution: Solution, by_simplex: Any) -> Solution:
    return replace(solution, details=solution.details | {"by_simplex": by_simplex})


def solve_on_host(requests: Sequence[Request], tensors: Solver) -> list[Solution]:
    """Solve by the kernels and HiGHS. `tensors` runs the first-order tensor methods."""
    firsts = list(map(_first_method, requests))
    views = [
        as_program(request.problem, request.limits.eps.dtype)
        if first != FIRST_ORDER and isinstance(request.problem, LinearProblem)
        else None
        for request, first in zip(requests, firsts, strict=True)
    ]
    inner = [
        _with_budget(request if view is None else _program_request(request, view), first)
        for request, view, first in zip(requests, views, firsts, strict=True)
    ]
    together = [request for request in inner if request.choice != SIMPLEX]
    after_sweeps = partial(_after_first_order, tensors)
    on_kernels = iter(solve_on_kernels(together, after_sweeps) if together else ())
    found = []
    for request, view, posed in zip(requests, views, inner, strict=True):
        by_simplex = np.zeros(count_members(request.arrays), bool)
        if posed.choice == SIMPLEX:
            solution, by_simplex = solve_by_simplex(posed, _certify)
        else:
            solution = next(on_kernels)
        if view is not None:
            solution = _repaired_on_host(request, view, solution, tensors)
        elif posed.factor_budget is not None:
            solution, by_simplex = _after_interior(posed, solution, tensors)
        found.append(_marked(solution, by_simplex) if _marks_simplex(request) else solution)
    return found


def _certify(requests: Sequence[Request]) -> list[Solution]:
    return [in_float64(_on_numpy, request) for request in requests]


def _with_budget(request: Request, first: str, are_near: bool = True) -> Request:
    if first != INTERIOR:
        return request
    flops, size = math.inf, _size(request.problem)
    if request.choice == "auto":
        is_warm = are_near and request.problem.A.shape[0] == 1 and _may_use_simplex(request)
        flops = _LEAST_FLOPS + size * (_FLOPS_BESIDE_SIMPLEX if is_warm else _FLOPS_OTHERWISE)
    return replace(
        request, factor_budget=FactorBudget(_MEMORY_SHARE * memory_bytes() / cores(), flops)
    )


def _may_use_simplex(request: Request) -> bool:
    is_modest = _size(request.problem) <= _MOST_SIMPLEX_SIZE
    return request.choice == "auto" and is_modest and not request.is_translated


def _too_large(request: Request, most_bytes: float) -> ValueError:
    rows, cols = request.problem.A.shape[1:]
    return ValueError(
        f"solve: the interior point's factor for {rows} rows and {cols} columns needs more than "
        f'the {most_bytes / 2**30:.2g} GiB that it may take here. Use method="auto".'
    )


def _after_interior(
    request: Request, solution: Solution, tensors: Solver
) -> tuple[Solution, np.ndarray]:
    """Give the members that the interior point declined, or left open, to the next method."""
    by_simplex, is_declined = np.zeros(len(solution.status), bool), solution.status == DECLINED
    assert request.factor_budget is not None
    if request.choice == INTERIOR and is_declined.any():
        raise _too_large(request, request.factor_budget.bytes)
    is_open = (solution.status == Status.STEP_LIMIT) & (solution.steps < request.limits.max_steps)
    members = np.flatnonzero(is_declined | (is_open & (not current_watch().is_stopped)))
    if request.choice != "auto" or not len(members):
        return solution, by_simplex
    rest = replace(rest_of(request, solution, members, False), factor_budget=None)
    if _may_use_simplex(request):
        ample = _with_budget(request, INTERIOR, are_near=False)
        may_decline = bool(is_declined.all()) and ample.factor_budget != request.factor_budget
        try:
            later, by_simplex[members] = solve_by_simplex(rest, _certify, may_decline)
        except MembersFarApart:
            return _after_interior(ample, solve_on_kernels([ample], tensors)[0], tensors)
    else:
        later = solve_on_kernels([rest], tensors)[0]
    by_simplex[members] &= take_over(solution, members, later)
    return completed(solution), by_simplex


def _after_first_order(tensors: Solver, requests: Sequence[Request]) -> list[Solution]:
    """For the members that a first-order kernel leaves open."""
    (request,) = requests
    has_steps = (request.limits.max_steps > 0).any()
    if request.choice != "auto" or not isinstance(request.problem, LinearProblem) or not has_steps:
        return tensors(requests)
    view = as_program(request.problem, request.limits.eps.dtype)
    posed = _with_budget(_program_request(replace(request, start=None), view), INTERIOR)
    solution = solve_on_kernels([posed], tensors)[0]
    if (solution.status == DECLINED).any():
        return tensors(requests)
    return [_repaired(request, view, solution, lambda repair: tensors([repair])[0])]


def _program_request(request: Request, view: AsProgram) -> Request:
    """In float64 on the host, since only the repair rounds the results."""
    eps, max_steps = request.limits
    is_on_host = isinstance(eps, np.ndarray) and namespace(*jax.tree.leaves(request.arrays)) is np
    eps = _REPAIR_SHARE * (eps.astype(np.float64) if is_on_host else eps)
    start = request.start and view.start(request.start["x"], request.start["y"])
    return replace(
        request, form_type=ProgramForm, problem=view.program, limits=Limits(eps, max_steps),
        start=start, methods=(SignedSteps(),), is_translated=True,
    )  # fmt: skip


def _repaired_on_host(
    request: Request, view: AsProgram, solution: Solution, tensors: Solver
) -> Solution:
    if (solution.status == DECLINED).any():
        if request.choice == INTERIOR:
            raise _too_large(
                replace(request, problem=view.program), _MEMORY_SHARE * memory_bytes() / cores()
            )
        return solve_on_kernels([replace(request, choice="coordinate")], tensors)[0]
    # Only the tensor code reads a Farkas certificate from a start.
    on_kernels = request.choice != SIMPLEX and (solution.status <= Status.STEP_LIMIT).all()
    solve = partial(solve_on_kernels, fallback=tensors) if on_kernels else tensors
    return _repaired(request, view, solution, lambda repair: jax.device_get(solve([repair])[0]))


def _repaired(
    request: Request, view: AsProgram, found: Solution, solve: Callable[[Request], Solution]
) -> Solution:
    """Make an answer to the program keep the problem's promise. "auto" may step on from it."""
    eps, max_steps = request.limits
    xp, goes_on = namespace(found.x), request.choice == "auto"
    left = max_steps - found.steps if goes_on else xp.minimum(max_steps, 0)
    start = {name: part.astype(eps.dtype) for name, part in view.back(found.x, found.y).items()}
    repair = replace(
        request, limits=Limits(eps, left), start=start, choice="coordinate", name=object(),
        methods=request.methods if goes_on else (Repair(),),
    )  # fmt: skip
    solution = solve(repair)
    history = found.history and jax.tree.map(
        lambda a, b: a.astype(b.dtype), found.history, solution.history
    )
    solution = replace(solution, steps=solution.steps + found.steps, history=history)
    return (
        completed(solution)
        if namespace(*jax.tree.leaves(solution)) is np
        else with_last_record(solution)
    )


def solve_as_tensors(request: Request, place: Place) -> Solution:
    """Solve by the tensor methods alone, in the caller's program."""
    run = partial(_each_inside, place)
    is_interior = _takes_dense_interior(request, place)
    return _unmarked(
        request, _by_interior(request, run, in_float64_inside) if is_interior else run([request])[0]
    )


def solve_as_tensors_directly(requests: Sequence[Request], place: Place) -> list[Solution]:
    """The same in a direct call. The first-order methods take their requests together."""
    run, found = partial(solve_directly, place=place), []
    is_interior = [_takes_dense_interior(request, place) for request in requests]
    others = [request for request, chosen in zip(requests, is_interior, strict=True) if not chosen]
    by_first_order = iter(in_two_precisions(run, others) if others else ())
    for request, chosen in zip(requests, is_interior, strict=True):
        solution = _by_interior(request, run, in_float64) if chosen else next(by_first_order)
        found.append(_unmarked(request, solution))
    return found


def _unmarked(request: Request, solution: Solution) -> Solution:
    if not _marks_simplex(request):
        return solution
    return _marked(solution, namespace(solution.status).zeros_like(solution.status, bool))


def _each_inside(place: Place, requests: Sequence[Request]) -> list[Solution]:
    return [inside_program(request.cast(), place) for request in requests]


def _takes_dense_interior(request: Request, place: Place) -> bool:
    is_default = request.choice == "auto" and isinstance(request.problem, LinearProgram)
    if not is_default and request.choice != INTERIOR:
        return False
    (cols,), (rows,) = request.problem._answer_shapes()
    if is_default:
        by_size = _DENSE_FLOPS_EACH * _size(request.problem)
        most = min(place.cheap_flops + by_size, CHEAP_FLOPS_ELSEWHERE)
        return rows * cols * min(rows, cols) <= most
    if 8 * ProgramForm.factor_floats(rows, cols) > place.memory:
        shaped = jax.ShapeDtypeStruct((1, rows, cols), np.float64)
        raise _too_large(replace(request, problem=request.problem._with(A=shaped)), place.memory)
    return True


def _by_interior(
    request: Request, run: Solver, widened: Callable[[Solver, Request], Solution]
) -> Solution:
    if isinstance(request.problem, LinearProblem):
        view = as_program(request.problem, request.limits.eps.dtype)
        found = _by_interior(_program_request(request, view), run, widened)
        return _repaired(request, view, found, lambda repair: run([repair])[0])
    request = replace(
        request, problem=request.problem._with(A=densified(request.problem.A)),
        form_type=partial(ProgramForm, factorises=True), methods=(InteriorPoint(),),
    )  # fmt: skip
    return widened(run, request)


@dataclass(frozen=True)
class _Solving:
    """A solve in the caller's program: a call to the host on a CPU, and elsewhere tensor code."""

    options: Request  # without its arrays, which are the members

    def _request(self, members: Any) -> Request:
        problem, limits, start = members
        return replace(self.options, problem=problem, limits=limits, start=start)

    def shapes(self, members: Any) -> Solution:
        like = solution_like(request := self._request(members), jax.ShapeDtypeStruct)
        marks = jax.ShapeDtypeStruct(like.status.shape, np.bool_)
        return _marked(like, marks) if _marks_simplex(request) else like

    def on_host(self, members: Any) -> Solution:
        return solve_on_host([self._request(members)], _on_numpy)[0]

    def as_tensors(self, members: Any) -> Solution:
        if self.options.choice != SIMPLEX:
            return solve_as_tensors(self._request(members), _ANY_DEVICE)

        def from_device(members: Any) -> Solution:
            return self.on_host(jax.tree.map(np.asarray, members))

        return jax.pure_callback(from_device, self.shapes(members), members)


def solve_in_program(request: Request) -> Solution:
    from jaxmwu.kernels.primitive import call_in_program  # jax.extend is slow to import

    options = replace(request, problem=None, limits=None, start=None, name=None)  # type: ignore[arg-type]
    return call_in_program(_Solving(options), request.cast().arrays)
