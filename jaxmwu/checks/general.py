"""Checks a solution of a `LinearProgram`, by the definitions of `docs/problems.md`."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmwu.checks.duality import Bounds, DualValue, dual_value
from jaxmwu.checks.findings import Claim, Findings, gap_floor, relative_excess, row_floor
from jaxmwu.checks.linear import plain_matrix
from jaxmwu.problems.program import LIMITS, LinearProgram, is_empty, with_infinities
from jaxmwu.problems.solution import Status

_UNDERFLOW = 1e-37


class _Minimum(NamedTuple):  # one member as a minimisation, in float64
    matrix: np.ndarray | sparse.coo_array
    magnitudes: np.ndarray | sparse.coo_array  # a repeated place counts each time
    c: np.ndarray
    row_low: np.ndarray
    row_high: np.ndarray
    low: np.ndarray
    high: np.ndarray
    tolerance: float

    @property
    def rounding(self) -> float:
        """The relative rounding error of a sum in float64."""
        return 1e-15 * (4 + math.sqrt(max(self.matrix.shape)))


class Errors(NamedTuple):  # the three relative errors that `SOLVED` limits
    gap: float
    violation: float
    dual_residual: float


class _Measured(NamedTuple):  # the recomputed figures of one answer
    value: float
    bound: float
    errors: Errors
    least_errors: Errors  # beyond the solver's rounding
    rounding: float  # of the bound
    worst_row: int


def _as_minimum(problem: LinearProgram, tolerance: float) -> _Minimum:
    matrix = plain_matrix(problem.A, len(problem.c))
    if isinstance(matrix, np.ndarray):
        magnitudes = abs(matrix)
    else:
        magnitudes = sparse.coo_array((abs(matrix.data), (matrix.row, matrix.col)), matrix.shape)
    row_low, row_high, low, high = (with_infinities(getattr(problem, name)) for name in LIMITS)
    c = -problem.c if problem.maximize else problem.c
    return _Minimum(matrix, magnitudes, c, row_low, row_high, low, high, tolerance)


@np.errstate(invalid="ignore", over="ignore")
def errors_of(problem: LinearProgram, x: np.ndarray, y: np.ndarray) -> Errors:
    """Measure any solver's answer to one member, after moving it within its limits."""
    lp = _as_minimum(problem, 1e-6)
    least = np.where(lp.row_high < np.inf, -np.inf, 0)
    most = np.where(lp.row_low > -np.inf, np.inf, 0)
    y = np.clip(-y if problem.maximize else y, least, most)
    return _measured(lp, np.clip(x, lp.low, lp.high), y).errors


@np.errstate(invalid="ignore", over="ignore")
def check_general(problem: LinearProgram, claim: Claim, reported: Errors) -> Findings:
    """Check one member's claims. The reported errors may only be too large."""
    lp, sense = _as_minimum(problem, claim.tolerance), -1 if problem.maximize else 1
    found, x, y = Findings(gap=math.inf), claim.x, sense * claim.y
    if claim.status == Status.INFEASIBLE:
        proven = _dual(lp, 0 * lp.c, y).is_positive
        crossed = is_empty(np.r_[lp.low, lp.row_low], np.r_[lp.high, lp.row_high]).any()
        found.require(proven or crossed, "y does not prove that the LP is infeasible")
        return found

    inside = np.clip(x, lp.low, lp.high)
    outside = np.where(lp.low <= lp.high, np.abs(x - inside) - _UNDERFLOW, np.inf)
    found.within(outside, np.abs(inside), lp.tolerance, "x[{}] is outside its bounds")
    measured, slack = _measured(lp, x, y), 1 + 10 * lp.tolerance
    found.stretch = measured.errors.violation
    most = claim.eps if claim.status == Status.UNBOUNDED else reported.violation
    found.require(
        found.stretch <= most * slack,
        f"row {measured.worst_row} is exceeded by {found.stretch:.3g}",
    )
    if claim.status == Status.UNBOUNDED:
        found.require(_is_ray(lp, claim.details["ray"]), "the ray does not improve without limit")
        return found

    found.objective, found.bound = sense * measured.value, sense * measured.bound
    found.gap, found.rounding = measured.errors.gap, measured.rounding
    found.require(
        abs(claim.objective - found.objective) <= 2 * lp.tolerance * np.abs(lp.c) @ np.abs(x),
        f"the objective is {found.objective:.9g}, not {claim.objective:.9g}",
    )
    found.require_bound(claim.bound, problem.maximize, lp.tolerance)
    for name, least, said in zip(Errors._fields, measured.least_errors, reported, strict=True):
        found.require(
            least <= said * slack or name == "violation",
            f"the {name} is {least:.3g}, not {said:.3g}",
        )
        is_earned = claim.status != Status.SOLVED or said <= claim.eps * slack
        found.require(is_earned, f"the {name} {said:.3g} is over eps, {claim.eps:.3g}")
    return found


