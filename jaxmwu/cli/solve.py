"""`jaxmwu solve`"""

from __future__ import annotations

import json
import os
import time
from argparse import Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxmwu.cli.cache import use_compile_cache
from jaxmwu.cli.main import DONE, NOT_SOLVED
from jaxmwu.cli.terminal import progress_display
from jaxmwu.io import solutions
from jaxmwu.io.model import Model, Options
from jaxmwu.io.plain_text import printable, table
from jaxmwu.io.reading import read_model
from jaxmwu.linalg.host import has_float64
from jaxmwu.paths import bottlenecks
from jaxmwu.problems.design import NetworkDesign
from jaxmwu.problems.flows import FlowProblem
from jaxmwu.problems.linear import LinearProblem
from jaxmwu.problems.solution import Solution, Status
from jaxmwu.rounding.iterative import Design, round_design
from jaxmwu.solving import solve

_SHOWN_BOTTLENECKS = 5


def reading_options(arguments: Namespace) -> dict[str, Any]:
    names = ("format", *(option.name for option in fields(Options)))
    given = {name: getattr(arguments, name) for name in names}
    if given["demands"] is not None:
        given["demands"] = os.path.abspath(given["demands"])
    return {name: value for name, value in given.items() if value is not None}


def read_with(path: str, options: dict[str, Any]) -> Model:
    rest = {name: value for name, value in options.items() if name != "format"}
    return read_model(path, options.get("format"), Options(**rest))


def as_json(value: Any) -> Any:
    """Infinity and NaN become null."""
    array = np.asarray(value, np.float64)
    return np.ma.array(array, mask=~np.isfinite(array)).tolist()


def command(arguments: Namespace) -> int:
    eps = arguments.eps if arguments.eps is not None else 1e-2 if arguments.round else 1e-3
    if arguments.float64:
        jax.config.update("jax_enable_x64", True)
    elif 0 < eps < 1e-5 and not has_float64():
        raise ValueError(f"float32 cannot certify a gap of {eps:g}. Add --float64.")
    if not arguments.no_cache:
        use_compile_cache()
    if arguments.plot == "":
        arguments.plot = f"{Path(arguments.file).stem}.png"
    options, design = reading_options(arguments), None
    with progress_display() as progress:
        stage = progress.add_task(printable(f"Reading {arguments.file}"), total=None)
        model = read_with(arguments.file, options)
        _check_requests(arguments, model)
        progress.update(stage, description=f"Solving {_described(model)}")
        started = time.perf_counter()
        if arguments.round:
            assert isinstance(model.problem, NetworkDesign)
            design = round_design(model.problem, eps, arguments.method, jit=arguments.jit)
            solution = design.relaxation
        else:
            solution = jax.device_get(
                solve(model.problem, eps, arguments.method, arguments.max_steps, jit=arguments.jit)
            )
        seconds = time.perf_counter() - started
    shown = solutions.in_file_terms(solution, model.sign, model.offset, model.shift)
    print(
        _json(model, shown, design) if arguments.json else _summary(model, shown, design, seconds)
    )
    if arguments.output:
        extras: dict[str, Any] = {"read": options, "members": model.members}
        if design is not None:
            extras["design"] = {
                "x": solutions.plain(design.x),
                "objective": solutions.plain(design.objective),
            }
        solutions.save(arguments.output, solution, model, extras)
    if arguments.plot:
        from jaxmwu.cli.network_plot import plot_network

        plot_network(arguments.plot, Path(arguments.file).name, model.problem, solution, design)
    return DONE if np.all((design or solution).solved) else NOT_SOLVED


