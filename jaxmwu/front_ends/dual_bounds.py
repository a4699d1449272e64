"""The bound that duals prove of LPs as they were written, rounded so that it is never too high."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from jaxmwu.problems.general import FLOAT64_ROUNDING, GeneralLP, MemberMatrices, times

_ULP = float(np.finfo(np.float64).eps)
_WIDE = np.longdouble  # where that is only float64, the margins below grow with it


class Proved(NamedTuple):
    bound: np.ndarray
    terms: np.ndarray  # the sum of its terms' sizes
    reach: np.ndarray  # the same before the reduced costs' own terms cancel


class DualBounds:
    """For one matrix. A reduced cost may multiply a bound of 1e19, so it needs more than float64.

    The matrix and the duals are each split into leading bits, whose products add up exactly, and a
    small rest (Ozaki, Ogita, Oishi and Rump).
    """

    def __init__(self, matrix: Any) -> None:
        self.columns: Any = matrix.T
        self.head: Any
        self.tail: Any
        self.magnitudes = abs(self.columns)
        if isinstance(matrix, np.ndarray | MemberMatrices):
            is_shared = isinstance(matrix, np.ndarray)
            columns = self.columns if is_shared else self.columns.values
            self.counts = np.count_nonzero(columns, -1)
            largest = np.abs(columns).max(-1, keepdims=True, initial=0)
            head = _leading(columns, largest, self.bits)
            parts: Any = head, columns - head
            self.head, self.tail = parts if is_shared else map(MemberMatrices, parts)
        else:
            self.counts = np.bincount(matrix.indices, minlength=matrix.shape[1])
            largest = np.zeros(matrix.shape[1])
            np.maximum.at(largest, matrix.indices, np.abs(matrix.data))
            self.head, self.tail = self.columns.copy(), self.columns.copy()
            self.head.data = _leading(matrix.data, largest[matrix.indices], self.bits)
            self.tail.data = matrix.data - self.head.data
        self.tail_magnitudes = abs(self.tail)

    @property
    def bits(self) -> int:
        return (52 - int(self.counts.max(initial=1)).bit_length()) // 2

    def reduced_costs(self, cost: Any, duals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`cost - A' duals`, and the most that each may be off."""
        head = _leading(duals, np.abs(duals).max(1, keepdims=True, initial=0), self.bits)
        tail, leading = duals - head, cost - times(self.head, head)
        reduced = leading - (times(self.columns, tail) + times(self.tail, head))
        rest = times(self.magnitudes, np.abs(tail)) + times(self.tail_magnitudes, np.abs(head))
        return reduced, _ULP * (np.abs(leading) + np.abs(reduced) + (self.counts + 2) * rest)

    def proved(self, lp: GeneralLP, cost: Any, duals: np.ndarray, x: np.ndarray) -> Proved:
        """A lower bound on `cost . x`, without the offset.

        A reduced cost is charged at the bound that it points to, however small it is. If that is
        missing, one within the rounding of float64 is charged at `x`, and any other proves nothing.
        """
        reduced, error = self.reduced_costs(cost, duals)
        terms = np.abs(cost) + times(self.magnitudes, np.abs(duals))
        at_point = np.where(np.abs(reduced) <= 2 * FLOAT64_ROUNDING * terms, np.abs(x), np.inf)
        low = np.where(lp.low > -np.inf, lp.low, -at_point)
        high = np.where(lp.high < np.inf, lp.high, at_point)
        ends = (_charged(end, low, high) for end in (reduced - error, reduced + error))
        parts = np.concatenate([_charged(duals, lp.row_low, lp.row_high), np.minimum(*ends)], 1)
        size = np.abs(parts).sum(1)
        # NumPy adds along a contiguous axis in pairs, after runs of at most 16.
        depth = 20 + parts.shape[1].bit_length()
        total = np.ascontiguousarray(parts).sum(1) - depth * np.finfo(_WIDE).eps * size
        active = np.where(reduced > 0, lp.low, np.where(reduced < 0, lp.high, 0))
        reach = size + (terms * np.where(np.isinf(active), 0, np.abs(active))).sum(1)
        return Proved(rounded_down(total), size.astype(np.float64), reach.astype(np.float64))


def rounded_down(values: np.ndarray) -> np.ndarray:
    """The largest float64 that is no larger."""
    nearest = values.astype(np.float64)
    return np.where(nearest > values, np.nextafter(nearest, -np.inf), nearest)


def sum_rounded_down(first: np.ndarray, second: float) -> np.ndarray:
    total = first + second
    part = total - first
    lost = (first - (total - part)) + (second - part)
    return np.where(lost < 0, np.nextafter(total, -np.inf), total)


def _charged(rates: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return rates.astype(_WIDE) * np.where(rates > 0, low, np.where(rates < 0, high, 0))


def _leading(values: np.ndarray, largest: np.ndarray, bits: int) -> np.ndarray:
    """The nearest multiples of the power of two of which `largest` is at most `2^bits`."""
    exponent = np.frexp(largest)[1] - bits
    return np.ldexp(np.rint(np.ldexp(values, -exponent)), exponent)
