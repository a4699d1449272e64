"""Passes explicit LPs to `src/bindings/read_lp.h`: NumPy arrays without a copy, members first."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from jaxmwu.engine.chunks import Request
from jaxmwu.linalg.host import cores, memory_bytes
from jaxmwu.problems.linear import LinearProblem, sides
from jaxmwu.problems.matrix import SparseMatrix
from jaxmwu.problems.program import LinearProgram
from jaxmwu.problems.solution import Solution

_MEMORY_SHARE = 0.25


class RowBlock(NamedTuple):
    """The packing rows or the covering rows. Without `rows` and `cols`, `values` is dense."""

    values: np.ndarray
    limits: np.ndarray
    rows: np.ndarray | None = None
    cols: np.ndarray | None = None


class PositiveData(NamedTuple):  # the input of the coordinate kernel
    pack: RowBlock | None
    cover: RowBlock | None
    c: np.ndarray | None
    upper: np.ndarray | None
    maximize: bool
    eps: np.ndarray
    max_steps: np.ndarray
    start_x: np.ndarray | None
    start_y: np.ndarray | None


class FactorBudget(NamedTuple):
    """What the interior point's factorisation may take: on each thread, and for each member."""

    bytes: float
    flops: float

    @staticmethod
    def of(flops: float) -> FactorBudget:
        return FactorBudget(_MEMORY_SHARE * memory_bytes() / cores(), flops)


class GeneralData(NamedTuple):  # the input of the interior-point and certificate kernels
    rows: RowBlock | None  # with their upper limits
    row_lower: np.ndarray
    c: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    maximize: bool
    eps: np.ndarray
    max_steps: np.ndarray
    start_x: np.ndarray | None
    start_y: np.ndarray | None
    factor_budget: FactorBudget


def kernel_call(request: Request, solution: Solution) -> tuple[str, Any, Solution]:
    """Choose the kernel and its data. Without a factor budget, a start is only certified."""
    lp, (eps, max_steps), start = request.problem, request.criteria, request.start or {}
    rest: Any = lp.upper, lp.maximize, eps, max_steps, start.get("x"), start.get("y")
    if not isinstance(lp, LinearProgram):
        return "coordinate", PositiveData(*row_blocks(lp), lp.c, *rest), solution
    budget, rows = request.factor_budget, row_block(lp.A, lp.row_upper)
    rest += (budget or FactorBudget(0, 0),)
    data = GeneralData(rows, lp.row_lower, lp.c, lp.lower, *rest)
    return "interior_point" if budget else "certificate", data, solution


def row_blocks(problem: LinearProblem) -> tuple[RowBlock | None, RowBlock | None]:
    pack, capacity, cover, demand = sides(problem)
    return row_block(pack, capacity), row_block(cover, demand)


def row_block(matrix: Any, limits: np.ndarray) -> RowBlock | None:
    if not isinstance(matrix, SparseMatrix):
        return None if matrix is None else RowBlock(matrix, limits)
    if matrix.pattern is None:
        return RowBlock(matrix.data, limits, matrix.places[..., 0], matrix.places[..., 1])
    return RowBlock(matrix.data, limits, matrix.pattern.rows[None], matrix.pattern.cols[None])
