"""Computes the bound that duals prove of an LP, with each reduced cost summed exactly."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

_ULP = float(np.finfo(np.float64).eps)
# A reduced cost is within float64's rounding below this many ulps of its terms, and one for each.
_ROUNDING_ULPS = 8
_SPLITTER = 2.0**27 + 1


class Bounds(NamedTuple):  # lower and upper limits
    low: np.ndarray
    high: np.ndarray

    def active(self, rates: np.ndarray) -> np.ndarray:
        """Select the bound that each dual or reduced cost points to."""
        return np.where(rates > 0, self.low, np.where(rates < 0, self.high, 0))


class DualValue(NamedTuple):  # the dual objective, with its rounding error
    value: float  # of the dual objective, without the residuals
    rounding: float  # by which the exact value may differ
    residual: np.ndarray  # the reduced costs that point to a missing bound

    @property
    def bound(self) -> float:
        return -math.inf if self.residual.any() else self.value

    @property
    def is_positive(self) -> bool:
        """Whether the value is surely positive. For zero costs, that proves infeasibility."""
        return self.bound > self.rounding


@np.errstate(over="ignore", invalid="ignore")
def dual_value(
    blocks: Sequence[Any], cost: np.ndarray, y: np.ndarray, rows: Bounds, cols: Bounds
) -> DualValue:
    """Bound the least `cost . x` from below. The matrix is the `blocks`, one above another.

    Every reduced cost is charged at the bound that it points to. Where that bound is missing, it
    counts as zero only within the rounding of float64.
    """
    col, entry, dual = _entries(blocks, y)
    products, size = entry * dual, len(cost)
    terms = np.abs(cost) + np.bincount(col, np.abs(products), size)
    if not np.isfinite(terms).all():
        return DualValue(-math.inf, 0.0, np.zeros(size))
    reduced = cost - np.bincount(col, products, size)
    noise = (_ROUNDING_ULPS + np.bincount(col, minlength=size)) * _ULP * terms
    limit = cols.active(reduced)
    matters = (np.abs(reduced) <= 2 * noise) | (np.isfinite(limit) & (limit != 0))
    chosen = np.flatnonzero(matters[col])
    chosen = chosen[np.argsort(col[chosen], kind="stable")]
    _subtract_exactly(reduced, cost, col[chosen], entry[chosen], dual[chosen])

    limit = cols.active(reduced)
    is_missing = np.isinf(limit)
    residual = np.where(is_missing & (np.abs(reduced) > noise), np.abs(reduced), 0)
    parts = np.r_[y * rows.active(y), reduced * np.where(is_missing, 0, limit)]
    if not np.isfinite(total := np.abs(parts).sum()):
        return DualValue(-math.inf, 0.0, residual)
    return DualValue(math.fsum(parts.tolist()), 2 * _ULP * float(total), residual)


def _entries(blocks: Sequence[Any], y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """List the column, the value and the dual of each entry whose dual is not zero."""
    parts, first = [], 0
    for block in blocks:
        if sparse.issparse(block):
            stored = block.tocoo(copy=False)
            row, col, entry = stored.row, stored.col, stored.data
        else:
            row, col = np.nonzero(block)
            entry = block[row, col]
        dual, first = y[first + row], first + block.shape[0]
        parts.append([part[dual != 0] for part in (col, entry, dual)])
    col, entry, dual = map(np.concatenate, zip(*parts, strict=True))
    return col, entry, dual


def _subtract_exactly(
    into: np.ndarray, cost: np.ndarray, col: np.ndarray, entry: np.ndarray, dual: np.ndarray
) -> None:
    """Set the reduced costs of the columns in `col`, which is sorted, rounded only once."""
    (a, b), (c, d), product = _halves(entry), _halves(dual), entry * dual
    lost = b * d - (product - a * c - b * c - a * d)  # Dekker's product
    parts = (-np.c_[product, np.where(np.isfinite(lost), lost, 0)]).ravel().tolist()
    firsts = np.flatnonzero(np.diff(col, prepend=-1))
    spans = pairwise([*(2 * firsts).tolist(), len(parts)])
    into[col[firsts]] = [
        math.fsum([start, *parts[begin:end]])
        for start, (begin, end) in zip(cost[col[firsts]].tolist(), spans, strict=True)
    ]


def _halves(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split floats into two parts of 26 bits each, whose products are exact."""
    high = _SPLITTER * values - (_SPLITTER * values - values)
    return high, values - high
