"""Recognising a general LP as packing, covering or mixed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from jaxmwu.io.model import Model
from jaxmwu.problems.linear import Covering, Mixed, Packing


@dataclass(frozen=True)
class GeneralLP:
    """Optimise `cost . x + offset` with `row_low <= matrix x <= row_high`, `low <= x <= high`."""

    matrix: Any
    row_low: np.ndarray
    row_high: np.ndarray
    cost: np.ndarray
    low: np.ndarray
    high: np.ndarray
    offset: float
    maximize: bool
    rows: list[str]
    variables: list[str]


class NotPositive(ValueError):
    """An LP that is refused for the row or variable `name`."""

    def __init__(self, name: str, cause: str) -> None:
        super().__init__(cause)
        self.name = name


def recognise(lp: GeneralLP, notes: tuple[str, ...]) -> Model:
    """Variables are shifted to start at 0, and rows and the objective negated where needed."""

    def refuse(name: str, cause: str) -> Exception:
        return NotPositive(name, f"{cause}, so this is not a packing, covering or mixed LP.")

    for kind, names, low, high in (
        ("variable", lp.variables, lp.low, lp.high),
        ("row", lp.rows, lp.row_low, lp.row_high),
    ):
        for k in np.flatnonzero(~(low <= high) | (low == np.inf) | (high == -np.inf))[:1]:
            raise NotPositive(names[k], f"{kind} {names[k]} has its bounds the wrong way.")
    shift = np.where(np.isfinite(lp.low), lp.low, 0)
    room = lp.high - shift
    matrix = sparse.csr_array(lp.matrix @ sparse.diags_array((room != 0) * 1.0))
    matrix.eliminate_zeros()
    up, down = matrix.maximum(0), (-matrix).maximum(0)
    up.eliminate_zeros(), down.eliminate_zeros()
    used = lp.matrix @ shift
    row_low, row_high = lp.row_low - used, lp.row_high - used
    has_up, has_down = np.diff(up.indptr) > 0, np.diff(down.indptr) > 0
    vacuous = (up @ room <= row_high) & (-(down @ room) >= row_low)
    for i in np.flatnonzero(has_up & has_down & ~vacuous)[:1]:
        raise refuse(lp.rows[i], f"row {lp.rows[i]} has both positive and negative entries")
    for j in np.flatnonzero(np.isinf(lp.low))[:1]:
        rows = lp.matrix[:, [j]].nonzero()[0]
        where = f" in row {lp.rows[rows[0]]}" if len(rows) else ""
        raise refuse(lp.variables[j], f"variable {lp.variables[j]}{where} has no lower bound")
    demand, capacity = np.where(has_down, [-row_high, -row_low], [row_low, row_high])
    capacity[np.abs(capacity) <= 1e-14 * np.abs(used)] = 0  # the shift's rounding
    for i in np.flatnonzero((capacity < 0) & ~vacuous)[:1]:
        raise refuse(lp.rows[i], f"row {lp.rows[i]} is exceeded by the lower bounds alone")
    two_signs = has_up & has_down
    packs = np.flatnonzero((capacity < np.inf) & (has_up ^ has_down))
    covers = np.flatnonzero((demand > 0) & ~two_signs)
    matrix = abs(matrix)

    gain = np.where(room > 0, lp.cost if lp.maximize else -lp.cost, 0)
    if len(packs) and len(covers) and (gain > 0).any() and (gain < 0).any():
        first, second = (lp.variables[index] for index in (gain.argmax(), gain.argmin()))
        raise refuse(first, f"the objective row has both signs (on {first} and {second})")
    maximize = bool((gain > 0).any()) if len(covers) else True
    if not len(packs) and len(covers) and np.isfinite(room[gain > 0]).all():
        # In a covering LP, a variable that improves the objective is best at its upper bound.
        taken = np.where(gain > 0, room, 0)
        demand = np.maximum(demand - matrix @ taken, 0)
        shift, room, maximize = shift + taken, np.where(gain > 0, 0, room), False
    c, upper = np.maximum(gain if maximize else -gain, 0), None if np.isinf(room).all() else room

    def side(rows: np.ndarray, limits: np.ndarray) -> tuple[Any, Any]:
        return (matrix[rows], limits[rows]) if len(rows) else (np.zeros((1, len(c))), [0.0])

    problem: Packing | Covering | Mixed
    if not len(covers):
        problem = Packing(*side(packs, capacity), c, upper)
    elif not len(packs) and not maximize:
        problem = Covering(*side(covers, demand), c, upper)
    else:
        problem = Mixed(*side(packs, capacity), *side(covers, demand), c, upper, maximize)
    sign = 1.0 if maximize == lp.maximize else -1.0
    offset = float(lp.offset + lp.cost @ shift)
    return Model(problem, lp.variables, sign, offset, shift if shift.any() else None, notes=notes)
