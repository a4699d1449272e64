"""`jaxmwu verify`: checks a saved solution against the file that it solves."""

from __future__ import annotations

import json
import re
from argparse import Namespace
from collections.abc import Iterator
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from jaxmwu.checks.design import design_faults
from jaxmwu.checks.general import errors_of, integer_faults
from jaxmwu.checks.verify import member_of, verify
from jaxmwu.cli.main import DONE, NOT_SOLVED
from jaxmwu.cli.solve import read_with, reading_options
from jaxmwu.cli.summary import as_json
from jaxmwu.front_ends.files import carried_over
from jaxmwu.io import solutions
from jaxmwu.io.model import Model
from jaxmwu.io.plain_text import table
from jaxmwu.problems.design import NetworkDesign
from jaxmwu.problems.linear import Covering, Packing
from jaxmwu.problems.program import LinearProgram

_SHOWN_FAULTS = 20
_FIGURES = "objective", "bound", "gap", "violation"
Figures = dict[str, np.ndarray]


def command(arguments: Namespace) -> int:
    saved = solutions.load(arguments.solution)
    try:
        model = read_with(arguments.file, saved.extras.get("read", {}) | reading_options(arguments))
        checked = _as_read if model.original is None else _as_original
        figures, faults = checked(model, saved)
        faults = [*_other_faults(model, saved), *faults]
    except (TypeError, KeyError, IndexError) as error:
        raise ValueError(f"{arguments.solution} does not fit {arguments.file}: {error}") from None
    status = solutions.status_names((saved.answer or saved.solution).status)
    if arguments.json:
        shown = {name: as_json(values) for name, values in figures.items()}
        print(json.dumps({"ok": not faults, "status": status, **shown, "faults": faults}))
    else:
        columns = [np.ravel(status), *([f"{v:.8g}" for v in np.ravel(f)] for f in figures.values())]
        print(table([("status", *figures), *zip(*columns, strict=True)]))
        print(
            "\n".join(f"FAILED: {fault}" for fault in faults[:_SHOWN_FAULTS])
            or "OK: every claim holds."
        )
    return NOT_SOLVED if faults else DONE


def _as_read(model: Model, saved: solutions.Saved) -> tuple[Figures, list[str]]:
    result = verify(model.problem, saved.solution)
    objective, bound = (
        model.sign * figure + model.offset for figure in (result.objective, result.bound)
    )
    figures = objective, bound, result.gap, result.violation
    return dict(zip(_FIGURES, figures, strict=True)), list(result.faults)


def _as_original(model: Model, saved: solutions.Saved) -> tuple[Figures, list[str]]:
    """Check the file's original LP too. Without an answer to it, the solution is carried over."""
    lp, (figures, as_read) = model.original, _as_read(model, saved)
    assert lp is not None
    problem, faults = lp.with_constant(), []
    if saved.answer is not None:
        result = verify(problem, lp.extended(saved.answer))
        figures, faults = {name: getattr(result, name) for name in _FIGURES}, list(result.faults)
    elif not isinstance(model.problem, LinearProgram):
        rounding = 1e-11 if saved.solution.eps.dtype == np.float64 else 1e-5
        for index in map(tuple, np.argwhere(saved.solution.solved)):
            member = lp.extended(
                carried_over(model, jax.tree.map(itemgetter(index), saved.solution))
            )
            if (error := max(errors_of(problem, member.x, member.y))) > member.eps + rounding:
                faults.append(f"in the file's terms the error {error:.3g} is over eps")

    def named(match: re.Match[str]) -> str:
        names = [*lp.variables, "the constant"] if match[1] else [f"row {row}" for row in lp.rows]
        return names[int(match[1] or match[2])]

    return figures, [re.sub(r"x\[(\d+)\]|row (\d+)", named, fault) for fault in faults] + as_read


def _other_faults(model: Model, saved: solutions.Saved) -> list[str]:
    def same(first: Any, second: Any) -> bool:
        first, second = (0 if side is None else side for side in (first, second))
        return np.allclose(first, second, rtol=1e-12, atol=0)

    faults = []
    names = ("sign", "offset", "shift")
    file_terms = saved.extras and not all(same(getattr(model, n), getattr(saved, n)) for n in names)
    if file_terms:
        faults.append("the solution has another sign, offset or lower bounds than the file")
    if "design" in saved.extras and isinstance(model.problem, NetworkDesign):
        design = saved.extras["design"]
        if saved.solution.solved.all():
            faults += design_faults(
                model.problem, np.array(design["x"], float), float(design["objective"])
            )
    if "whole" in saved.extras and isinstance(model.problem, Packing | Covering):
        faults += _integer_faults(model, saved.extras["whole"])
    return faults


def _integer_faults(model: Model, whole: dict[str, Any]) -> Iterator[str]:
    if model.original is not None:
        if np.isfinite(value := float(whole["objective"])):
            yield from integer_faults(
                model.original.problem, np.array(whole["x"], float), value - model.original.constant
            )
        return
    x = np.array(whole["x"], float) - (0 if model.shift is None else model.shift)
    objective = model.sign * (np.array(whole["objective"], float) - model.offset)
    problem = jax.tree.map(lambda leaf: np.asarray(leaf, float), model.problem)
    for index in np.ndindex(objective.shape):
        if np.isfinite(objective[index]):
            one: Any = member_of(problem, objective.shape, index)
            low, high = (-np.inf, one.b) if one.maximize else (one.b, np.inf)
            upper = np.inf if one.upper is None else one.upper
            lp = LinearProgram(one.A, low, high, one.c, 0, upper)
            yield from integer_faults(lp, x[index], objective[index])
