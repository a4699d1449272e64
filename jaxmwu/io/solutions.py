"""Solutions on disk, as JSON. `docs/file-formats.md` describes the format."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxmwu.io.model import Model
from jaxmwu.io.text import read_source, write_atomically
from jaxmwu.problems.solution import History, Solution, Status

FORMAT, VERSION = "jaxmwu-solution", 1
_FLOATS = ("x", "y", "objective", "bound", "gap", "violation", "eps")


@dataclass(frozen=True)
class Saved:
    """A solution in the problem's terms, with what the file says beside it."""

    solution: Solution
    sign: float
    offset: float
    shift: Any
    extras: dict[str, Any]


def plain(array: Any) -> Any:
    """Nested lists. JSON has no infinity or NaN, so those become strings."""
    array = np.asarray(array)
    if array.dtype.kind != "f" or np.isfinite(array).all():
        return array.tolist()
    return np.where(np.isfinite(array), array.astype(object), array.astype(str)).tolist()


def status_names(status: Any) -> Any:
    return np.array([one.name for one in Status])[np.asarray(status)].tolist()


def in_file_terms(solution: Solution, sign: float, offset: float, shift: Any) -> Solution:
    x, objective, bound = (
        np.asarray(getattr(solution, name), np.float64) for name in ("x", "objective", "bound")
    )
    x = x if shift is None else x + shift
    return replace(solution, x=x, objective=sign * objective + offset, bound=sign * bound + offset)


def save_solution(path: Any, solution: Solution) -> None:
    """Write a solution as JSON, gzipped if the name ends in `.gz`. The write is atomic."""
    if not isinstance(solution, Solution):
        raise ValueError(f"save_solution: expected a Solution, not {type(solution).__name__}.")
    save(path, solution, None, {})


def save(path: Any, solution: Solution, model: Model | None, extras: dict[str, Any]) -> None:
    terms = (1.0, 0.0, None) if model is None else (model.sign, model.offset, model.shift)
    shown = in_file_terms(solution, *terms)
    history = None if solution.history is None else solution.history._asdict()
    document = {
        "format": FORMAT,
        "version": VERSION,
        "precision": np.asarray(solution.eps).dtype.name,
        "status": status_names(solution.status),
        "steps": plain(solution.steps),
        "variables": None if model is None else model.variables,
        **{name: plain(getattr(shown, name)) for name in _FLOATS},
        "details": {name: plain(part) for name, part in solution.details.items()},
        "history": history and {name: plain(part) for name, part in history.items()},
        "file_terms": {
            "sign": terms[0],
            "offset": terms[1],
            "shift": None if terms[2] is None else plain(terms[2]),
        },
        "extras": extras,
    }
    lines = [
        f"{json.dumps(key)}: {json.dumps(part, allow_nan=False)}" for key, part in document.items()
    ]
    write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")


def load_solution(path: Any) -> Solution:
    """A saved solution, in the terms of the problem that `read` gives, with NumPy arrays."""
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
    if document.get("version") != VERSION:
        found = document.get("version")
        raise source.error(
            1, f"its format version is {found}; this jaxmwu reads {VERSION}. Upgrade it."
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
    floats = {name: np.array(document[name], np.float64) for name in _FLOATS}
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
        ),
        details={name: detail(part) for name, part in document["details"].items()},
    )
    shape = solution.status.shape
    for name, part in (*floats.items(), ("steps", solution.steps), *solution.details.items()):
        own = np.shape(part) if name in (*_FLOATS[2:], "steps") else np.shape(part)[: len(shape)]
        if own != shape:
            raise ValueError(f"{name} does not have one entry for each status")
    return Saved(solution, sign, offset, shift, dict(document["extras"]))
