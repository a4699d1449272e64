"""Passes the layer's two solves to `src/bindings/read_lp.h`: NumPy arrays, members first."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from jaxmwu.kernels.linear import RowBlock, row_blocks
from jaxmwu.kernels.loading import kernels
from jaxmwu.linalg.host import cores
from jaxmwu.problems.linear import LinearProblem


class LayerData(NamedTuple):  # the input of the layer's kernel
    pack: RowBlock | None
    cover: RowBlock | None
    c: np.ndarray
    upper: np.ndarray | None
    maximize: bool
    temperature: np.ndarray
    eps: np.ndarray
    max_steps: np.ndarray
    start: np.ndarray | None


class HessianData(NamedTuple):  # the input of the Hessian's kernel
    pack: RowBlock | None
    cover: RowBlock | None
    slope: np.ndarray
    diagonal: np.ndarray
    target: np.ndarray
    tolerance: float
    max_steps: int


def smooth(lp: LinearProblem, settings: tuple[Any, ...], found: object) -> None:
    """Solve the smoothed LPs into `found`, which arrives as zeros with its floats in float64."""
    _run("layer", LayerData(*row_blocks(lp), lp.c, lp.upper, lp.maximize, *settings), found)


def solve_with_hessian(lp: LinearProblem, system: tuple[Any, ...], solution: np.ndarray) -> None:
    _run("hessian", HessianData(*row_blocks(lp), *system), solution)


def _run(*call: object) -> None:
    module: Any = kernels()
    module.solve([call], cores(), False, lambda *_: False)
