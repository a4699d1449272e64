"""Formats what `jaxmwu solve` prints."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from jaxmwu.io import solutions
from jaxmwu.io.model import Model
from jaxmwu.io.plain_text import percent, printable, table
from jaxmwu.paths import bottlenecks, is_traffic, link_loads
from jaxmwu.problems.flows import FlowProblem
from jaxmwu.problems.linear import LinearProblem
from jaxmwu.problems.program import LinearProgram
from jaxmwu.problems.solution import Solution, Status, stall_message
from jaxmwu.rounding.integer import Rounded
from jaxmwu.rounding.iterative import Design

_SHOWN_BOTTLENECKS = 5


def as_json(value: object) -> object:
    """Format a summary as JSON, in which infinity and NaN become null."""
    array = np.asarray(value, np.float64)
    return np.ma.array(array, mask=~np.isfinite(array)).tolist()


def described(model: Model) -> str:
    problem: Any = model.problem
    if isinstance(problem, LinearProblem | LinearProgram):
        (cols,), (rows,) = problem._answer_shapes()
        size = f"{rows} rows, {cols} columns"
    else:
        size = f"{problem.graph.num_nodes} nodes, {problem.graph.num_edges} edges"
        size += f", {len(problem.pairs)} pairs" if isinstance(problem, FlowProblem) else ""
    batch = f", batch of {problem.batch_shape[0]}" if problem.batch_shape else ""
    return f"{type(problem).__name__}, {size}{batch}"


def as_json_text(model: Model, solution: Solution, design: Design | Rounded | None) -> str:
    figures = ("objective", "bound", "gap", "violation")
    result = {
        "status": solutions.status_names(solution.status),
        **{name: as_json(getattr(solution, name)) for name in figures},
        "steps": np.asarray(solution.steps).tolist(),
        "by_simplex": np.asarray(solution.by_simplex).tolist(),
        "problem": type(model.problem).__name__,
        "notes": list(model.notes),
    }
    if is_traffic(model.problem):
        result["max_utilisation"] = as_json(link_loads(model.problem, solution).max_utilisation)
    if model.members:
        result["members"] = model.members
    if isinstance(design, Rounded):
        whole = {name: as_json(getattr(design, name)) for name in ("objective", "bound")}
        result["whole"] = {
            "status": solutions.status_names(design.status),
            **whole,
            "x": design.x.tolist(),
        }
    elif design is not None:
        names = model.variables or []
        result["design"] = {
            "status": solutions.status_names(design.status),
            **{name: as_json(getattr(design, name)) for name in ("objective", "bound", "ratio")},
            "edges": [[names[edge], int(design.x[edge])] for edge in np.flatnonzero(design.x)],
        }
    return json.dumps(result)


def summary(
    model: Model, solution: Solution, design: Design | Rounded | None, seconds: float
) -> str:
    columns: dict[str, Any] = {
        "status": np.ravel(solutions.status_names(solution.status)),
        "objective": [f"{value:.8g}" for value in np.ravel(solution.objective)],
        "bound": [f"{value:.8g}" for value in np.ravel(solution.bound)],
        "gap": [f"{value:.2e}" for value in np.ravel(solution.gap)],
        "steps": np.ravel(solution.steps),
    }
    if is_traffic(model.problem):
        peaks = np.ravel(link_loads(model.problem, solution).max_utilisation)
        columns["max utilisation"] = list(map(percent, peaks))
    if np.any(solution.violation):
        columns["violation"] = [f"{value:.2e}" for value in np.ravel(solution.violation)]
    if isinstance(design, Rounded):
        found = zip(np.ravel(design.objective), np.ravel(design.solved), strict=True)
        columns["whole"] = [f"{value:.8g}" if solved else "none" for value, solved in found]
    parts = [described(model), *map(printable, model.notes)]
    if np.ndim(solution.status):
        names = model.members or range(1, len(solution.status) + 1)
        parts.append(table([("member", *columns), *zip(names, *columns.values(), strict=True)]))
    else:
        parts.append(table((name, values[0]) for name, values in columns.items()))
        parts += _details(model, solution, design)
    if np.any(solution.by_simplex):
        parts.append("Found by HiGHS's simplex method, and certified here.")
    unsolved = set(np.ravel(solution.status).tolist()) - {Status.SOLVED}
    parts += [f"{Status(status).name}: {_message(solution, status)}" for status in sorted(unsolved)]
    return "\n".join([*parts, f"{seconds:.1f} s"])


def _message(solution: Solution, status: int) -> str:
    if status != Status.STEP_LIMIT:
        return Status(status).message
    stalled = np.ravel(solution.status) == status
    figures = solution.gap, solution.violation, solution.bound
    gap, violation, bound = (np.ravel(figure)[stalled] for figure in figures)
    return stall_message(gap, violation, bound)


def _details(model: Model, solution: Solution, design: Design | Rounded | None) -> list[str]:
    if isinstance(design, Design) and solution.status <= Status.STEP_LIMIT:
        cost = f"cost {design.objective:.8g}, {design.ratio:.3f} times the bound"
        return [f"Integer design: {design.x.sum()} edges, {cost}"]
    if not isinstance(model.problem, FlowProblem) or solution.status > Status.STEP_LIMIT:
        return []
    found = bottlenecks(model.problem, solution)[:_SHOWN_BOTTLENECKS]
    names = model.variables or []
    loads = link_loads(model.problem, solution) if is_traffic(model.problem) else solution
    rows = [
        (names[one.edge], f"{one.price:.4g}", percent(float(loads.utilisation[one.edge])))
        for one in found
    ]
    return [table([("bottleneck", "price", "utilisation"), *rows])] if rows else []
