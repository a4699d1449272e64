"""Recognising a general LP, or a batch of them with one matrix, as packing, covering or mixed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxmwu.problems.general import GeneralLP, times
from jaxmwu.problems.linear import Covering, LinearProblem, Mixed, Packing


class Side(NamedTuple):
    """The LP's rows that became the problem's rows of one kind. Without any, it has an idle one."""

    rows: np.ndarray
    sign: np.ndarray  # from the problem's multipliers to the LP's, as it is minimised


@dataclass(frozen=True)
class Recognised:
    """The LP's variables are `x + shift`, and its objective is `sign * objective + offset`."""

    problem: LinearProblem
    sign: float
    offset: np.ndarray
    shift: np.ndarray
    sides: tuple[Side, ...]
    # Multipliers of the rows that the lower bounds alone exceed. The problem leaves that out.
    exceeded: np.ndarray

    def duals_of(self, y: np.ndarray) -> np.ndarray:
        duals, first = np.zeros((*y.shape[:-1], self.exceeded.shape[-1])), 0
        for rows, sign in self.sides:
            duals[..., rows] += sign * y[..., first : first + len(rows)]
            first += max(len(rows), 1)
        return duals

    def y_of(self, duals: np.ndarray) -> np.ndarray:
        idle = np.zeros((*duals.shape[:-1], 1))
        parts = [sign * duals[..., rows] if len(rows) else idle for rows, sign in self.sides]
        return np.maximum(np.concatenate(parts, -1), 0)


def anywhere(mask: np.ndarray) -> np.ndarray:
    """In any member."""
    return np.asarray(mask.any(0)) if mask.ndim > 1 else mask


def _movable_columns(lp: GeneralLP) -> np.ndarray:
    movable = anywhere(lp.high > lp.low)
    if movable.all():
        return lp.matrix
    if isinstance(lp.matrix, np.ndarray):
        return lp.matrix * movable
    matrix = sparse.csr_array(lp.matrix @ sparse.diags_array(movable * 1.0))
    matrix.eliminate_zeros()
    return matrix


def _signs(matrix: sparse.sparray) -> tuple[np.ndarray, np.ndarray]:
    """Which rows have a positive entry, and which a negative one."""
    if isinstance(matrix, np.ndarray):
        return np.asarray((matrix > 0).any(1)), np.asarray((matrix < 0).any(1))
    up, down = (np.r_[0, np.cumsum(sign * matrix.data > 0)] for sign in (1, -1))
    return np.diff(up[matrix.indptr]) > 0, np.diff(down[matrix.indptr]) > 0


def rows_of_both_signs(lp: GeneralLP) -> np.ndarray:
    """Without those that the bounds alone make hold."""
    rows = np.flatnonzero(np.logical_and(*_signs(_movable_columns(lp))))
    if not len(rows):
        return rows
    matrix = sparse.csr_array(lp.matrix[rows])
    up, down = matrix.maximum(0), matrix.minimum(0)
    up.eliminate_zeros(), down.eliminate_zeros()
    with np.errstate(invalid="ignore"):
        holds = (times(up, lp.high) + times(down, lp.low) <= lp.row_high[..., rows]) & (
            times(up, lp.low) + times(down, lp.high) >= lp.row_low[..., rows]
        )
    return rows[anywhere(~holds)]


@np.errstate(invalid="ignore", over="ignore")
def recognise(lp: GeneralLP) -> Recognised:
    """Variables are shifted to start at 0, and rows and the objective negated where needed.

    The LP must have no `rows_of_both_signs`. A variable without a lower bound starts at 0.
    """
    shift = np.where(np.isfinite(lp.low), lp.low, 0)
    room, matrix = np.maximum(lp.high - shift, 0), _movable_columns(lp)
    used = times(lp.matrix, shift)
    row_low, row_high = lp.row_low - used, lp.row_high - used
    has_up, has_down = _signs(matrix)
    two_signs, row_sign = has_up & has_down, np.where(has_down, -1.0, 1.0)
    demand, capacity = np.where(has_down, [-row_high, -row_low], [row_low, row_high])
    rounding = 1e-14 * times(abs(lp.matrix), np.abs(shift))
    demand, capacity = (
        np.where(np.abs(limits) <= rounding, 0, limits) for limits in (demand, capacity)
    )
    exceeded = np.where((capacity < 0) & ~two_signs, -row_sign, 0)
    capacity, demand = np.maximum(capacity, 0), np.where(demand < np.inf, np.maximum(demand, 0), 0)
    packs = np.flatnonzero(anywhere(capacity < np.inf) & (has_up ^ has_down))
    covers = np.flatnonzero(anywhere(demand > 0) & ~two_signs)
    matrix = abs(matrix)

    gain = np.where(room > 0, lp.cost if lp.maximize else -lp.cost, 0)
    maximize = bool((gain > 0).any()) if len(covers) else True
    if not len(packs) and len(covers) and not ((gain > 0) & (room == np.inf)).any():
        # In a covering LP, a variable that improves the objective is best at its upper bound.
        taken = np.where(gain > 0, room, 0)
        demand = np.maximum(demand - times(matrix, taken), 0)
        shift, room = np.where(gain > 0, lp.high, shift), np.where(gain > 0, 0, room)
        gain, maximize = np.minimum(gain, 0), False
    if len(covers) and maximize and (gain < 0).any() and (len(packs) or gain.ndim > 1):
        maximize = lp.maximize
    c, upper = (gain if maximize else -gain) + 0.0, None if np.isinf(room).all() else room

    def side(rows: np.ndarray, limits: np.ndarray) -> tuple[Any, Any]:
        if len(rows):
            return matrix[rows], limits[..., rows]
        return np.zeros((1, matrix.shape[1])), [0.0]

    problem: LinearProblem
    sides: tuple[Side, ...] = Side(packs, -row_sign[packs]), Side(covers, row_sign[covers])
    if not len(covers):
        problem, sides = Packing(*side(packs, capacity), c, upper), sides[:1]
    elif not len(packs) and not maximize:
        problem, sides = Covering(*side(covers, demand), c, upper), sides[1:]
    else:
        problem = Mixed(*side(packs, capacity), *side(covers, demand), c, upper, maximize)
    sign = 1.0 if maximize == lp.maximize else -1.0
    offset = lp.offset + (lp.cost * shift).sum(-1)
    return Recognised(problem, sign, offset, shift, sides, exceeded)
