"""The layer's two solves as `src/layer_door.h` reads them: NumPy arrays, members first."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from jaxmwu.kernels.linear import Side, both_sides
from jaxmwu.kernels.loading import kernels
from jaxmwu.linalg.host import cores
from jaxmwu.problems.linear import LinearProblem


class PosedLayer(NamedTuple):
    pack: Side | None
    cover: Side | None
    c: np.ndarray
    upper: np.ndarray | None
    maximize: bool
    temperature: np.ndarray
    eps: np.ndarray
    max_steps: np.ndarray
    start: np.ndarray | None


class PosedHessian(NamedTuple):
    pack: Side | None
    cover: Side | None
    slope: np.ndarray
    diagonal: np.ndarray
    target: np.ndarray
    tolerance: float
    most_steps: int


def smooth(problem: LinearProblem, settings: tuple[Any, ...], found: object) -> None:
    """Fills `found`, which arrives as zeros, with its floats in float64."""
    module = kernels()
    assert module is not None
    posed = PosedLayer(*both_sides(problem), problem.c, problem.upper, problem.maximize, *settings)
    module.smooth(posed, found, cores())


def solve_with_hessian(
    problem: LinearProblem, system: tuple[Any, ...], solution: np.ndarray
) -> None:
    module = kernels()
    assert module is not None
    module.solve_with_hessian(PosedHessian(*both_sides(problem), *system), solution, cores())
