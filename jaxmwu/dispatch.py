"""Decides which method takes which members of an explicit LP, and in what order.

The choices of "auto" follow from sizes and counted work, never from a clock.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxmwu.certifying import Repair, certify_start
from jaxmwu.engine.batching import fold_vmap
from jaxmwu.engine.chunks import Request
from jaxmwu.engine.handover import Solver, completed, continued, routed
from jaxmwu.engine.inside import inside_program
from jaxmwu.engine.place import CHEAP_FLOPS_ELSEWHERE, ON_NUMPY, Executor, Place
from jaxmwu.engine.progress import Criteria, with_last_record
from jaxmwu.engine.running import solve_directly
from jaxmwu.forms.general.form import GeneralForm
from jaxmwu.forms.general.precision import in_float64
from jaxmwu.forms.linear.as_general import AsGeneral, as_general
from jaxmwu.interior.method import InteriorPoint
from jaxmwu.kernels.calling import DECLINED, solution_like, solve_on_kernels
from jaxmwu.kernels.linear import FactorBudget
from jaxmwu.kernels.primitive import call_in_program
from jaxmwu.method_table import INTERIOR, SIMPLEX
from jaxmwu.methods.signed_steps import SignedSteps
from jaxmwu.problems.inputs import namespace
from jaxmwu.problems.linear import LinearProblem
from jaxmwu.problems.matrix import SparseMatrix, densified
from jaxmwu.problems.program import LinearProgram
from jaxmwu.problems.solution import Solution, Status
from jaxmwu.simplex.method import MembersFarApart, solve_by_simplex

# The products of a factorisation that "auto" accepts, for each entry, row and column of the LP:
# where a warm simplex is the other choice, and where none is. Any LP gets the last number.
_FLOPS_BESIDE_SIMPLEX, _FLOPS_OTHERWISE, _MIN_FLOPS = 10, 2000, 50_000
MOST_SIMPLEX_SIZE = 1_000_000  # entries, rows and columns
# Packing, covering and mixed LPs start on the interior point up to this eps, or the next if tiny.
_FINE_EPS, _FINE_EPS_IF_TINY, _TINY_SIZE = 1e-7, 1e-5, 300
# As tensor code, "auto" takes the interior point while a dense factorisation is cheap for the
# device, or within this many products for each entry, row and column.
_DENSE_FLOPS_EACH = 300
_STEPS_IN_FLOAT32 = 10_000
_REPAIR_SHARE = 0.25  # of eps, for an answer that is then repaired
_ANY_DEVICE = Place(False, Executor.CALLER, for_cpu=False, cheap_flops=CHEAP_FLOPS_ELSEWHERE)


def size_of(problem: Any) -> int:
    """Count the stored entries, the rows and the columns of one member."""
    matrices = [field for name, field in problem._fields().items() if name.startswith("A")]
    stored = (matrix.data if isinstance(matrix, SparseMatrix) else matrix for matrix in matrices)
    lines = sum(shape[0] for shape in problem._answer_shapes())
    return lines + sum(math.prod(values.shape[1:]) for values in stored)


def suits_first_order(request: Request) -> bool:
    """Whether "auto" starts a packing, covering or mixed LP on first-order steps."""
    fine = _FINE_EPS_IF_TINY if size_of(request.problem) <= _TINY_SIZE else _FINE_EPS
    return bool(request.criteria.eps.max() >= fine * 0.999)


def _marked(request: Request, solution: Solution) -> Solution:
    """Give a general LP's solution its `by_simplex`, as on the host."""
    if not isinstance(request.problem, LinearProgram):
        return solution
    marks = {"by_simplex": namespace(solution.status).zeros_like(solution.status, bool)}
    return replace(solution, details=solution.details | marks)


def solve_on_host(place: Place, requests: Sequence[Request]) -> list[Solution]:
    """Solve by the kernels and HiGHS, and what they leave by the tensor methods at `place`."""
    tensors = partial(_by_first_order, place)
    general, via_general = partial(_solve_general, tensors), partial(_solve_via_general, tensors)
    first_order = partial(solve_on_kernels, fallback=partial(_after_first_order, tensors))

    def route(request: Request) -> Solver:
        if not isinstance(request.problem, LinearProblem):
            return general if isinstance(request.problem, LinearProgram) else first_order
        is_fine = request.choice == "auto" and not suits_first_order(request)
        return via_general if is_fine or request.choice in (INTERIOR, SIMPLEX) else first_order

    return routed(requests, route)


def _solve_general(tensors: Solver, requests: Sequence[Request]) -> list[Solution]:
    """The interior point and the simplex method use a start only if it is within eps as it is."""

    def by_interior(requests: Sequence[Request]) -> list[Solution]:
        budgeted = list(map(_with_budget, requests))
        found = solve_on_kernels(budgeted, tensors)
        return list(map(partial(_after_interior, tensors), budgeted, found))

    def by_simplex(requests: Sequence[Request]) -> list[Solution]:
        return list(map(solve_by_simplex, requests))

    cold = partial(routed, route=lambda each: by_simplex if each.choice == SIMPLEX else by_interior)

    def warm(requests: Sequence[Request]) -> list[Solution]:
        return [continued(request, certify_start(request), cold, False) for request in requests]

    return routed(requests, lambda request: cold if request.start is None else warm)


