"""Searches for integer solutions by iterated greedy, in an install without the kernels.

Many tries run side by side, in lanes. Each round takes some units out of the best points, and fills
them up again by scores that come from the LP's duals, with noise. In one sweep every column moves
that has the best score in all of its rows, so sweeps are few.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import jax
import numpy as np
from scipy import sparse

from jaxmwu.checks.linear import plain_matrix
from jaxmwu.checks.verify import member_of
from jaxmwu.linalg.arrays import on_numpy
from jaxmwu.linalg.dense import DenseOperator
from jaxmwu.linalg.operator import Operator
from jaxmwu.linalg.ops import divide
from jaxmwu.linalg.pattern import Pattern
from jaxmwu.linalg.sizes import Fit
from jaxmwu.linalg.sparse import SparseOperator

_TRIES, _PARENTS = 32, 4
# Beside the columns in use, this many for each row take part, by how nearly they break even.
_COLUMNS_FOR_A_ROW, _MIN_COLUMNS = 2, 40
_NOISE = 0.15
# Rows hold to this share, which forgives only the rounding of decimal data.
_SLACK = 1e-9
# Larger amounts are not exact integers in float64 any more.
_LARGEST = 2.0**53


def integer_points(
    problem: Any, x: np.ndarray, y: np.ndarray, rounds: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Search each member of a flat batch for its `rounds`. Gives the points, and which have one."""
    problem, x, y = jax.tree.map(
        lambda leaf: leaf.astype(np.float64) if leaf.dtype.kind == "f" else leaf, (problem, x, y)
    )
    points, is_found = np.zeros(x.shape), np.zeros(len(x), bool)
    for index in np.flatnonzero(rounds).tolist():
        lp: Any = member_of(problem, (len(x),), (index,))
        matrix, random = (
            sparse.csc_array(plain_matrix(lp.A, len(lp.c))),
            np.random.default_rng(seed),
        )
        found = _best_point(lp, matrix, x[index], y[index], rounds[index], random)
        if found is not None:
            points[index], is_found[index] = found, True
    return points, is_found


def _best_point(
    lp: Any,
    matrix: sparse.csc_array,
    x: np.ndarray,
    y: np.ndarray,
    rounds: int,
    random: np.random.Generator,
) -> np.ndarray | None:
    """Search from a feasible `x` and its duals `y`. None if no integer solution was found."""
    if x.max() >= _LARGEST:
        return None
    upper = np.full(len(x), np.inf) if lp.upper is None else lp.upper
    with on_numpy():
        At_y = matrix.T @ y
        appeal = divide(lp.c, At_y, np.inf) if lp.maximize else divide(At_y, lp.c, np.inf)
        useful = (upper > 0) & (lp.c > 0 if lp.maximize else np.diff(matrix.indptr) > 0)
        order = np.argsort(-np.where(useful & (x < 0.01), appeal, -1), kind="stable")
        kept = order[: max(_COLUMNS_FOR_A_ROW * len(y), _MIN_COLUMNS)]
        kept = np.union1d(kept[useful[kept]], np.flatnonzero(x >= 0.01))
        if not lp.maximize:  # with any further column that a row cannot do without
            short = matrix[:, kept] @ np.minimum(upper[kept], _LARGEST) < lp.b
            kept = np.union1d(kept, np.flatnonzero(matrix.T @ short > 0))
        whole = np.zeros(len(x))
        if len(kept):
            columns = (part[:, None] for part in (lp.c[kept], upper[kept], x[kept], appeal[kept]))
            search = (_Packer if lp.maximize else _Coverer)(
                matrix[:, kept], lp.b, y, *columns, random
            )
            whole[kept] = search.best(rounds)
        excess = (matrix @ whole - lp.b) * (1 if lp.maximize else -1)
    return whole if (excess <= 2 * _SLACK * lp.b).all() else None


