"""A CVXPY solver: `problem.solve(solver=jaxmwu.cvxpy.Solver())`."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

try:
    import cvxpy
    from cvxpy import settings
    from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
except ImportError as error:
    raise ImportError(
        'jaxmwu.cvxpy needs the extra "cvxpy": pip install "jaxmwu[cvxpy]".'
    ) from error

from jaxmwu.front_ends.general import DEFAULT_EPS, minimise
from jaxmwu.io.positive import GeneralLP
from jaxmwu.problems.solution import Status

__all__ = ["Solver"]

_STATUSES = {
    Status.SOLVED: settings.OPTIMAL,
    Status.STEP_LIMIT: settings.USER_LIMIT,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
    Status.INVALID: settings.SOLVER_ERROR,
}
_OPTIONS = "eps", "method", "max_steps", "jit"


class Solver(ConicSolver):
    """For LPs whose rows each have entries of one sign, and whose variables have lower bounds.

    `problem.solve` passes on `eps` (by default 1e-4), `method`, `max_steps` and `jit`, and
    `verbose` shows progress. `problem.solver_stats.extra_stats` holds the `gap`.
    """

    BOUNDED_VARIABLES = True

    def name(self) -> str:
        return "JAXMWU"

    def import_solver(self) -> None:
        """This module is the solver."""

    def cite(self, data: Any) -> str:
        return ""

    def apply(self, problem: Any) -> Any:
        data, inverse = super().apply(problem)
        constraints = inverse[self.EQ_CONSTR] + inverse[self.NEQ_CONSTR]
        data["rows"] = [
            f"{k} of the constraint with id {own.id}"
            for own in constraints
            for k in range(own.size)
        ]
        data["variables"] = names = [""] * len(data[settings.C])
        for variable in problem.variables:
            first = problem.var_id_to_col[variable.id]
            names[first : first + variable.size] = [
                f"{variable.name()}[{k}]" for k in range(variable.size)
            ]
        return data, inverse

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> dict[str, Any]:
        options = {name: own for name, own in solver_opts.items() if name != "use_quad_obj"}
        for name in options.keys() - set(_OPTIONS):
            raise cvxpy.SolverError(f"JAXMWU has no option {name!r}, only {', '.join(_OPTIONS)}.")
        cost, limits, equalities = data[settings.C], data[settings.B], data[self.DIMS].zero
        low, high = (
            np.full(len(cost), none) if data.get(key) is None else data[key]
            for key, none in ((settings.LOWER_BOUNDS, -np.inf), (settings.UPPER_BOUNDS, np.inf))
        )
        least = np.where(np.arange(len(limits)) < equalities, limits, -np.inf)
        vectors: Any = (np.array([own], np.float64) for own in (least, limits, cost, low, high))
        lp = GeneralLP(data[settings.A], *vectors, False, data["rows"], data["variables"])  # type: ignore[call-arg]
        started = time.perf_counter()
        try:
            found = minimise(
                "JAXMWU", lp, options.pop("eps", DEFAULT_EPS), progress=verbose, **options
            )
        except ValueError as error:
            raise cvxpy.SolverError(str(error)) from None
        statistics = {
            settings.SOLVE_TIME: time.perf_counter() - started,
            settings.NUM_ITERS: int(found.steps[0]),
            settings.EXTRA_STATS: {"gap": float(found.gap[0])},
        }
        return {
            "status": _STATUSES[Status(found.status[0])],
            "value": float(found.objective[0]),
            "primal": found.x[0],
            "eq_dual": -found.of_rows[0, :equalities],
            "ineq_dual": -found.of_rows[0, equalities:],
            "statistics": statistics,
        }

    def invert(self, solution: dict[str, Any], inverse_data: Any) -> Any:
        inverted = super().invert(solution, inverse_data)
        inverted.attr = solution["statistics"]
        return inverted