@np.errstate(invalid="ignore", over="ignore")
def row_violations(problem: LinearProgram, x: np.ndarray) -> np.ndarray:
    return _rows(_as_minimum(problem, 0), x)[2]


def integer_faults(problem: LinearProgram, x: np.ndarray, objective: float) -> list[str]:
    """List what is wrong with an integer point and its objective."""
    found = Findings()
    found.require(x.shape == problem.c.shape and (x % 1 == 0).all(), "x is not integers")
    if not found.faults:
        found.require((x == x.clip(problem.lower, problem.upper)).all(), "x is outside its bounds")
        found.within(row_violations(problem, x), 1, 1e-6, "row {} does not hold")
        found.require(np.isclose(problem.c @ x, objective), "x has another value")
    return [f"in the integer solution, {fault}" for fault in found.faults]


def _measured(lp: _Minimum, x: np.ndarray, y: np.ndarray) -> _Measured:
    (excess, terms, shares), dual, costs = _rows(lp, x), _dual(lp, lp.c, y), np.abs(lp.c)
    value, dual_terms = math.fsum(lp.c * x), np.atleast_1d(lp.magnitudes.T @ np.abs(y))
    apart = max(abs(value - dual.value), np.abs(y) @ excess) + dual.residual @ np.abs(x)
    size = max(abs(value), min(max(costs @ np.abs(x), costs.max() * np.abs(x).max()), 1))
    usual = np.where(costs == 0, lp.magnitudes.sum(0) * np.abs(y).max(), dual_terms)
    sizes = np.maximum(costs, np.minimum(usual, costs.max()))
    # The solver rounds the objective and the rows' activities, in its own precision.
    # Without a proof, it may also have rounded the dual objective toward the objective.
    share = 2 * lp.tolerance if dual.residual.any() else lp.rounding
    rounding = 2 * lp.tolerance * (size + costs @ np.abs(x)) + share * np.abs(y) @ terms
    rounding += 50 * dual.rounding + gap_floor(costs, costs + dual_terms, x, [lp.low, lp.high])

    def errors(forgiven: int) -> Errors:
        gap = relative_excess(np.array(apart - forgiven * rounding), size + forgiven * rounding)
        residual = dual.residual - forgiven * lp.tolerance * (costs + dual_terms)
        return Errors(float(gap), shares.max(), relative_excess(residual, sizes).max())

    return _Measured(value, dual.bound, errors(0), errors(1), dual.rounding, int(shares.argmax()))


def _rows(lp: _Minimum, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Measure each row's excess, the sum of its terms' sizes, and its relative violation."""
    activity, terms = (np.atleast_1d(part) for part in (lp.matrix @ x, lp.magnitudes @ np.abs(x)))
    limit = np.clip(activity, lp.row_low, lp.row_high)
    excess = np.where(lp.row_low <= lp.row_high, np.abs(activity - limit), np.inf)
    rounding = lp.rounding * terms + row_floor(lp.magnitudes, limit, x)
    size = np.maximum(np.abs(limit), np.minimum(terms, 1))
    return excess, terms, relative_excess(excess - rounding, size)


def _dual(lp: _Minimum, c: np.ndarray, y: np.ndarray) -> DualValue:
    return dual_value([lp.matrix], c, y, Bounds(lp.row_low, lp.row_high), Bounds(lp.low, lp.high))


def _is_ray(lp: _Minimum, ray: np.ndarray) -> bool:
    rates = np.atleast_1d(lp.matrix @ ray)
    rates[np.abs(rates) <= lp.tolerance * (lp.magnitudes @ np.abs(ray))] = 0
    moves = np.r_[ray, rates]
    ahead = np.where(moves > 0, np.r_[lp.high, lp.row_high], np.r_[lp.low, lp.row_low])
    gains = -lp.c @ ray > lp.tolerance * np.abs(lp.c) @ np.abs(ray)
    return bool(gains and np.isinf(ahead[moves != 0]).all())
