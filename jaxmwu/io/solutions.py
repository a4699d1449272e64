"""Saves and loads solutions as JSON. `docs/file-formats.md` describes the format."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxmwu.io.model import Model
from jaxmwu.io.text import FilePath, read_source, write_atomically
from jaxmwu.linalg.shapes import AnyArray
from jaxmwu.problems.solution import History, Solution, Status

FORMAT, VERSION = "jaxmwu-solution", 2
_FLOATS = ("x", "y", "objective", "bound", "gap", "violation", "eps")
_FIGURES = ("objective", "bound", "gap", "violation")


@dataclass(frozen=True)
class Saved:
    """A solution in the problem's terms, with what the file says beside it."""

    solution: Solution
    sign: float
    offset: float
    shift: np.ndarray | None
    extras: dict[str, Any]
    answer: Solution | None  # of the file's original LP


def plain(array: AnyArray) -> Any:
    """Convert to nested lists. JSON has no infinity or NaN, so those become strings."""
    array = np.asarray(array)
    if array.dtype.kind != "f" or np.isfinite(array).all():
        return array.tolist()
    return np.where(np.isfinite(array), array.astype(object), array.astype(str)).tolist()


def status_names(status: ArrayLike) -> np.ndarray:
    return np.array([one.name for one in Status])[np.asarray(status)].tolist()


def in_file_terms(
    model: Model, solution: Solution | None, answer: Solution | None = None
) -> Solution:
    """Translate a solution to the file's terms, or take the figures of the original LP's."""
    if answer is None:
        assert solution is not None
        objective, bound = (
            model.sign * np.asarray(part, np.float64) + model.offset
            for part in (solution.objective, solution.bound)
        )
        return replace(solution, x=model.file_x(solution.x), objective=objective, bound=bound)
    figures = {name: getattr(answer, name) for name in ("status", "steps", *_FIGURES)}
    if solution is None:
        return answer
    x = np.array(model.file_x(solution.x))
    x[..., : answer.x.size] = answer.x
    return replace(solution, x=x, **figures)


def save_solution(path: FilePath, solution: Solution) -> None:
    """Write a solution as JSON, gzipped if the name ends in `.gz`. The write is atomic."""
    if not isinstance(solution, Solution):
        raise ValueError(f"save_solution: expected a Solution, not {type(solution).__name__}.")
    save(path, solution, None, {})


def save(
    path: Any,
    solution: Solution,
    model: Model | None,
    extras: dict[str, Any],
    answer: Solution | None = None,
) -> None:
    terms = (1.0, 0.0, None) if model is None else (model.sign, model.offset, model.shift)
    shown = solution if model is None else in_file_terms(model, solution, answer)
    written = as_read = None
    if answer is not None and model is not None and model.original is not None:
        rows = list(model.original.rows)
        written = {"rows": rows, "duals": plain(answer.y[: len(rows)])}
        written |= {name: plain(answer.details[name]) for name in ("ray", "dual_residual")}
        as_read = {name: plain(getattr(solution, name)) for name in ("steps", "x", *_FIGURES)}
        as_read["status"] = status_names(solution.status)
    history = None if solution.history is None else solution.history.records
    document = {
        "format": FORMAT,
        "version": VERSION,
        "precision": np.asarray(solution.eps).dtype.name,
        "status": status_names(shown.status),
        "steps": plain(shown.steps),
        "variables": None if model is None else model.variables,
        **{name: plain(getattr(shown, name)) for name in _FLOATS},
        "details": {name: plain(part) for name, part in solution.details.items()},
        "history": history and {name: plain(part) for name, part in history.items()},
        "file_terms": {
            "sign": terms[0],
            "offset": terms[1],
            "shift": None if terms[2] is None else plain(terms[2]),
        },
        "written": written,
        "as_read": as_read,
        "extras": extras,
    }
    lines = [
        f"{json.dumps(key)}: {json.dumps(part, allow_nan=False)}" for key, part in document.items()
    ]
    write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")


def load_solution(path: Any) -> Solution:
    """Load a saved solution, in the terms of the problem that `read` gives, with NumPy arrays."""
    return load(path).solution


def load(path: Path | str) -> Saved:
    source = read_source(path)
    try:
        document = json.loads(source.text)
    except (json.JSONDecodeError, RecursionError) as error:
        line = getattr(error, "lineno", 1)
        raise source.error(line, f"this is not a saved solution: {error}.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise source.error(1, "this is not a solution saved by jaxmwu.")
    if document.get("version") not in range(1, VERSION + 1):
        found = document.get("version")
        raise source.error(
            1, f"its format version is {found}; this jaxmwu reads up to {VERSION}. Upgrade it."
        )
    try:
        return _from_document(document)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise source.error(None, f"the solution is damaged: {cause}.") from None


def _from_document(document: dict[str, Any]) -> Saved:
    dtype = {"float32": np.float32, "float64": np.float64}[document["precision"]]
    sign, offset = (float(document["file_terms"][name]) for name in ("sign", "offset"))
    shift = document["file_terms"]["shift"]
    shift = None if shift is None else np.array(shift, np.float64)
    answer = None if document.get("written") is None else _answer_in(document)
    document = document | (document.get("as_read") or {})
    floats = {name: np.array(document[name], np.float64) for name in _FLOATS}
    if answer is None:
        floats["x"] = floats["x"] if shift is None else floats["x"] - shift
        floats |= {name: (floats[name] - offset) * sign for name in ("objective", "bound")}

    def detail(part: Any) -> np.ndarray:
        return np.array(part, bool if np.array(part).dtype == bool else dtype)

    history = document["history"]
    solution = Solution(
        **{name: np.asarray(part, dtype) for name, part in floats.items()},
        status=np.vectorize(lambda name: Status[name], [np.int32])(document["status"]),
        steps=np.array(document["steps"], np.int32),
        history=history
        and History(
            np.array(history["steps"], np.int32),
            detail(history["objective"]),
            detail(history["bound"]),
            detail(history["gap"]) if "gap" in history else None,
        ),
        details={name: detail(part) for name, part in document["details"].items()},
    )
    shape = solution.status.shape
    for name, part in (*floats.items(), ("steps", solution.steps), *solution.details.items()):
        batch_axes = (
            np.shape(part) if name in (*_FLOATS[2:], "steps") else np.shape(part)[: len(shape)]
        )
        if batch_axes != shape:
            raise ValueError(f"{name} does not have one entry for each status")
    return Saved(solution, sign, offset, shift, dict(document["extras"]), answer)


def _answer_in(document: dict[str, Any]) -> Solution:
    duals, ray = (np.array(document["written"][name], np.float64) for name in ("duals", "ray"))
    figures: Any = {name: np.array(document[name], np.float64) for name in (*_FIGURES, "eps")}
    x, unknown = np.array(document["x"], np.float64), 0 if np.isfinite(figures["bound"]) else np.inf
    residual = np.array(document["written"].get("dual_residual", unknown), np.float64)
    return Solution(
        x[0, : ray.size] if x.ndim == 2 else x,  # a flow has one source, and may have more edges
        duals if duals.size else np.zeros(1),
        **figures,
        status=np.array(Status[document["status"]]),
        steps=np.array(document["steps"], np.int32),
        details={"ray": ray, "dual_residual": residual},
    )
