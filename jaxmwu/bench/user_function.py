"""Calls the user's own function that a config names as its generator."""

from __future__ import annotations

import inspect
import runpy
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxmwu.io.model import Model
from jaxmwu.io.text import FileError, listed
from jaxmwu.problems.design import NetworkDesign
from jaxmwu.problems.flows import FlowProblem
from jaxmwu.problems.linear import LinearProblem
from jaxmwu.problems.named import NamedLP
from jaxmwu.problems.program import LinearProgram


def file_of(function: str, folder: Path) -> Path:
    file, _, name = function.rpartition(":")
    if not file.endswith(".py") or not name.isidentifier():
        raise ValueError(f'generator.function is {function!r}, but must be like "model.py:make".')
    path = folder / Path(file).expanduser()
    if not path.is_file():
        raise ValueError(f"generator.function: there is no file {path}.")
    return path


def model_from(
    path: Path, function: str, seed: int, batch_size: int | None, arguments: Mapping[str, Any]
) -> Model:
    """Call `function(seed, batch_size, **arguments)`. Without a size, its default or 1 counts."""
    name = function.rpartition(":")[2]
    with _running(path):
        defined = runpy.run_path(str(path))
        if callable(make := defined.get(name)):
            second = list(inspect.signature(make).parameters.values())[1:2]
            has_default = any(parameter.default is not parameter.empty for parameter in second)
            sizes = [] if batch_size is None and has_default else [batch_size or 1]
            made = make(seed, *sizes, **arguments)
    if not callable(make):
        known = listed(key for key, value in defined.items() if inspect.isfunction(value))
        raise FileError(path, None, f"there is no function {name!r}. It has: {known or 'none'}.")
    problem = made.problem if isinstance(made, NamedLP) else made
    if not isinstance(problem, LinearProblem | LinearProgram | FlowProblem | NetworkDesign):
        found = type(made).__name__
        raise FileError(path, None, f"{name} gave a {found}, not an LP, a flow or a design.")
    if len(problem.batch_shape) > 1 or getattr(problem, "function", None):
        cause = "more than one batch axis, or a requirement that is a function"
        raise FileError(path, None, f"{name} gave a problem with {cause}.")
    if isinstance(made, NamedLP):
        return Model(problem, list(made.variables), offset=made.constant, rows=made.rows)
    return Model(problem)


@contextmanager
def _running(path: Path) -> Iterator[None]:
    """Let the file import its neighbours, and report any error with its line there."""
    sys.path.insert(0, folder := str(path.parent.absolute()))
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        cause = f"{type(error).__name__}: {error}"
        raise FileError(path, lines[-1] if lines else None, cause) from error
    finally:
        sys.path.remove(folder)
