"""`jaxmwu verify`"""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxmwu.checks.design import design_faults
from jaxmwu.checks.linear import whole_point_faults
from jaxmwu.checks.verify import member_of, verify
from jaxmwu.cli.main import DONE, NOT_SOLVED
from jaxmwu.cli.solve import read_with, reading_options
from jaxmwu.cli.summary import as_json
from jaxmwu.io import solutions
from jaxmwu.io.model import Model
from jaxmwu.io.plain_text import table
from jaxmwu.problems.design import NetworkDesign
from jaxmwu.problems.linear import Covering, Packing

_SHOWN_FAULTS = 20


def command(arguments: Namespace) -> int:
    saved = solutions.load(arguments.solution)
    try:
        model = read_with(arguments.file, saved.extras.get("read", {}) | reading_options(arguments))
        result = verify(model.problem, saved.solution)
        faults = [*_other_faults(model, saved), *result.faults]
    except (TypeError, KeyError, IndexError) as error:
        raise ValueError(f"{arguments.solution} does not fit {arguments.file}: {error}") from None
    figures = {
        "objective": model.sign * result.objective + model.offset,
        "bound": model.sign * result.bound + model.offset,
        "gap": result.gap,
        "violation": result.violation,
    }
    status = solutions.status_names(saved.solution.status)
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


def _other_faults(model: Model, saved: solutions.Saved) -> list[str]:
    def same(first: Any, second: Any) -> bool:
        return bool(np.all((0 if first is None else first) == (0 if second is None else second)))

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
    x = np.array(whole["x"], float) - (0 if model.shift is None else model.shift)
    objective = model.sign * (np.array(whole["objective"], float) - model.offset)
    problem = jax.tree.map(lambda leaf: np.asarray(leaf, float), model.problem)
    for index in np.ndindex(objective.shape):
        if np.isfinite(objective[index]):
            member: Any = member_of(problem, objective.shape, index)
            yield from whole_point_faults(member, x[index], objective[index])
