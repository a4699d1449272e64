"""Rows with one entry, which are bounds by another name. Reading them so keeps many an LP pure."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jaxmwu.problems.general import GeneralLP, times


class SingleEntries:
    """`lp` is the written one with those rows switched off, and its bounds tightened by them."""

    def __init__(self, written: GeneralLP) -> None:
        self.written = self.lp = written
        self.rows = np.flatnonzero((written.matrix != 0).sum(1) == 1)
        if not len(self.rows):
            return
        self.cols = written.matrix[self.rows].nonzero()[1]
        self.entries = written.matrix[self.rows].sum(1)
        ends = [limit[:, self.rows] / self.entries for limit in (written.row_low, written.row_high)]
        self.least, self.most = np.where(self.entries > 0, ends, ends[::-1])
        low, high = written.low.copy(), written.high.copy()
        np.maximum.at(low.T, self.cols, self.least.T)
        np.minimum.at(high.T, self.cols, self.most.T)
        row_low, row_high = written.row_low.copy(), written.row_high.copy()
        row_low[:, self.rows], row_high[:, self.rows] = -np.inf, np.inf
        self.lp = replace(written, low=low, high=high, row_low=row_low, row_high=row_high)

    def with_duals(self, members: np.ndarray, cost: np.ndarray, duals: np.ndarray) -> np.ndarray:
        """A variable's reduced cost goes to the row that sets the bound which it leans on."""
        if not len(self.rows):
            return duals
        reduced = cost - times(self.lp.matrix.T, duals)
        return duals + self._to_rows(members, np.maximum(reduced, 0), np.minimum(reduced, 0))

    def crossings(self, members: np.ndarray) -> np.ndarray:
        """Multipliers of the rows that put a variable's lower bound above its upper one."""
        crossed = 1.0 * (self.lp.low[members] > self.lp.high[members])
        return self._to_rows(members, crossed, -crossed)

    def _to_rows(self, members: np.ndarray, of_low: np.ndarray, of_high: np.ndarray) -> np.ndarray:
        duals = np.zeros((len(members), self.lp.matrix.shape[0]))
        if not len(self.rows):
            return duals
        for rates, implied, tightest, given in (
            (of_low, self.least[members], self.lp.low[members], self.written.low[members]),
            (of_high, self.most[members], self.lp.high[members], self.written.high[members]),
        ):
            sets_it = (implied == tightest[:, self.cols]) & (tightest != given)[:, self.cols]
            member, place = np.nonzero(sets_it)
            _, first = np.unique(member * rates.shape[1] + self.cols[place], return_index=True)
            member, place = member[first], place[first]
            duals[member, self.rows[place]] += rates[member, self.cols[place]] / self.entries[place]
        return duals
