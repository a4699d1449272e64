"""Collecting the rows, variables and bounds of an MPS or LP file."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from jaxmwu.io.model import Model
from jaxmwu.io.positive import (
    NotPositive,
    Recognised,
    is_empty,
    recognise,
    refusal,
    require_one_sign,
)
from jaxmwu.io.text import FileError, Source
from jaxmwu.problems.general import GeneralLP, with_infinities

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
        try:
            require_one_sign(lp)
        except NotPositive as error:
            raise self._placed(error) from None
        found = recognise(lp)
        unfit = _why_unfit(lp, found)
        relaxed = ["Integer variables are relaxed."] if self.integers else []
        return Model(
            found.problem,
            list(self.variables),
            found.sign,
            float(found.offset),
            found.shift if found.shift.any() else None,
            notes=(*self.notes, *relaxed),
            written=lp,
            refusal=unfit and self._placed(unfit),
        )

    def _placed(self, error: NotPositive) -> FileError:
        return self.source.error(self.source.line_of(error.name), str(error))


def _why_unfit(lp: GeneralLP, found: Recognised) -> NotPositive | None:
    """Why the problem that was found does not stand for the LP."""
    for kind, names, wrong, cause in (
        ("variable", lp.variables, is_empty(lp.low, lp.high), "has its bounds the wrong way"),
        ("row", lp.rows, is_empty(lp.row_low, lp.row_high), "has its bounds the wrong way"),
    ):
        for k in np.flatnonzero(wrong)[:1]:
            return NotPositive(names[k], f"{kind} {names[k]} {cause}.")
    for j in np.flatnonzero(lp.low == -np.inf)[:1]:
        rows = lp.matrix[:, [j]].nonzero()[0]
        where = f" in row {lp.rows[rows[0]]}" if len(rows) else ""
        return refusal(lp.variables[j], f"variable {lp.variables[j]}{where} has no lower bound")
    for i in np.flatnonzero(found.exceeded)[:1]:
        return NotPositive(lp.rows[i], f"row {lp.rows[i]} is exceeded by the lower bounds alone.")
    return None
