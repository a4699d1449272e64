"""`verify`: checks each member of a solution, and collects the findings."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jaxmwu.checks.design import check_design, check_spreading
from jaxmwu.checks.findings import Claim, Findings, gap_between
from jaxmwu.checks.flows import check_flow
from jaxmwu.checks.general import Errors, check_general
from jaxmwu.checks.implicit import check_oracle_packing, check_over_set
from jaxmwu.checks.linear import check_linear
from jaxmwu.problems.base import Problem
from jaxmwu.problems.design import NetworkDesign, SpreadingMetric
from jaxmwu.problems.flows import FlowProblem, MinCostFlow
from jaxmwu.problems.foreign import Foreign, on_host
from jaxmwu.problems.implicit import OraclePacking
from jaxmwu.problems.linear import LinearProblem
from jaxmwu.problems.matrix import SparseMatrix
from jaxmwu.problems.minmax import OverSet
from jaxmwu.problems.program import LinearProgram
from jaxmwu.problems.solution import Solution, Status

_CHECKS: tuple[tuple[Any, Callable[[Any, Claim], Findings]], ...] = (
    (LinearProblem, check_linear),
    (OraclePacking, check_oracle_packing),
    (OverSet, check_over_set),
    (FlowProblem, check_flow),
    (NetworkDesign, check_design),
    (SpreadingMetric, check_spreading),
)
_SHOWN_FAULTS = 5
# Reported figures may differ from recomputed ones by this many feasibility tolerances.
_REPORTING_SLACK = 10


@dataclass(frozen=True, eq=False)
class Verification:
    """The result of `verify`. Arrays have the batch's shape and hold recomputed figures."""

    passed: np.ndarray
    objective: np.ndarray
    bound: np.ndarray
    gap: np.ndarray
    violation: np.ndarray
    faults: tuple[str, ...]

    @property
    def ok(self) -> bool:
        """Whether every claim of every member holds."""
        return not self.faults

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        if self.ok:
            return f"Verification(ok, worst violation {np.max(self.violation, initial=0):.2g})"
        more = len(self.faults) - _SHOWN_FAULTS
        shown = "; ".join(self.faults[:_SHOWN_FAULTS]) + (f"; and {more} more" if more > 0 else "")
        return f"Verification(failed: {shown})"


def verify(problem: Problem | Foreign | Sequence[Problem | Foreign], solution: Any) -> Verification:
    """Check a solution against the problem's own data, in float64, without the solvers.

    It checks that `x` is feasible, that `y` proves `bound`, that `objective` and `gap` are right
    and that the status is earned; for a member without an optimum, its proof. The members of a
    list of problems are reported as one flat batch. Problems and solutions may be PyTorch's.
    """
    if isinstance(problem, Foreign):
        with problem._native() as native:
            return _verify_batch(native, solution)
    if isinstance(problem, Problem):
        return _verify_batch(problem, solution)
    if not isinstance(problem, list | tuple):
        raise ValueError(f"verify: expected a problem, but got {type(problem).__name__}.")
    if not isinstance(solution, list | tuple) or len(solution) != len(problem):
        raise ValueError(f"verify: a list of {len(problem)} problems needs as many solutions.")
    parts = [verify(*pair) for pair in zip(problem, solution, strict=True)]
    passed, objective, bound, gap, violation = [
        np.array([value for part in parts for value in np.ravel(getattr(part, name))])
        for name in ("passed", "objective", "bound", "gap", "violation")
    ]
    faults = [f"problem {i}: {fault}" for i, part in enumerate(parts) for fault in part.faults]
    return Verification(passed, objective, bound, gap, violation, tuple(faults))


def _verify_batch(problem: Problem, solution: Solution) -> Verification:
    if not isinstance(solution, Solution):
        raise ValueError(f"verify: expected a Solution, but got {type(solution).__name__}.")
    in_float32 = on_host(solution.eps).dtype != np.float64
    tolerance = 1e-6 if in_float32 else 1e-12
    problem, solution = jax.tree.map(_widened, (problem, replace(solution, history=None)))
    problem = _without_huge_limits(problem) if in_float32 else problem
    problem = problem._unmasked(np.float32 if in_float32 else np.float64)
    shape = solution.status.shape
    _check_shapes(problem, solution, shape)
    figures, faults = np.zeros((5, *shape)), []
    for index in np.ndindex(shape):
        answer = jax.tree.map(lambda leaf, index=index: leaf[index], solution)
        found = _verify_member(member_of(problem, shape, index), answer, tolerance)
        gap = (
            gap_between(found.objective, found.bound, found.gross)
            if found.gap is None
            else found.gap
        )
        worst = max(found.violation, found.stretch)
        figures[:, *index] = not found.faults, found.objective, found.bound, gap, worst
        name = f"member {', '.join(map(str, index))}: " if index else ""
        faults += [name + fault for fault in found.faults]
    passed, objective, bound, gaps, violation = figures
    return Verification(passed > 0, objective, bound, gaps, violation, tuple(faults))


def _widened(leaf: object) -> np.ndarray:
    array = on_host(leaf)
    return array if array.dtype.kind in "biu" else array.astype(np.float64, copy=False)


