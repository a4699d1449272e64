"""Recognises a `LinearProgram` whose rows each have one sign as a packing, covering or mixed LP.

Its fields may have one batch axis. A sparse matrix must be shared.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import sparse

from jaxmwu.problems.linear import Covering, LinearProblem, Mixed, Packing
from jaxmwu.problems.matrix import host_matrix, host_times
from jaxmwu.problems.program import LIMITS, LinearProgram, is_empty, with_infinities


class RowMap(NamedTuple):
    """The general LP's rows that became packing rows, or covering rows. If none, one is idle."""

    rows: np.ndarray
    sign: np.ndarray  # from the positive LP's duals to the general LP's


class Positive(NamedTuple):
    """A recognised LP. The original has variables `x + shift` and value `sign * value + offset`."""

    problem: LinearProblem
    sign: float
    offset: np.ndarray
    shift: np.ndarray
    row_maps: tuple[RowMap, ...]
    general_rows: int

    def to_general(self, x: Any, y: Any) -> dict[str, Any]:
        duals, first = np.zeros((*y.shape[:-1], self.general_rows)), 0
        for rows, sign in self.row_maps:
            duals[..., rows] += sign * y[..., first : first + len(rows)]
            first += max(len(rows), 1)
        return {"x": x + self.shift if self.shift.any() else x, "y": duals}

    def from_general(self, x: Any, y: Any) -> dict[str, Any]:
        idle = np.zeros((*y.shape[:-1], 1))
        parts = [sign * y[..., rows] if len(rows) else idle for rows, sign in self.row_maps]
        return {"x": x - self.shift, "y": np.maximum(np.concatenate(parts, -1), 0)}


class BothSigns(Exception):
    """Raised for a row that can bind and has entries of both signs. Its argument is the row."""


@np.errstate(invalid="ignore", over="ignore")
def as_positive(lp: LinearProgram) -> Positive | None:
    """Shift the variables to start at 0, and negate rows and the objective where needed.

    Returns None if a lower bound is missing or the limits plainly cannot hold. Raises `BothSigns`.
    """
    is_shared = lp.A.shape[:-2] == (1,)
    given = host_matrix(jax.tree.map(lambda leaf: leaf[0], lp.A) if is_shared else lp.A)
    row_low, row_high, low, high = (
        with_infinities(np.asarray(getattr(lp, n), float)) for n in LIMITS
    )
    matrix = _only_columns(given, _in_any_member(high > low))
    has_up, has_down = (
        _in_any_member((entries).sum(-1) > 0) for entries in (matrix > 0, matrix < 0)
    )
    _require_one_sign(given, np.flatnonzero(has_up & has_down), row_low, row_high, low, high)
    if is_empty(low, high).any() or is_empty(row_low, row_high).any() or np.isinf(low).any():
        return None

    shift, room, two_signs = low, high - low, has_up & has_down
    used, rounding = host_times(given, shift), 1e-14 * host_times(abs(given), np.abs(shift))
    demand, capacity = (
        np.where(np.abs(limits) <= rounding, 0, limits)
        for limits in (
            np.where(has_down, used - row_high, row_low - used),
            np.where(has_down, used - row_low, row_high - used),
        )
    )
    if ((capacity < 0) & ~two_signs).any():
        return None
    capacity, demand, matrix = np.maximum(capacity, 0), np.maximum(demand, 0), abs(matrix)
    packs = np.flatnonzero(_in_any_member(capacity < np.inf) & (has_up ^ has_down))
    covers = np.flatnonzero(_in_any_member(demand > 0) & ~two_signs)

    gain = (lp.c if lp.maximize else -lp.c) * (room > 0)
    maximize = bool(gain.max() > 0) if len(covers) else True
    if maximize and len(covers) and not len(packs) and not ((gain > 0) & (room == np.inf)).any():
        # In a covering LP, a variable that improves the objective is best at its upper bound.
        demand = np.maximum(demand - host_times(matrix, np.where(gain > 0, room, 0)), 0)
        shift, room = np.where(gain > 0, high, shift), np.where(gain > 0, 0, room)
        gain, maximize = np.minimum(gain, 0), False
    if len(covers) and maximize and (gain < 0).any() and (len(packs) or gain.ndim > 1):
        maximize = lp.maximize
    c, upper = (gain + 0.0 if maximize else 0.0 - gain), None if np.isinf(room).all() else room

    def side(rows: np.ndarray, limits: np.ndarray) -> tuple[Any, Any]:
        if not len(rows):
            return np.zeros((1, matrix.shape[-1])), [0.0]
        return matrix[:, rows] if matrix.ndim > 2 else matrix[rows], limits[..., rows]

    problem: LinearProblem
    slope = np.where(has_down == lp.maximize, 1.0, -1.0)  # of a covering row's dual
    maps: tuple[RowMap, ...] = RowMap(packs, -slope[packs]), RowMap(covers, slope[covers])
    if not len(covers):
        problem, maps = Packing(*side(packs, capacity), c, upper), maps[:1]
    elif not len(packs) and not maximize:
        problem, maps = Covering(*side(covers, demand), c, upper), maps[1:]
    else:
        problem = Mixed(*side(packs, capacity), *side(covers, demand), c, upper, maximize)
    sign = 1.0 if maximize == lp.maximize else -1.0
    return Positive(problem, sign, np.vecdot(lp.c, shift), shift, maps, len(slope))


def _in_any_member(mask: np.ndarray) -> np.ndarray:
    return np.asarray(mask.any(0)) if mask.ndim > 1 else mask


def _only_columns(matrix: Any, kept: np.ndarray) -> Any:
    if kept.all() or isinstance(matrix, np.ndarray):
        return matrix if kept.all() else matrix * kept
    matrix = sparse.csr_array(matrix @ sparse.diags_array(kept * 1.0))
    matrix.eliminate_zeros()
    return matrix


def _require_one_sign(matrix: Any, rows: np.ndarray, *limits: np.ndarray) -> None:
    """Refuse rows with entries of both signs, unless the bounds alone make them hold."""
    row_low, row_high, low, high = limits
    if matrix.ndim > 2 and len(rows):
        raise BothSigns(rows[0])
    for tried in (rows[:1], rows) if len(rows) else ():  # the first one mostly decides
        part = sparse.csr_array(matrix[tried])
        # In older SciPy, these two would share their indices.
        up, down = part.maximum(0).copy(), part.minimum(0).copy()
        up.eliminate_zeros(), down.eliminate_zeros()
        most, least = (
            host_times(up, a) + host_times(down, b) for a, b in ((high, low), (low, high))
        )
        holds = (most <= row_high[..., tried]) & (least >= row_low[..., tried])
        for row in tried[_in_any_member(~holds)]:
            raise BothSigns(row)
