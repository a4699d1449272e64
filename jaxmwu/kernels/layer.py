"""Passes the solves of `layer` and `project` to `src/bindings/read_lp.h`.

Arrays are NumPy's, members first. Results arrive as zeros, with their floats in float64.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple, cast

import numpy as np

from jaxmwu.engine.watching import current_watch
from jaxmwu.kernels.calling import DECLINED
from jaxmwu.kernels.linear import FactorBudget, RowBlock, row_block, row_blocks
from jaxmwu.kernels.loading import kernels
from jaxmwu.problems.linear import LinearProblem
from jaxmwu.problems.matrix import Matrix
from jaxmwu.problems.program import LinearProgram

_MIN_SHARED_SOLVE = 3000  # unknowns of all members; fewer are solved before a thread has started


class LayerData(NamedTuple):
    """The input of the kernel for the layer of packing, covering and mixed LPs."""

    pack: RowBlock | None
    cover: RowBlock | None
    c: np.ndarray
    upper: np.ndarray | None
    maximize: bool
    temperature: np.ndarray
    eps: np.ndarray
    max_steps: np.ndarray
    start: np.ndarray | None


class HessianData(NamedTuple):
    """The input of the kernel for that layer's derivative."""

    pack: RowBlock | None
    cover: RowBlock | None
    slope: np.ndarray
    diagonal: np.ndarray
    target: np.ndarray
    tolerance: float
    max_steps: int


class PathData(NamedTuple):
    """The input of the kernels that follow the central path."""

    rows: RowBlock | None  # with their upper limits
    row_lower: np.ndarray
    c: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    maximize: bool
    factor_budget: FactorBudget
    decided: int
    temperature: np.ndarray
    eps: np.ndarray
    max_steps: np.ndarray


class KktData(NamedTuple):
    """The input of the kernel for their derivatives."""

    rows: RowBlock | None  # with their weights
    col_weight: np.ndarray
    force: np.ndarray
    residual: np.ndarray


def smooth(lp: LinearProblem, settings: tuple[Any, ...], found: object) -> None:
    _run("layer", LayerData(*row_blocks(lp), lp.c, lp.upper, lp.maximize, *settings), found)


def solve_with_hessian(lp: LinearProblem, system: tuple[Any, ...], solution: np.ndarray) -> None:
    _run("hessian", HessianData(*row_blocks(lp), *system), solution)


def follow_path(
    kernel: str, lp: LinearProgram, decided: int, settings: tuple[Any, ...], found: Any
) -> None:
    limits = row_block(lp.A, lp.row_upper), lp.row_lower, lp.c, lp.lower, lp.upper
    budget = FactorBudget.of(math.inf)
    _run(kernel, PathData(*limits, lp.maximize, budget, decided, *settings), found)
    if found.status.min() == DECLINED:
        raise factor_too_large(lp.A, budget.bytes)


def factor_too_large(matrix: Matrix, most_bytes: float) -> ValueError:
    rows, cols = matrix.shape[-2:]
    return ValueError(
        f"The layer's factorisation for {rows} rows and {cols} columns needs more than the "
        f"{most_bytes / 2**30:.2g} GiB that it may take here. The layer of a Packing, a Covering "
        "or a Mixed needs none, and nor do spo_plus and fenchel_young."
    )


def solve_kkt(matrix: Matrix, weight: Any, force: Any, residual: Any, found: object) -> None:
    cols = force.shape[1]
    rows = row_block(matrix, weight[:, cols:])
    threads = 1 if force.size + residual.size < _MIN_SHARED_SOLVE else None
    _run("kkt", KktData(rows, weight[:, :cols], force, residual), found, threads=threads)


def _run(*call: object, threads: int | None = None) -> None:
    module, watch = cast(Any, kernels()), current_watch()

    def poll(*_: float) -> bool:
        watch.raise_if_interrupted()
        return False

    module.solve([call], threads or watch.threads(), False, poll)