def _without_huge_limits(problem: Problem) -> Problem:
    """Replace limits beyond the range of float32 by infinity, as a solve in float32 does."""
    limits = {
        name: limit for name, limit in problem._fields().items() if name in problem._unbounded
    }
    most = float(np.finfo(np.float32).max)
    return problem._with(
        **{n: np.where(limit > most, np.inf, limit) for n, limit in limits.items()}
    )


def _check_shapes(problem: Problem, solution: Solution, shape: tuple[int, ...]) -> None:
    batch = problem.batch_shape
    pairs = zip(batch[::-1], shape[::-1], strict=False)
    same_batch = len(batch) <= len(shape) and all(a in (1, b) for a, b in pairs)
    for name, of_one in zip("xy", problem._answer_shapes(), strict=True):
        actual = getattr(solution, name).shape
        if not same_batch or actual != (*shape, *of_one):
            raise ValueError(
                f"verify: {name} has shape {actual}, but this problem needs {(*batch, *of_one)}. "
                "Is it the solution of another problem?"
            )


def member_of(problem: Problem, shape: tuple[int, ...], index: tuple[int, ...]) -> Any:
    """Extract one member of a problem with NumPy fields."""

    def pick(array: np.ndarray, member_axes: int) -> np.ndarray:
        return np.broadcast_to(array, (*shape, *array.shape[array.ndim - member_axes :]))[index]

    fields: dict[str, Any] = {}
    for name, field in problem._fields().items():
        if isinstance(field, SparseMatrix):
            places = None if field.places is None else pick(field.places, 2)
            fields[name] = replace(field, data=pick(field.data, 1), places=places)
        else:
            fields[name] = pick(field, problem._numeric[name])
    return problem._with(**fields)


def _has_bad_data(problem: Problem) -> bool:
    for name, field in problem._fields().items():
        values = field.data if isinstance(field, SparseMatrix) else field
        signed = (
            name == "c"
            or isinstance(problem, LinearProgram)
            or (isinstance(problem, MinCostFlow) and problem.graph.directed and name == "cost")
        )
        if not np.all(
            (values >= (-np.inf if signed else 0))
            & (np.isfinite(values) | (name in problem._unbounded))
        ):
            return True
    return False


def _can_be(problem: Any, status: Status) -> bool:
    if isinstance(problem, OverSet):
        return False
    if status == Status.UNBOUNDED:
        has_costs = isinstance(problem, MinCostFlow) or getattr(problem, "c", None) is not None
        return problem.maximize or has_costs
    return not isinstance(problem, OraclePacking)


def _verify_member(problem: Any, answer: Solution, tolerance: float) -> Findings:
    if answer.status not in list(Status):
        return Findings(faults=[f"the status {answer.status} is unknown"])
    status = Status(int(answer.status))
    if status == Status.INVALID:
        bad = _has_bad_data(problem) or not answer.eps > 0
        return Findings(faults=[] if bad else ["the status is INVALID, but the data are valid"])
    if status > Status.STEP_LIMIT and not _can_be(problem, status):
        return Findings(faults=[f"this kind of problem is never {status.name}"])
    details = (part for name, part in answer.details.items() if name != "dual_residual")
    if not all(np.isfinite(leaf).all() for leaf in (answer.x, answer.y, *details)):
        return Findings(faults=["the solution has an entry that is not finite"])
    claim = Claim(
        answer.x,
        answer.y,
        answer.objective,
        answer.bound,
        status,
        answer.eps,
        answer.details,
        tolerance,
    )
    if isinstance(problem, LinearProgram):
        if (
            not answer.details.keys() >= {"dual_residual", "ray"}
            or answer.ray.shape != answer.x.shape
        ):
            return Findings(faults=["the solution lacks its dual_residual or its ray"])
        errors = Errors(answer.gap, answer.violation, answer.dual_residual)
        return check_general(problem, claim, errors)
    found = next(check for kinds, check in _CHECKS if isinstance(problem, kinds))(problem, claim)
    slack = _REPORTING_SLACK * tolerance
    if status != Status.INFEASIBLE:
        allowed = (answer.eps if status != Status.STEP_LIMIT else answer.violation) * (1 + slack)
        found.require(
            found.stretch <= allowed + tolerance, f"a row is exceeded by {found.stretch:.3g}"
        )
    if status > Status.STEP_LIMIT:
        return found
    found.require(
        np.isclose(answer.objective, found.objective, rtol=slack, atol=slack * (found.gross or 0)),
        f"the objective is {found.objective:.9g}, not {answer.objective:.9g}",
    )
    found.require_bound(answer.bound, problem.maximize, tolerance)
    gap = gap_between(answer.objective, answer.bound, found.gross)
    overflowed = answer.gap == np.inf and gap > np.finfo(np.float32).max / 2
    found.require(
        overflowed or np.isclose(answer.gap, gap, rtol=slack, atol=slack),
        f"the gap is {gap:.3g}, not {answer.gap:.3g}",
    )
    if status == Status.SOLVED:
        found.require(
            gap <= answer.eps + tolerance, f"the gap {gap:.3g} is over eps, {answer.eps:.3g}"
        )
    return found