def _check_requests(arguments: Namespace, model: Model) -> None:
    """Before the solve, so that a slip in the command costs no work."""
    if arguments.round and not isinstance(model.problem, NetworkDesign):
        raise ValueError("--round needs a network design: a Steiner file, or --connectivity K.")
    if arguments.round and arguments.max_steps is not None:
        raise ValueError("--round solves many LPs, and takes no --max-steps.")
    if arguments.plot and isinstance(model.problem, LinearProblem):
        raise ValueError("--plot draws networks, and this file holds a plain LP.")
    if arguments.plot and Path(arguments.plot).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"--plot {arguments.plot}: the name must end in .png, .svg or .pdf.")
    taken = [Path(path).resolve() for path in (arguments.file, arguments.demands) if path]
    for target in (Path(path) for path in (arguments.output, arguments.plot) if path):
        if target.resolve() in taken:
            raise ValueError(f"{target} is already an input or an output of this command.")
        if target.is_dir() or not os.access(target.parent, os.W_OK):
            raise ValueError(
                f"{target} cannot be written: it needs a file name in an existing folder."
            )
        taken.append(target.resolve())


def _described(model: Model) -> str:
    problem: Any = model.problem
    if isinstance(problem, LinearProblem):
        (cols,), (rows,) = problem._answer_shapes()
        size = f"{rows} rows, {cols} columns"
    else:
        size = f"{problem.graph.num_nodes} nodes, {problem.graph.num_edges} edges"
        size += f", {len(problem.pairs)} pairs" if isinstance(problem, FlowProblem) else ""
    batch = f", batch of {problem.batch_shape[0]}" if problem.batch_shape else ""
    return f"{type(problem).__name__}, {size}{batch}"


def _json(model: Model, solution: Solution, design: Design | None) -> str:
    figures = ("objective", "bound", "gap", "violation")
    result = {
        "status": solutions.status_names(solution.status),
        **{name: as_json(getattr(solution, name)) for name in figures},
        "steps": np.asarray(solution.steps).tolist(),
        "problem": type(model.problem).__name__,
        "notes": list(model.notes),
    }
    if model.members:
        result["members"] = model.members
    if design is not None:
        names = model.variables or []
        result["design"] = {
            "status": solutions.status_names(design.status),
            **{name: as_json(getattr(design, name)) for name in ("objective", "bound", "ratio")},
            "edges": [[names[edge], int(design.x[edge])] for edge in np.flatnonzero(design.x)],
        }
    return json.dumps(result)


def _summary(model: Model, solution: Solution, design: Design | None, seconds: float) -> str:
    columns: dict[str, Any] = {
        "status": np.ravel(solutions.status_names(solution.status)),
        "objective": [f"{value:.8g}" for value in np.ravel(solution.objective)],
        "bound": [f"{value:.8g}" for value in np.ravel(solution.bound)],
        "gap": [f"{value:.2e}" for value in np.ravel(solution.gap)],
        "steps": np.ravel(solution.steps),
    }
    if np.any(solution.violation):
        columns["violation"] = [f"{value:.2e}" for value in np.ravel(solution.violation)]
    parts = [_described(model), *model.notes]
    if np.ndim(solution.status):
        names = model.members or range(1, len(solution.status) + 1)
        parts.append(table([("member", *columns), *zip(names, *columns.values(), strict=True)]))
    else:
        parts.append(table((name, values[0]) for name, values in columns.items()))
        parts += _details(model, solution, design)
    unsolved = set(np.ravel(solution.status).tolist()) - {Status.SOLVED}
    parts += [f"{Status(status).name}: {Status(status).message}" for status in sorted(unsolved)]
    return "\n".join([*parts, f"{seconds:.1f} s"])


def _details(model: Model, solution: Solution, design: Design | None) -> list[str]:
    if design is not None and solution.status <= Status.STEP_LIMIT:
        cost = f"cost {design.objective:.8g}, {design.ratio:.3f} times the bound"
        return [f"Integer design: {design.x.sum()} edges, {cost}"]
    if not isinstance(model.problem, FlowProblem) or solution.status > Status.STEP_LIMIT:
        return []
    found = bottlenecks(model.problem, solution)[:_SHOWN_BOTTLENECKS]
    names = model.variables or []
    rows = [(names[one.edge], f"{one.price:.4g}", f"{one.utilisation:.1%}") for one in found]
    return [table([("bottleneck", "price", "utilisation"), *rows])] if rows else []