def _with_budget(request: Request, are_near: bool = True) -> Request:
    flops, size = math.inf, size_of(request.problem)
    if request.choice != INTERIOR:
        is_warm = are_near and request.problem.A.shape[0] == 1 and _may_use_simplex(request)
        flops = _MIN_FLOPS + size * (_FLOPS_BESIDE_SIMPLEX if is_warm else _FLOPS_OTHERWISE)
    return replace(request, factor_budget=FactorBudget.of(flops))


def _may_use_simplex(request: Request) -> bool:
    is_modest = size_of(request.problem) <= MOST_SIMPLEX_SIZE
    return request.choice == "auto" and is_modest and not request.is_translated


def _too_large(rows: int, cols: int, most_bytes: float) -> ValueError:
    return ValueError(
        f"solve: the interior point's factor for {rows} rows and {cols} columns needs more than "
        f'the {most_bytes / 2**30:.2g} GiB that it may take here. Use method="auto".'
    )


def _after_interior(tensors: Solver, request: Request, solution: Solution) -> Solution:
    """Give the members that the interior point declined, or left open, to the next method."""
    is_declined = solution.status == DECLINED
    if request.choice == INTERIOR and is_declined.any():
        rows, cols = request.problem.A.shape[1:]
        raise _too_large(rows, cols, request.factor_budget.bytes)
    if request.choice == INTERIOR or request.is_translated or solution.solved.all():
        return solution
    if not _may_use_simplex(request):
        return continued(request, solution, tensors, False)
    ample = _with_budget(request, are_near=False)
    may_decline = bool(is_declined.all()) and ample.factor_budget != request.factor_budget
    try:
        return continued(request, solution, lambda r: [solve_by_simplex(r[0], may_decline)], False)
    except MembersFarApart:
        return _after_interior(tensors, ample, solve_on_kernels([ample], tensors)[0])


def _solve_via_general(tensors: Solver, requests: Sequence[Request]) -> list[Solution]:
    """Solve packing, covering or mixed LPs as general ones, and repair the answers."""
    views = [as_general(request.problem, request.criteria.eps.dtype) for request in requests]

    def finished(request: Request, view: AsGeneral, found: Solution) -> Solution:
        if (found.status == DECLINED).any():
            return solve_on_kernels([replace(request, choice="coordinate")], tensors)[0]
        # Only the tensor code reads a Farkas certificate from a start.
        on_kernels = request.choice != SIMPLEX and (found.status <= Status.STEP_LIMIT).all()
        solve = partial(solve_on_kernels, fallback=tensors) if on_kernels else tensors
        solution = _repaired(request, view, found, lambda repair: jax.device_get(solve(repair)))
        marks = {"by_simplex": found.by_simplex} if request.choice == SIMPLEX else {}
        return replace(solution, details=marks)

    solutions = _solve_general(tensors, list(map(_general_request, requests, views)))
    return list(map(finished, requests, views, solutions))


def _after_first_order(tensors: Solver, requests: Sequence[Request]) -> list[Solution]:
    """Solve the members that a first-order kernel leaves open."""
    (request,) = requests
    has_steps = (request.criteria.max_steps > 0).any()
    if request.choice != "auto" or not isinstance(request.problem, LinearProblem) or not has_steps:
        return tensors(requests)
    view = as_general(request.problem, request.criteria.eps.dtype)
    (found,) = _solve_general(tensors, [_general_request(replace(request, start=None), view)])
    is_declined = (found.status == DECLINED).any()
    return tensors(requests) if is_declined else [_repaired(request, view, found, tensors)]


def _general_request(request: Request, view: AsGeneral) -> Request:
    """Restate the request as a general LP: on the host in float64, since only the repair rounds."""
    eps, max_steps = request.criteria
    is_on_host = isinstance(eps, np.ndarray) and namespace(*jax.tree.leaves(request.arrays)) is np
    eps = _REPAIR_SHARE * (eps.astype(np.float64) if is_on_host else eps)
    start = request.start and view.start(request.start["x"], request.start["y"])
    return replace(
        request, form_type=GeneralForm, problem=view.general, criteria=Criteria(eps, max_steps),
        start=start, methods=(SignedSteps(),), is_translated=True,
    )  # fmt: skip


def _repaired(request: Request, view: AsGeneral, found: Solution, solve: Solver) -> Solution:
    """Repair the general LP's answer into a feasible point. "auto" may step on from it."""
    eps, max_steps = request.criteria
    xp, goes_on = namespace(found.x), request.choice == "auto"
    left = max_steps - found.steps if goes_on else xp.minimum(max_steps, 0)
    start = {name: part.astype(eps.dtype) for name, part in view.back(found.x, found.y).items()}
    repair = replace(
        request, criteria=Criteria(eps, left), start=start, choice="coordinate", name=object(),
        methods=request.methods if goes_on else (Repair(),),
    )  # fmt: skip
    (solution,) = solve([repair])
    history = found.history and jax.tree.map(
        lambda a, b: a.astype(b.dtype), found.history, solution.history
    )
    solution = replace(solution, steps=solution.steps + found.steps, history=history)
    is_numpy = namespace(*jax.tree.leaves(solution)) is np
    return completed(solution) if is_numpy else with_last_record(solution)


