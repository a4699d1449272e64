"""What a reader is asked, and what it gives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from jaxmwu.problems.base import Problem


@dataclass(frozen=True)
class Options:
    """What a file may leave open. `read` documents them."""

    encoding: str | None = None
    problem: str | None = None
    demands: str | None = None
    capacity: float | None = None
    directed: bool | None = None
    connectivity: int | None = None
    decimal: str | None = None


@dataclass(frozen=True)
class Model:
    """A problem, and the way back to the file's terms.

    The file's objective is `sign * objective + offset`, and its variables are `x + shift`.
    """

    problem: Problem
    variables: list[str] | None = None
    sign: float = 1.0
    offset: float = 0.0
    shift: Any = None
    members: list[str] | None = None
    notes: tuple[str, ...] = ()