class _Search:
    """Iterated greedy search: removes a few units, completes the point, and keeps the best."""

    sign: int  # on the objective, so that less is better

    def __init__(self, matrix: sparse.sparray, b: np.ndarray, y: np.ndarray, *columns: Any) -> None:
        self.c, self.upper, self.x, self.appeal, self.random = columns
        self.b, self.y, entries = b[:, None], y[:, None], sparse.coo_array(matrix)
        self.matrix: Operator
        if 2 * entries.nnz > np.prod(entries.shape):
            self.matrix = DenseOperator(entries.toarray()[None])
        else:
            tables = Pattern(entries.row, entries.col, entries.shape).tables(
                Fit.NUMPY, entries.shape
            )
            self.matrix = SparseOperator.of(tables, entries.data[:, None])

    def completed(self, x: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def thinned(self, x: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def draws(self, rows: int) -> np.ndarray:
        return self.random.random((rows, _TRIES))

    def noise(self, rows: int) -> np.ndarray:
        return np.exp(_NOISE * self.random.standard_normal((rows, _TRIES)))

    def winners(self, score: np.ndarray, rows: Any = True) -> np.ndarray:
        """Select the columns with a positive score that none beats in any of these rows."""
        score = score * (1 + 1e-9 * self.draws(len(score)))
        return (score > 0) & (score >= self.matrix.T.row_max(self.matrix.row_max(score) * rows))

    def best(self, rounds: int) -> np.ndarray:
        parents = np.zeros((len(self.c), 0))
        for turn in range(rounds):
            start = (
                self.thinned(np.resize(parents.T, (_TRIES, len(parents))).T)
                if turn
                else self.first()
            )
            # Among equals the newest come first, so that the search moves on.
            tried = np.c_[self.completed(start), parents]
            parents = tried[
                :, np.argsort(self.sign * (self.c * tried).sum(0), kind="stable")[:_PARENTS]
            ]
        return parents[:, 0]

    def first(self) -> np.ndarray:
        return np.tile(np.floor(self.x), _TRIES)


class _Coverer(_Search):  # the search for a covering LP
    sign = 1

    def first(self) -> np.ndarray:
        return np.minimum(np.floor(self.x + 0.5 * self.draws(len(self.x))), self.upper)

    def thinned(self, x: np.ndarray) -> np.ndarray:
        share = self.random.uniform(0.05, 0.5, _TRIES)
        return x - ((x > 0) & (self.c > 0) & (self.draws(len(x)) < share))

    def completed(self, x: Any) -> np.ndarray:
        need, duals = self.b * (1 - _SLACK), self.y * self.noise(len(self.y))
        mean = np.maximum(self.c, 0).mean() or 1.0
        while (short := need - self.matrix.matvec(x)).max() > 0:
            # What a unit adds beyond a row's need counts for nothing.
            wanted = np.clip(divide(short, self.largest), 0, 1)
            helps = self.matrix.rmatvec(divide(wanted, self.largest))  # type: ignore[arg-type]
            net = (self.c - self.matrix.rmatvec(duals * wanted)) / mean
            merit = np.where(net > 0, helps / (helps + net), 1 - net * helps + 1e-6 * helps)
            chosen = self.winners(np.where((helps > 0) & (x < self.upper), merit, 0), short > 0)
            if not chosen.any():
                return x
            # As many units as all of a column's open rows still need.
            units = np.floor(divide(1, self.matrix.T.row_peak(divide(1, short))))
            x = np.minimum(x + chosen * np.maximum(units, 1), self.upper)
        dearness = np.maximum(self.c, 1e-9 * mean) * self.noise(len(x)) * (self.c >= 0)
        while True:
            spare = np.maximum(self.matrix.matvec(x) - need, 1e-300)
            units = np.minimum(np.floor(divide(1, self.matrix.T.row_peak(1 / spare), np.inf)), x)
            if not (chosen := self.winners(dearness * (units > 0))).any():
                return x
            x = x - chosen * units

    @cached_property
    def largest(self) -> Any:
        return self.matrix.row_peak(np.ones_like(self.c))


class _Packer(_Search):  # the search for a packing LP
    sign = -1

    def thinned(self, x: np.ndarray) -> np.ndarray:
        """Remove a few units, mostly of the columns whose reduced cost is near zero."""
        weakness = (x > 0) / np.clip(self.appeal, 0.5, 2) ** 8
        count = self.random.uniform(1, 4 + np.count_nonzero(self.x % 1 > 0.01) / 4, _TRIES)
        return x - (self.draws(len(x)) < count * divide(weakness, weakness.sum(0)))

    def completed(self, x: Any) -> Any:
        limit = self.b * (1 + _SLACK)
        merit = np.minimum(self.appeal, 1e3) * self.noise(len(x)) * (self.c > 0)
        while True:
            room = np.maximum(limit - self.matrix.matvec(x), 1e-300)
            units = np.floor(divide(1, self.matrix.T.row_peak(1 / room), np.inf))
            units = np.minimum(units, self.upper - x)
            if not (chosen := self.winners(merit * (units > 0), self.b < np.inf)).any():
                return x
            x = x + np.where(chosen, units, 0)
