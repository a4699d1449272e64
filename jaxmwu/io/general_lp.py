"""Collecting the rows, variables and bounds of an MPS or LP file."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from jaxmwu.io.model import Model
from jaxmwu.io.positive import Recognised, recognise, rows_of_both_signs
from jaxmwu.io.text import Source, listed
from jaxmwu.problems.general import GeneralLP, is_empty, with_infinities
from jaxmwu.problems.program import LinearProgram

OBJECTIVE = -1


class LPFile:
    """Repeated entries add up. Row `OBJECTIVE` holds the costs."""

    def __init__(self, source: Source) -> None:
        self.source, self.maximize, self.offset = source, False, 0.0
        self.variables: dict[str, int] = {}
        self.rows: list[str] = []
        self.limits: Any = []  # the least and the most of each row
        self.entries: Any = []  # a row, a column and a value each
        self.bounds: dict[str, dict[int, float]] = {"lower": {}, "upper": {}}
        self.integers: set[int] = set()
        self.notes: list[str] = []

    def variable(self, name: str) -> int:
        return self.variables.setdefault(name, len(self.variables))

    def model(self) -> Model:
        source, size = self.source, len(self.variables)
        if not size:
            raise source.error(source.last_line, "the file has no variables.")
        source.require_legible([*self.rows, *self.variables])
        *places, values = np.asarray(self.entries).reshape(-1, 3).T
        rows, cols = np.array(places, np.int32)
        in_matrix = (rows != OBJECTIVE) & (values != 0)
        stored = values[in_matrix], (rows[in_matrix], cols[in_matrix])
        matrix = sparse.csr_array(stored, (len(self.rows), size))
        matrix.eliminate_zeros()
        cost = np.bincount(cols, np.where(rows == OBJECTIVE, values, 0), size)
        low, high = np.zeros(size), np.full(size, np.inf)
        for vector, given in zip((low, high), self.bounds.values(), strict=True):
            vector[list(given)] = list(given.values())
        row_low, row_high = with_infinities(np.array(self.limits).reshape(-1, 2).T)
        lp = GeneralLP(
            matrix, row_low, row_high, cost, with_infinities(low), with_infinities(high),
            self.maximize, self.rows, list(self.variables), float(self.offset),
        )  # fmt: skip
        names = list(self.variables)
        if crossed := [names[col] for col in np.flatnonzero(lp.low > lp.high)]:
            self.notes.append(
                f"The upper bound is below the lower one, which is 0 by default: {listed(crossed)}."
            )
        notes = (*self.notes, *(["Integer variables are relaxed."] if self.integers else []))
        found = _as_positive(lp)
        if found is None:
            return Model(_as_program(lp), names, 1.0, lp.offset, notes=notes, written=lp)
        terms = found.sign, float(found.offset), found.shift if found.shift.any() else None
        return Model(found.problem, names, *terms, notes=notes, written=lp)


def _as_positive(lp: GeneralLP) -> Recognised | None:
    """If a packing, covering or mixed LP stands for it."""
    is_crossed = is_empty(np.r_[lp.low, lp.row_low], np.r_[lp.high, lp.row_high]).any()
    if is_crossed or np.isinf(lp.low).any() or len(rows_of_both_signs(lp)):
        return None
    found = recognise(lp)
    return None if found.exceeded.any() else found


def _as_program(lp: GeneralLP) -> LinearProgram:
    """Without any row, it gets an idle one."""
    idle = np.zeros((1, len(lp.cost))), -np.inf, np.inf
    matrix, least, most = (lp.matrix, lp.row_low, lp.row_high) if len(lp.rows) else idle
    return LinearProgram(matrix, least, most, lp.cost, lp.low, lp.high, lp.maximize)
