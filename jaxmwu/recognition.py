"""Solves a `LinearProgram` in a direct call as the packing, covering or mixed LP that it is.

The answer is certified on the `LinearProgram`, and members that fail there go on as general LPs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import jax
import numpy as np

from jaxmwu.certifying import certify_start
from jaxmwu.dispatch import MOST_SIMPLEX_SIZE, size_of, suits_first_order
from jaxmwu.engine.batching import count_members, flatten_batch
from jaxmwu.engine.chunks import Request
from jaxmwu.engine.handover import Solver, completed, continued, routed
from jaxmwu.forms.linear.form import LinearForm
from jaxmwu.method_table import PAPERS, method_name, methods_for
from jaxmwu.problems.inputs import namespace
from jaxmwu.problems.linear import Mixed
from jaxmwu.problems.matrix import SparseMatrix
from jaxmwu.problems.positive import BothSigns, Positive, as_positive
from jaxmwu.problems.program import LinearProgram
from jaxmwu.problems.solution import Solution

_MIN_SIZE = 10_000  # of all members together; the interior point solves less in no time
# The shares of eps to solve to. A shift or a constant term can make the first too coarse.
_EPS_SHARES = 0.99, 0.03
_MIN_EPS, _MIN_FLOAT32_EPS, _MAX_FLOAT32_DATUM = 1e-12, 9e-6, 1e10


class RowError(ValueError):
    """An error about one row, which a front end can repeat with the row's name."""

    def __init__(self, row: int, fault: str) -> None:
        super().__init__(f"solve: row {row} {fault}")
        self.row, self.fault = row, fault


def solve_recognising(solve: Solver, requests: Sequence[Request]) -> list[Solution]:
    cold = partial(_solve_cold, solve, _EPS_SHARES)

    def warm(requests: Sequence[Request]) -> list[Solution]:
        return [continued(one, certify_start(one.on_host()), cold, False) for one in requests]

    def route(request: Request) -> Solver:
        return solve if not _is_candidate(request) else cold if request.start is None else warm

    return routed(requests, route)


def _takes_any_kind(request: Request) -> bool:
    """Whether no better method is at hand for a mixed LP, or one with negative lower bounds."""
    is_named = method_name(request.choice) in ("coordinate", *PAPERS)
    return is_named or size_of(request.problem) > MOST_SIMPLEX_SIZE


def _is_candidate(request: Request) -> bool:
    lp, name = request.problem, method_name(request.choice)
    if not isinstance(lp, LinearProgram) or name not in ("auto", "coordinate", "primal_dual"):
        return isinstance(lp, LinearProgram) and name in PAPERS
    is_small = count_members(request.arrays) * size_of(lp) <= _MIN_SIZE
    if (is_small and name != "coordinate") or namespace(*jax.tree.leaves(request.arrays)) is not np:
        return False
    has_ranges = (np.isfinite(lp.row_lower) & (lp.row_upper == lp.row_lower)).any()
    is_plain = lp.lower.min() >= 0 and not has_ranges and suits_first_order(request)
    return is_plain or _takes_any_kind(request)


def _recognised(request: Request) -> Positive | None:
    lp, name = request.problem._unmasked(request.criteria.eps.dtype), method_name(request.choice)
    try:
        is_readable = not isinstance(lp.A, SparseMatrix) or lp.A.shape[0] == 1
        found = as_positive(lp) if is_readable else None
    except BothSigns as error:
        if name not in PAPERS:
            return None
        fault = f'has both positive and negative entries, which the method "{name}" cannot take.'
        raise RowError(int(error.args[0]), f'{fault} Use "auto".') from None
    is_mixed = found is not None and isinstance(found.problem, Mixed)
    return None if is_mixed and not _takes_any_kind(request) else found


def _solve_cold(
    solve: Solver, shares: Sequence[float], requests: Sequence[Request]
) -> list[Solution]:
    """Solve to the first share of eps, the open members to the next, and at last as general LPs."""
    requests = [request.on_host() for request in requests]
    forms = [_recognised(request) if shares else None for request in requests]
    inner = [
        _general_request(request) if form is None else _positive_request(request, form, shares[0])
        for request, form in zip(requests, forms, strict=True)
    ]
    with jax.enable_x64(any(request.criteria.eps.dtype == np.float64 for request in inner)):
        solutions = solve(inner)
    later = partial(_solve_cold, solve, shares[1:])
    return [
        found if form is None else continued(request, _certified(request, form, found), later, True)
        for request, form, found in zip(requests, forms, solutions, strict=True)
    ]


def _general_request(request: Request) -> Request:
    choice = "auto" if method_name(request.choice) in PAPERS else request.choice
    return replace(request, choice=choice, methods=methods_for(request.problem, choice))


def _positive_request(request: Request, form: Positive, share: float) -> Request:
    """Request the recognised LP: in float32, which is twice as fast, if that can reach eps."""
    eps = np.maximum(share * request.criteria.eps.astype(np.float64), _MIN_EPS)
    data = [leaf for name, leaf in form.problem._fields().items() if name != "upper"]
    largest = max(
        np.abs(leaf).max(where=leaf < math.inf, initial=0) for leaf in jax.tree.leaves(data)
    )
    is_single = eps.min() >= _MIN_FLOAT32_EPS and largest < _MAX_FLOAT32_DATUM
    dtype = np.float32 if is_single and share == _EPS_SHARES[0] else np.float64
    start = request.start and form.from_general(request.start["x"], request.start["y"])
    with np.errstate(over="ignore"):
        eps, start = jax.tree.map(lambda part: part.astype(dtype), (eps, start))
    return replace(
        request, form_type=LinearForm, criteria=request.criteria._replace(eps=eps), start=start,
        problem=flatten_batch(form.problem, (count_members(request.arrays),), None),
        methods=methods_for(form.problem, request.choice),
    )  # fmt: skip


def _certified(request: Request, form: Positive, found: Solution) -> Solution:
    found = jax.tree.map(np.asarray, found)
    solution = certify_start(replace(request, start=form.to_general(found.x, found.y)))
    if found.history is not None and solution.history is not None:
        solution.history.steps[:], solution.history.gap[:] = found.history.steps, found.history.gap
        for ours, theirs in zip(solution.history[1:], found.history[1:], strict=True):
            ours[:] = form.sign * theirs + form.offset[:, None]
    return completed(replace(solution, steps=np.array(found.steps)))
