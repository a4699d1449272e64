"""Recognising a general LP, or a batch of them with one matrix, as packing, covering or mixed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from jaxmwu.problems.linear import Covering, LinearProblem, Mixed, Packing


@dataclass(frozen=True)
class GeneralLP:
    """Optimise `cost . x` with `row_low <= matrix x <= row_high` and `low <= x <= high`.

    The vectors may have one leading batch axis.
    """

    matrix: Any
    row_low: np.ndarray
    row_high: np.ndarray
    cost: np.ndarray
    low: np.ndarray
    high: np.ndarray
    maximize: bool
    rows: Sequence[str]
    variables: Sequence[str]


class NotPositive(ValueError):
    """An LP that is refused for the row or variable `name`."""

    def __init__(self, name: str, cause: str) -> None:
        super().__init__(cause)
        self.name = name


@dataclass(frozen=True)
class Recognised:
    """The LP's variables are `x + shift`, and its objective is `sign * objective + offset`."""

    problem: LinearProblem
    sign: float
    offset: np.ndarray
    shift: np.ndarray
    rows: Any  # a matrix from the problem's `y` to the LP's multipliers, as it is minimised
    contradictory: np.ndarray  # members that fail by their bounds alone; their problem is arbitrary
    contradiction: NotPositive | None  # the first of them


def times(matrix: Any, vectors: np.ndarray) -> np.ndarray:
    return (matrix @ vectors.T).T


def _anywhere(mask: np.ndarray) -> np.ndarray:
    return np.asarray(np.atleast_2d(mask).any(0))


def _refusal(name: str, cause: str) -> NotPositive:
    return NotPositive(name, f"{cause}, so this is not a packing, covering or mixed LP.")


@np.errstate(invalid="ignore", over="ignore")
def recognise(lp: GeneralLP) -> Recognised:
    """Variables are shifted to start at 0, and rows and the objective negated where needed."""
    shift = np.where(np.isfinite(lp.low), lp.low, 0)
    room = np.maximum(lp.high - shift, 0)
    matrix = sparse.csr_array(lp.matrix @ sparse.diags_array(_anywhere(room != 0) * 1.0))
    matrix.eliminate_zeros()
    up, down = matrix.maximum(0), (-matrix).maximum(0)
    up.eliminate_zeros(), down.eliminate_zeros()
    used = times(lp.matrix, shift)
    row_low, row_high = np.broadcast_arrays(lp.row_low - used, lp.row_high - used)
    has_up, has_down = np.diff(up.indptr) > 0, np.diff(down.indptr) > 0
    vacuous = (times(up, room) <= row_high) & (-times(down, room) >= row_low)
    two_signs = has_up & has_down
    for i in np.flatnonzero(two_signs & _anywhere(~vacuous))[:1]:
        raise _refusal(lp.rows[i], f"row {lp.rows[i]} has both positive and negative entries")
    for j in np.flatnonzero(_anywhere(lp.low == -np.inf))[:1]:
        rows = lp.matrix[:, [j]].nonzero()[0]
        where = f" in row {lp.rows[rows[0]]}" if len(rows) else ""
        raise _refusal(lp.variables[j], f"variable {lp.variables[j]}{where} has no lower bound")
    demand, capacity = np.where(has_down, [-row_high, -row_low], [row_low, row_high])
    capacity[np.abs(capacity) <= 1e-14 * np.abs(used)] = 0  # the shift's rounding

    contradictory, contradiction = np.zeros((), bool), None
    for kind, names, wrong, cause in (
        ("row", lp.rows, (capacity < 0) & ~vacuous, "is exceeded by the lower bounds alone"),
        ("row", lp.rows, _is_empty(lp.row_low, lp.row_high), "has its bounds the wrong way"),
        ("variable", lp.variables, _is_empty(lp.low, lp.high), "has its bounds the wrong way"),
    ):
        contradictory = contradictory | wrong.any(-1)
        for k in np.flatnonzero(_anywhere(wrong))[:1]:
            contradiction = NotPositive(names[k], f"{kind} {names[k]} {cause}.")
    capacity, demand = np.maximum(capacity, 0), np.where(demand < np.inf, np.maximum(demand, 0), 0)
    packs = np.flatnonzero(_anywhere(capacity < np.inf) & (has_up ^ has_down))
    covers = np.flatnonzero(_anywhere(demand > 0) & ~two_signs)
    matrix = abs(matrix)

    gain = np.where(room > 0, lp.cost if lp.maximize else -lp.cost, 0)
    maximize = bool((gain > 0).any()) if len(covers) else True
    if not len(packs) and len(covers) and not ((gain > 0) & (room == np.inf)).any():
        # In a covering LP, a variable that improves the objective is best at its upper bound.
        taken = np.where(gain > 0, room, 0)
        demand = np.maximum(demand - times(matrix, taken), 0)
        shift, room, maximize = shift + taken, np.where(gain > 0, 0, room), False
    signed = len(covers) > 0 and maximize and bool((gain < 0).any())
    # Without packing rows a single LP is then unbounded, whatever its other costs are.
    signed = signed and (len(packs) > 0 or gain.ndim > 1)
    maximize = lp.maximize if signed else maximize
    c, upper = gain if maximize else -gain, None if np.isinf(room).all() else room
    c = c + 0.0 if signed else np.maximum(c, 0)

    def side(rows: np.ndarray, limits: np.ndarray) -> tuple[Any, Any]:
        return (
            (matrix[rows], limits[..., rows])
            if len(rows)
            else (np.zeros((1, matrix.shape[1])), [0.0])
        )

    def to_rows(rows: np.ndarray, sense: float) -> Any:
        entries = sense * np.where(has_down[rows], -1, 1), (rows, np.arange(len(rows)))
        return sparse.csr_array(entries, (len(has_up), max(len(rows), 1)))

    problem: LinearProblem
    if not len(covers):
        problem, rows = Packing(*side(packs, capacity), c, upper), to_rows(packs, -1.0)
    elif not len(packs) and not maximize:
        problem, rows = Covering(*side(covers, demand), c, upper), to_rows(covers, 1.0)
    else:
        problem = Mixed(*side(packs, capacity), *side(covers, demand), c, upper, maximize)
        rows = sparse.hstack([to_rows(packs, -1.0), to_rows(covers, 1.0)])
    sign, offset = 1.0 if maximize == lp.maximize else -1.0, (lp.cost * shift).sum(-1)
    return Recognised(problem, sign, offset, shift, rows, contradictory, contradiction)


def _is_empty(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return ~(low <= high) | (low == np.inf) | (high == -np.inf)
