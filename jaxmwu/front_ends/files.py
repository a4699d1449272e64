"""Solves the LP of a file, and translates between it and the problem that `read` gives."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxmwu.checks.flows import dijkstra, potentials, reduced_lengths
from jaxmwu.engine.place import Jit
from jaxmwu.front_ends.adapter import solve_named
from jaxmwu.io.model import Model
from jaxmwu.method_table import step_limit
from jaxmwu.papers.options import MethodChoice
from jaxmwu.problems.flows import MinCostFlow
from jaxmwu.problems.linear import Covering, Packing
from jaxmwu.problems.solution import Solution, Status
from jaxmwu.solving import solve


def solve_file(
    model: Model, eps: float, method: MethodChoice, max_steps: int | None, jit: Jit
) -> tuple[Solution, Solution | None]:
    """Solve `model.original`. Also gives the solution of `model.problem`, if that was solved."""
    assert model.original is not None
    if not isinstance(model.problem, Packing | Covering | MinCostFlow):
        return solve_named(model.original, eps, method, max_steps, jit=jit), None
    # A flow's lower bounds and full arcs are sent beforehand, which can cancel many digits.
    precision: Any = "float64" if isinstance(model.problem, MinCostFlow) else None
    steps = step_limit(model.problem, method, max_steps)
    found = jax.device_get(solve(model.problem, eps, method, steps, jit=jit, precision=precision))
    # The start is only certified, unless a shift or a constant term leaves it short of eps.
    start, later = carried_over(model, found), "coordinate" if method == "auto" else method
    answer = solve_named(model.original, eps, later, max(steps - found.steps, 0), start, jit=jit)
    details = answer.details | {"by_simplex": answer.by_simplex | found.by_simplex}
    return replace(answer, steps=answer.steps + found.steps, details=details), found


def as_read(model: Model, answer: Solution) -> Solution:
    """Certify a solution of `model.original` as one of `model.problem`, without a step."""
    if model.positive is None and (not model.offset or answer.status > Status.STEP_LIMIT):
        return answer
    point = model.positive.from_general(answer.x, answer.y) if model.positive else {}
    method, start = "primal_dual" if model.positive else "coordinate", replace(answer, **point)
    found = solve(model.problem, answer.eps, method, 0, start, jit=False, precision="float64")
    marks = {"by_simplex": answer.by_simplex} if answer.by_simplex else {}
    return jax.device_get(replace(found, steps=answer.steps, details=found.details | marks))


def carried_over(model: Model, solution: Solution) -> Solution:
    """Translate `x` and `y` of one solution of `model.problem` to `model.original`."""
    x, y = np.asarray(solution.x, np.float64), np.asarray(solution.y, np.float64)
    if model.positive is not None:
        return replace(solution, **model.positive.to_general(x, y))
    assert model.original is not None and isinstance(model.problem, MinCostFlow)
    distances = _potentials(model.problem, y, solution.status == Status.INFEASIBLE)
    arcs, nodes = len(model.original.variables), len(model.original.rows)
    return replace(solution, x=model.file_x(x)[0, :arcs], y=-distances[:nodes])


def _potentials(problem: MinCostFlow, duals: np.ndarray, infeasible: bool) -> np.ndarray:
    """Find the distances from the source. Nodes out of its reach lie at the greatest of them."""
    lengths = np.maximum(duals, 0) + (0 if infeasible else problem.cost)
    lengths = np.where(problem.capacity > 0, lengths, np.inf)
    shift, _ = potentials(problem.graph, lengths, upward=True)
    lengths = np.maximum(reduced_lengths(problem.graph, lengths, shift), 0)
    distance = dijkstra(problem.graph, lengths, problem.pairs.roots)[0]
    cut_off = np.isinf(distance)
    if infeasible and cut_off[problem.sinks[problem.demand > 0]].any():
        return 1.0 * cut_off
    return np.minimum(distance, distance[~cut_off].max()) + shift
