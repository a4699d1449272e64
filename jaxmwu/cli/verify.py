"""`jaxmwu verify`"""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Iterator
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from jaxmwu.checks.design import design_faults
from jaxmwu.checks.linear import whole_point_faults
from jaxmwu.checks.verify import member_of, verify
from jaxmwu.checks.written import check_written, written_whole_faults
from jaxmwu.cli.main import DONE, NOT_SOLVED
from jaxmwu.cli.solve import read_with, reading_options
from jaxmwu.cli.summary import as_json
from jaxmwu.front_ends.files import claims_of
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
        checked = _as_read if model.written is None else _as_written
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


def _as_written(model: Model, saved: solutions.Saved) -> tuple[Figures, list[str]]:
    """What `load_solution` gives is checked too. Without an answer, the claims come from it."""
    assert model.written is not None
    solution, shape = saved.solution, saved.solution.status.shape
    as_read, also = _as_read(model, saved)
    if saved.answer is None and isinstance(model.problem, LinearProgram):
        return as_read, also
    figures, faults = np.zeros((len(_FIGURES), *shape)), []
    for index in np.ndindex(shape):
        member = jax.tree.map(itemgetter(index), solution)
        rounded = 0.0 if saved.answer else 1e-12 if member.eps.dtype == np.float64 else 1e-6
        answer = saved.answer or claims_of(model, member)
        found, gap = check_written(model.written, answer, float(member.eps), rounded)
        figures[:, *index] = found.objective, found.bound, gap, found.violation
        faults += found.faults
    return dict(zip(_FIGURES, figures, strict=True)), [*faults, *also]


def _other_faults(model: Model, saved: solutions.Saved) -> list[str]:
    def same(first: Any, second: Any) -> bool:
        first, second = (0 if side is None else side for side in (first, second))
        return np.allclose(first, second, rtol=1e-12, atol=0)

    faults = []
    names = ("sign", "offset", "shift")
    own_terms = saved.extras and not all(same(getattr(model, n), getattr(saved, n)) for n in names)
    if own_terms:
        faults.append("the solution has another sign, offset or lower bounds than the file")
    if "design" in saved.extras and isinstance(model.problem, NetworkDesign):
        design = saved.extras["design"]
        if saved.solution.solved.all():
            faults += design_faults(
                model.problem, np.array(design["x"], float), float(design["objective"])
            )
    if "whole" in saved.extras and isinstance(model.problem, Packing | Covering):
        faults += _whole_faults(model, saved.extras["whole"])
    return faults


def _whole_faults(model: Model, whole: dict[str, Any]) -> Iterator[str]:
    if model.written is not None:
        if np.isfinite(value := float(whole["objective"])):
            yield from written_whole_faults(model.written, np.array(whole["x"], float), value)
        return
    x = np.array(whole["x"], float) - (0 if model.shift is None else model.shift)
    objective = model.sign * (np.array(whole["objective"], float) - model.offset)
    problem = jax.tree.map(lambda leaf: np.asarray(leaf, float), model.problem)
    for index in np.ndindex(objective.shape):
        if np.isfinite(objective[index]):
            member: Any = member_of(problem, objective.shape, index)
            yield from whole_point_faults(member, x[index], objective[index])
