"""A CVXPY solver: `problem.solve(solver=jaxmwu.cvxpy.Solver())`."""

from __future__ import annotations

import textwrap
import time
import warnings
from collections.abc import Sequence
from typing import Any

import cvxpy
import numpy as np
from cvxpy import settings
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values
from scipy import sparse

from jaxmwu.front_ends.adapter import DEFAULT_EPS, message_of, solve_named
from jaxmwu.front_ends.single_entries import SingleEntries
from jaxmwu.papers.options import MethodChoice
from jaxmwu.problems.named import NamedLP, general_lp
from jaxmwu.problems.solution import Status

_STATUSES = {
    Status.SOLVED: settings.OPTIMAL,
    Status.STEP_LIMIT: settings.USER_LIMIT,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
    Status.INVALID: settings.SOLVER_ERROR,
}
_OPTIONS = "eps", "method", "max_steps", "jit", "time_limit"
_MAX_CHARACTERS = 120


class _RowNames(Sequence[str]):
    """Names a row by its constraint, only when a message needs it, since that is slow."""

    def __init__(self, constraints: list[cvxpy.Constraint]) -> None:
        self.constraints = constraints
        self.ends = np.cumsum([0, *(constraint.size for constraint in constraints)])

    def __len__(self) -> int:
        return int(self.ends[-1])

    def __getitem__(self, row: Any) -> Any:
        place = int(np.searchsorted(self.ends, row, "right")) - 1
        constraint = self.constraints[place]
        text = textwrap.shorten(str(constraint), _MAX_CHARACTERS)
        return f"{row - self.ends[place]} of the constraint with id {constraint.id} ({text})"


class Solver(ConicSolver):
    """Solves any CVXPY problem that is an LP without integer variables.

    `problem.solve` passes on `eps` (by default 1e-4), `max_steps`, `time_limit` and `jit`, and
    `verbose` shows progress. It keeps `method` for itself, so that is given here.
    `problem.solver_stats.extra_stats` holds the `gap`, the `violation` and `by_simplex`. With
    `warm_start`, a solve starts from the problem's last answer. An infeasible problem's dual values
    are a Farkas certificate.
    """

    # Bounds come as rows. CVXPY 1.9 infers wrong ones for a solver that takes them apart.
    BOUNDED_VARIABLES = False

    def __init__(self, method: MethodChoice = "auto") -> None:
        super().__init__()
        self.method = method

    def __eq__(self, other: object) -> bool:
        """Compare by options, since CVXPY keeps its warm start only for an equal solver."""
        return isinstance(other, Solver) and self.method == other.method

    def __hash__(self) -> int:
        return hash(self.name())

    def name(self) -> str:
        return "JAXMWU"

    def import_solver(self) -> None:
        """Import nothing, since this module is the solver."""

    def cite(self, data: Any) -> str:
        return ""

    def apply(self, problem: Any) -> Any:
        data, inverse = super().apply(problem)
        data["rows"] = _RowNames(inverse[self.EQ_CONSTR] + inverse[self.NEQ_CONSTR])
        data["offset"] = float(inverse[settings.OFFSET])
        return data, inverse

    def solve_via_data(
        self,
        data: Any,
        warm_start: bool,
        verbose: bool,
        solver_opts: Any,
        solver_cache: dict[str, Any] | None = None,
    ) -> dict[str, Any]:
        options = {name: option for name, option in solver_opts.items() if name != "use_quad_obj"}
        for name in options.keys() - set(_OPTIONS):
            raise cvxpy.SolverError(f"JAXMWU has no option {name!r}, only {', '.join(_OPTIONS)}.")
        cost, limits, equalities = data[settings.C], data[settings.B], data[self.DIMS].zero
        least = np.where(np.arange(len(limits)) < equalities, limits, -np.inf)
        matrix = sparse.csr_array(data[settings.A], dtype=np.float64, copy=True)
        matrix.sum_duplicates(), matrix.eliminate_zeros()
        started, cache = time.perf_counter(), {} if solver_cache is None else solver_cache
        shape, start = cache.get(self.name(), (None, None))
        options = {"eps": DEFAULT_EPS, "method": self.method} | options
        options["start"] = start if warm_start and shape == matrix.shape else None
        try:
            singles = SingleEntries(general_lp(matrix, least, limits, cost[None], -np.inf), matrix)
            lp = NamedLP(singles.problem, data["rows"], [""] * len(cost), data["offset"])
            found = solve_named(lp, progress=verbose, **options)
        except ValueError as error:
            raise cvxpy.SolverError(f"JAXMWU: {error}") from None
        if found.status[0] <= Status.STEP_LIMIT:
            cache[self.name()] = matrix.shape, found
        if found.status[0] == Status.STEP_LIMIT:
            warnings.warn(f"JAXMWU: {message_of(lp, found)}", stacklevel=2)
        duals = -singles.restored(found).y[0, : len(limits)]
        statistics = {
            settings.SOLVE_TIME: time.perf_counter() - started,
            settings.NUM_ITERS: int(found.steps[0]),
            settings.EXTRA_STATS: {
                name: getattr(found, name)[0].item() for name in ("gap", "violation", "by_simplex")
            },
        }
        return {
            "status": _STATUSES[Status(found.status[0])],
            "value": float(found.objective[0]) - lp.constant,
            "primal": found.x[0],
            "eq_dual": duals[:equalities],
            "ineq_dual": duals[equalities:],
            "statistics": statistics,
        }

    def invert(self, solution: dict[str, Any], inverse_data: Any) -> Any:
        inverted = super().invert(solution, inverse_data)
        inverted.attr = solution["statistics"]
        if inverted.status == settings.INFEASIBLE:
            inverted.dual_vars = get_dual_values(
                np.r_[solution["eq_dual"], solution["ineq_dual"]],
                extract_dual_value,
                inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR],
            )
        return inverted
