"""Collecting the rows, variables and bounds of an MPS or LP file."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from jaxmwu.io.model import Model
from jaxmwu.io.positive import GeneralLP, NotPositive, recognise
from jaxmwu.io.text import Source

# Both formats write infinity as any number from here on.
_INFINITE = 1e20
OBJECTIVE = -1


class LPFile:
    """Repeated entries add up. Row `OBJECTIVE` holds the costs."""

    def __init__(self, source: Source) -> None:
        self.source, self.maximize, self.offset = source, False, 0.0
        self.variables: dict[str, int] = {}
        self.rows: list[str] = []
        self.limits: list[tuple[float, float]] = []
        self.entries: list[tuple[int, int, float]] = []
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
        *places, values = np.array(self.entries).reshape(-1, 3).T
        rows, cols = np.array(places, np.int32)
        in_matrix = (rows != OBJECTIVE) & (values != 0)
        stored = values[in_matrix], (rows[in_matrix], cols[in_matrix])
        matrix = sparse.csc_array(stored, (len(self.rows), size))
        cost = np.bincount(cols, np.where(rows == OBJECTIVE, values, 0), size)
        low, high = np.zeros(size), np.full(size, np.inf)
        for vector, given in zip((low, high), self.bounds.values(), strict=True):
            vector[list(given)] = list(given.values())
        row_low, row_high = _with_infinities(np.array(self.limits).reshape(-1, 2).T)
        lp = GeneralLP(
            matrix, row_low, row_high, cost, _with_infinities(low), _with_infinities(high),
            self.maximize, self.rows, list(self.variables),
        )  # fmt: skip
        relaxed = ["Integer variables are relaxed."] if self.integers else []
        try:
            found = recognise(lp)
            if found.contradiction is not None:
                raise found.contradiction
        except NotPositive as error:
            raise source.error(source.line_of(error.name), str(error)) from None
        offset, shift = (
            float(self.offset + found.offset),
            found.shift if found.shift.any() else None,
        )
        notes = *self.notes, *relaxed
        return Model(found.problem, list(self.variables), found.sign, offset, shift, notes=notes)


def _with_infinities(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) >= _INFINITE, np.copysign(np.inf, values), values)
