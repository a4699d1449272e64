"""Collects the rows, variables and bounds of an MPS or LP file."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from jaxmwu.io.model import Model
from jaxmwu.io.text import Source, listed
from jaxmwu.problems.named import NamedLP, general_lp
from jaxmwu.problems.positive import BothSigns, as_positive
from jaxmwu.problems.program import with_infinities

OBJECTIVE = -1


class LPBuilder:
    """An LP that is being read. Repeated entries add up, and row `OBJECTIVE` holds the costs."""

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
        low, high, names = with_infinities(low), with_infinities(high), list(self.variables)
        if crossed := [names[col] for col in np.flatnonzero(low > high)]:
            self.notes.append(
                f"The upper bound is below the lower one, which is 0 by default: {listed(crossed)}."
            )
        notes = (*self.notes, *(["Integer variables are relaxed."] if self.integers else []))
        problem = general_lp(matrix, row_low, row_high, cost, low, high, self.maximize)
        lp = NamedLP(problem, self.rows, names, float(self.offset))
        with suppress(BothSigns):
            if found := as_positive(problem):
                offset, shift = lp.constant + float(found.offset), found.shift
                terms = found.sign, offset, shift if shift.any() else None
                return Model(found.problem, names, *terms, None, notes, lp, found, rows=self.rows)
        return Model(problem, names, 1.0, lp.constant, notes=notes, original=lp, rows=self.rows)
