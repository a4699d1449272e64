"""`jaxmwu solve`: reads a file, solves it, and prints or saves the answer."""

from __future__ import annotations

import os
import signal
import sys
import threading
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmwu.checks.general import integer_faults
from jaxmwu.cli.cache import use_compile_cache
from jaxmwu.cli.main import DONE, INTERRUPTED, NOT_SOLVED
from jaxmwu.cli.summary import as_json_text, described, summary
from jaxmwu.display import progress_display, shown_solves
from jaxmwu.engine.watching import Watch, limited
from jaxmwu.front_ends.files import as_read, solve_file
from jaxmwu.io import solutions
from jaxmwu.io.model import Model, Options
from jaxmwu.io.plain_text import printable
from jaxmwu.io.reading import read_model
from jaxmwu.linalg.host import has_float64
from jaxmwu.problems.design import NetworkDesign
from jaxmwu.problems.linear import Covering, LinearProblem, Packing
from jaxmwu.problems.program import LinearProgram
from jaxmwu.problems.solution import Solution, Status
from jaxmwu.rounding.integer import Rounded, round_solution
from jaxmwu.rounding.iterative import Design, round_design
from jaxmwu.solving import solve


def reading_options(arguments: Namespace) -> dict[str, Any]:
    names = ("format", *(option.name for option in fields(Options)))
    given = {name: getattr(arguments, name) for name in names}
    if given["demands"] is not None:
        given["demands"] = os.path.abspath(given["demands"])
    return {name: value for name, value in given.items() if value is not None}


def read_with(path: str, options: dict[str, Any]) -> Model:
    rest = {name: value for name, value in options.items() if name != "format"}
    return read_model(path, options.get("format"), Options(**rest))


class _Outcome(NamedTuple):  # what a solve on the command line found
    solution: Solution | None  # of the problem that `read` gives, if it is needed
    answer: Solution | None  # of the file's original LP, if it has one
    rounded: Design | Rounded | None  # in the file's terms
    interrupted: bool


def command(arguments: Namespace) -> int:
    eps = arguments.eps if arguments.eps is not None else 1e-3
    if arguments.float64:
        jax.config.update("jax_enable_x64", True)
    elif 0 < eps < 1e-5 and not has_float64():
        raise ValueError(f"float32 cannot certify a gap of {eps:g}. Add --float64.")
    if not arguments.no_cache:
        use_compile_cache()
    if arguments.plot == "":
        arguments.plot = f"{Path(arguments.file).stem}.png"
    options = reading_options(arguments)
    with progress_display() as progress:
        progress.add_task(printable(f"Reading {arguments.file}"), total=None)
        model = read_with(arguments.file, options)
    _check_requests(arguments, model)
    started = time.perf_counter()
    solution, answer, rounded, interrupted = _solved(arguments, model, eps)
    seconds = time.perf_counter() - started
    shown = solutions.in_file_terms(model, solution, answer)
    print(
        as_json_text(model, shown, rounded)
        if arguments.json
        else summary(model, shown, rounded, seconds)
    )
    design = rounded if isinstance(rounded, Design) else None
    if arguments.output:
        extras: dict[str, Any] = {"read": options, "members": model.members}
        if rounded is not None:
            point = {name: solutions.plain(getattr(rounded, name)) for name in ("x", "objective")}
            extras["whole" if design is None else "design"] = point
        assert solution is not None
        solutions.save(arguments.output, solution, model, extras, answer)
    if arguments.plot:
        from jaxmwu.cli.network_plot import plot_network

        plot_network(arguments.plot, Path(arguments.file).name, model.problem, shown, design)
    if interrupted:
        print("jaxmwu: interrupted; this is the best answer so far", file=sys.stderr)
        return INTERRUPTED
    return DONE if np.all((rounded or shown).solved) else NOT_SOLVED


def _solved(arguments: Namespace, model: Model, eps: float) -> _Outcome:
    problem: Any = model.problem
    title, method, jit = f"Solving {described(model)}", arguments.method, arguments.jit
    solution = answer = rounded = None
    if arguments.round:
        with progress_display() as progress:
            progress.add_task(title, total=None)
            if isinstance(problem, NetworkDesign):
                design = round_design(problem, arguments.eps or 1e-2, method=method, jit=jit)
                return _Outcome(design.relaxation, None, design, False)
            rounded = _integer_in_file_terms(model, round_solution(problem, eps, method, jit=jit))
        if model.original is None:
            return _Outcome(rounded.relaxation, None, rounded, False)
    with (
        shown_solves(title, int(np.prod(problem.batch_shape))) as watch,
        _stopped_by_ctrl_c(watch),
        limited("solve", arguments.time_limit),
    ):
        if model.original is None:
            solution = jax.device_get(solve(problem, eps, method, arguments.max_steps, jit=jit))
        else:
            answer, solution = solve_file(model, eps, method, arguments.max_steps, jit)
            if solution is None and arguments.output:
                solution = as_read(model, answer)
    return _Outcome(solution, answer, rounded, watch.stop_requested)


def _integer_in_file_terms(model: Model, rounded: Rounded) -> Rounded:
    objective, bound = (
        model.sign * figure + model.offset for figure in (rounded.objective, rounded.bound)
    )
    x = rounded.x if model.shift is None else rounded.x + model.shift.astype(np.int64)
    rounded = replace(rounded, x=x, objective=objective, bound=bound)
    if model.original is None or not rounded.solved:
        return rounded
    if integer_faults(model.original.problem, x, float(objective) - model.original.constant):
        return replace(rounded, objective=np.array(np.nan), status=np.array(Status.STEP_LIMIT))
    return rounded


@contextmanager
def _stopped_by_ctrl_c(watch: Watch) -> Iterator[None]:
    """Make Ctrl-C end the solve with its best answer. A second one does not wait for it."""

    def request_stop(*_: object) -> None:
        watch.stop_requested = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, request_stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _check_requests(arguments: Namespace, model: Model) -> None:
    """Check the options before the solve, so that a slip in the command costs no work."""
    if arguments.round and not isinstance(model.problem, NetworkDesign | Packing | Covering):
        raise ValueError(
            "--round needs a packing or covering LP, or a network design: a Steiner file, "
            "or --connectivity K."
        )
    if arguments.round and model.shift is not None and np.any(model.shift % 1):
        raise ValueError("--round needs whole numbers as the bounds at which variables start.")
    if arguments.round and (arguments.max_steps, arguments.time_limit) != (None, None):
        raise ValueError("--round takes no --max-steps and no --time-limit.")
    if arguments.plot and isinstance(model.problem, LinearProblem | LinearProgram):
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
