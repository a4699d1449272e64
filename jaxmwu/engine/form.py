"""Defines what the engine asks of a kind of problem.

A `Form` looks at a problem on the host. It splits it into `Field`s, which hold the members'
numbers, and a `Blueprint`, which holds the structure as arrays. Neither names any contents, so a
compiled program depends only on their shapes. The two make a `Task`, on which methods run.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from jax import Array

from jaxmwu.engine.certificate import Certificate
from jaxmwu.engine.padding import Axes
from jaxmwu.linalg.shapes import LaneCount, LaneMask
from jaxmwu.linalg.sizes import Fit

# By name. A start has the names of a solution's arrays, and nothing in it can be trusted.
Arrays = Mapping[str, Array]


class Task:
    """A batch of problems as the methods see it, lanes last, with its certificate."""

    @property
    def maximize(self) -> bool:
        raise NotImplementedError

    def certify(self, proposal: Any) -> Certificate:
        """Repair what a method proposes into a feasible point and a true bound."""
        raise NotImplementedError

    def blank(self) -> Certificate:
        """Build zeros in the shapes of a certificate for one lane."""
        raise NotImplementedError

    def warmed(self) -> tuple[Task, Certificate | None, LaneMask | None]:
        """Certify the user's start as it is, if that is possible, and say where it holds."""
        return self, None, None

    def finish(self, best: Certificate, status: LaneCount) -> tuple[Certificate, LaneCount]:
        """Undo what the task simplified, and add rays and Farkas certificates."""
        return best, status


class Blueprint(Protocol):
    """The structure that all members share, as a pytree that builds a task from their data."""

    def task(self, data: Arrays, start: Arrays | None) -> Task:
        """Build the task from valid fields (members first) and a start (lanes last)."""


class Field(NamedTuple):
    """An array of a problem. Members whose integer fields differ are solved separately."""

    values: Array  # members first
    axes: Axes
    fill: float = 0  # for padding, which must not change the problem
    unbounded: bool = False  # whether it may hold infinity
    signed: bool = False  # whether it may hold negative numbers
    mask: float = 0  # an infinity that it may hold, if it is not unbounded


class Footprint(NamedTuple):
    """The memory and the work that one member takes."""

    floats: int  # about what solving it holds in memory
    lanes: int = 64  # how many step at once on a CPU
    work: float = 150  # about what each float takes on NumPy, in the units of `Meter`


class Form:
    """Presents a problem with one batch axis to the engine: its fields, padding and blueprint."""

    fields: dict[str, Field]
    answer: dict[str, Axes]  # of the arrays in a solution
    footprint: Footprint

    def __init__(self, problem: Any, fit: Fit) -> None:
        self.problem, self.fit = problem, fit

    def blueprint(self) -> Blueprint:
        raise NotImplementedError
