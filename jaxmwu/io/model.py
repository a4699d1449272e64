"""Defines what a reader is asked, and what it returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from jaxmwu.problems.base import Problem
from jaxmwu.problems.named import NamedLP
from jaxmwu.problems.positive import Positive


@dataclass(frozen=True)
class Options:
    """The options of `read`, for what a file may leave open."""

    encoding: str | None = None
    problem: str | None = None
    demands: str | None = None
    capacity: float | None = None
    directed: bool | None = None
    connectivity: int | None = None
    decimal: str | None = None
    duplex: bool | None = None


@dataclass(frozen=True)
class Model:
    """A problem, and the way back to the file's terms.

    The file's objective is `sign * objective + offset`, and its variables are `x + shift`, or
    `shift - x` where they are `reversed`. `original` is the file's LP, if it has one.
    """

    problem: Problem
    variables: list[str] | None = None
    sign: float = 1.0
    offset: float = 0.0
    shift: np.ndarray | None = None
    members: list[str] | None = None
    notes: tuple[str, ...] = ()
    original: NamedLP | None = None
    positive: Positive | None = None  # if `problem` is the original LP, recognised
    reversed: np.ndarray | None = None
    rows: Sequence[str] | None = None  # the file's names for its rows
    link_ids: Sequence[str | None] | None = None  # the file's name for the link of each edge

    def file_x(self, x: ArrayLike) -> np.ndarray:
        x = np.asarray(x, np.float64)
        x = x if self.reversed is None else np.where(self.reversed, -x, x)
        return x if self.shift is None else x + self.shift