def solve_as_tensors(request: Request, place: Place) -> Solution:
    """Solve by the tensor methods alone, in the caller's program."""

    def run(requests: Sequence[Request]) -> list[Solution]:
        return [inside_program(each.cast(), place) for each in requests]

    def run_in_float64(requests: Sequence[Request]) -> list[Solution]:
        """Solve in float64. `vmap` traces it again, since its rules would narrow the floats."""
        (given,) = requests
        folded = fold_vmap(lambda _, members: in_float64(run, [given.with_arrays(members)]))
        return folded(None, jax.lax.stop_gradient(given.cast().arrays))

    if _takes_dense_interior(request, place):
        return _marked(request, _by_dense_interior(request, run, run_in_float64))
    return _marked(request, run([request])[0])


def solve_as_tensors_directly(place: Place, requests: Sequence[Request]) -> list[Solution]:
    """Solve by the tensor methods alone, in a direct call."""
    run, first_order = partial(solve_directly, place=place), partial(_by_first_order, place)

    def interior(requests: Sequence[Request]) -> list[Solution]:
        return [_by_dense_interior(each, run, partial(in_float64, run)) for each in requests]

    found = routed(
        requests, lambda one: interior if _takes_dense_interior(one, place) else first_order
    )
    return list(map(_marked, requests, found))


def _by_first_order(place: Place, requests: Sequence[Request]) -> list[Solution]:
    """Run the first-order tensor methods. A general LP goes on in float64 if float32 is slow."""
    run = partial(solve_directly, place=place)

    def may_go_on(request: Request) -> bool:
        return request.form_type is GeneralForm and request.criteria.eps.dtype == np.float32

    def capped(request: Request) -> Request:
        steps = request.criteria.max_steps.clip(max=_STEPS_IN_FLOAT32)
        return replace(request, criteria=request.criteria._replace(max_steps=steps))

    found = run([capped(request) if may_go_on(request) else request for request in requests])
    return [
        continued(request, first, partial(in_float64, run), True) if may_go_on(request) else first
        for request, first in zip(requests, found, strict=True)
    ]


def _takes_dense_interior(request: Request, place: Place) -> bool:
    is_default = request.choice == "auto" and isinstance(request.problem, LinearProgram)
    if not is_default and request.choice != INTERIOR:
        return False
    (cols,), (rows,) = request.problem._answer_shapes()
    if is_default:
        by_size = _DENSE_FLOPS_EACH * size_of(request.problem)
        most = min(place.cheap_flops + by_size, CHEAP_FLOPS_ELSEWHERE)
        return rows * cols * min(rows, cols) <= most
    if 8 * GeneralForm.factor_floats(rows, cols) > place.memory:
        raise _too_large(rows, cols, place.memory)
    return True


def _by_dense_interior(request: Request, run: Solver, run_in_float64: Solver) -> Solution:
    if isinstance(request.problem, LinearProblem):
        view = as_general(request.problem, request.criteria.eps.dtype)
        found = _by_dense_interior(_general_request(request, view), run, run_in_float64)
        return _repaired(request, view, found, run)
    request = replace(
        request, problem=request.problem._with(A=densified(request.problem.A)),
        form_type=partial(GeneralForm, factorises=True), methods=(InteriorPoint(),),
    )  # fmt: skip
    return run_in_float64([request])[0]


@dataclass(frozen=True)
class _Solving:
    """A solve in the caller's program: a call to the host on a CPU, and elsewhere tensor code."""

    options: Request  # without its arrays, which are the members

    def shapes(self, members: Any) -> Solution:
        like = solution_like(self.options.with_arrays(members), jax.ShapeDtypeStruct)
        if self.options.choice == SIMPLEX:
            like.details["by_simplex"] = jax.ShapeDtypeStruct(like.status.shape, np.bool_)
        return like

    def on_host(self, members: Any) -> Solution:
        return solve_on_host(ON_NUMPY, [self.options.with_arrays(members)])[0]

    def as_tensors(self, members: Any) -> Solution:
        if self.options.choice != SIMPLEX:
            return solve_as_tensors(self.options.with_arrays(members), _ANY_DEVICE)

        def from_device(members: Any) -> Solution:
            return self.on_host(jax.tree.map(np.asarray, members))

        return jax.pure_callback(from_device, self.shapes(members), members)


def solve_in_program(request: Request) -> Solution:
    options = replace(request, problem=None, criteria=None, start=None, name=None)  # type: ignore[arg-type]
    return call_in_program(_Solving(options), request.cast().arrays)
