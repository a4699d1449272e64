"""Solves on the kernels, and hands the members that they leave open to another solver."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from jaxmwu.engine.batching import count_members
from jaxmwu.engine.chunks import Request
from jaxmwu.engine.handover import Solver, completed, rest_of, take_over
from jaxmwu.engine.progress import HISTORY_RECORDS
from jaxmwu.engine.watching import current_watch
from jaxmwu.kernels import linear, networks
from jaxmwu.kernels.loading import kernels
from jaxmwu.linalg.host import zeros
from jaxmwu.problems.base import Problem
from jaxmwu.problems.linear import LinearProblem
from jaxmwu.problems.program import LinearProgram
from jaxmwu.problems.solution import History, Solution

# The outcomes of `src/common/views.h` that are no status.
_CONTINUE, _RESTART, DECLINED = -1, -2, -3

_FIGURES = "objective", "bound", "gap", "violation", "eps"
_MASKS = "cut", "cuts", "by_simplex"


class KernelWork(Protocol):
    """Hashable work on a pytree of members, for the kernels and for any device."""

    def shapes(self, members: Any) -> Any:
        """Give the shapes of the results."""

    def on_host(self, members: Any) -> Any:
        """Do the work on the host. XLA waits for this, so it must run no JAX."""

    def as_tensors(self, members: Any) -> Any: ...


def serves(problem: Problem, method: object) -> bool:
    named = isinstance(method, str) and method in ("auto", "coordinate", "interior_point")
    has_kernel = isinstance(problem, LinearProblem | LinearProgram | networks.NetworkProblem)
    return named and has_kernel and getattr(problem, "function", None) is None


def solution_like(request: Request, make: Callable[[tuple[int, ...], Any], Any]) -> Solution:
    """Build a solution of the request's shape, each of whose arrays is `make(shape, dtype)`."""
    problem, members = request.problem, count_members(request.arrays)
    dtype = request.criteria.eps.dtype
    cols, rows = problem._answer_shapes()
    details = {"dual_residual": (), "ray": cols, "by_simplex": ()}
    details = details if isinstance(problem, LinearProgram) else {}
    if isinstance(problem, networks.NetworkProblem):
        details = networks.detail_shapes(problem)
    records = [
        make((members, HISTORY_RECORDS), kind)
        for kind in (np.int32, dtype, dtype, dtype)
        if request.history
    ]
    return Solution(
        x=make((members, *cols), dtype),
        y=make((members, *rows), dtype),
        **{name: make((members,), dtype) for name in _FIGURES},
        status=make((members,), np.int32),
        steps=make((members,), np.int32),
        history=History(*records) if records else None,
        details={
            name: make((members, *shape), np.bool_ if name in _MASKS else dtype)
            for name, shape in details.items()
        },
    )


def solve_on_kernels(requests: Sequence[Request], fallback: Solver) -> list[Solution]:
    """Solve requests with NumPy arrays in one call, in which all cores share the members."""
    module, watch = kernels(), current_watch()
    assert module is not None
    found = [solution_like(request, zeros) for request in requests]

    def report(done: int, worst: float) -> bool:
        watch.raise_if_interrupted()
        watch.note(requests[0].name, done, worst)
        return watch.is_stopped

    module.solve(
        list(map(_kernel_call, requests, found)), watch.threads(), watch.is_stopped, report
    )
    if watch.show is not None:
        answered = [so_far.gap[so_far.status >= 0] for so_far in found]
        report(sum(map(len, answered)), max(gaps.max(initial=0) for gaps in answered))
    for request, solution in zip(requests, found, strict=True):
        solution.eps[:] = request.criteria.eps
        for outcome in (_CONTINUE, _RESTART) if solution.status.min() < 0 else ():
            if len(members := np.flatnonzero(solution.status == outcome)):
                rest = rest_of(request, solution, members, outcome == _CONTINUE)
                take_over(solution, members, fallback([rest])[0])
    return list(map(completed, found))


def _kernel_call(request: Request, solution: Solution) -> tuple[str, Any, Solution]:
    """Build one call: the kernel's name, its data, and the results that it fills in."""
    if (unmasked := request.problem._unmasked(request.criteria.eps.dtype)) is not request.problem:
        request = replace(request, problem=unmasked)
    is_explicit = isinstance(request.problem, LinearProblem | LinearProgram)
    return (linear if is_explicit else networks).kernel_call(request, solution)
