"""Moving an approximate answer exactly onto the face of the LP that it is near.

A zero optimum, a far bound or a row whose terms cancel needs more digits than steps give cheaply.
Once steps have shown which rows and bounds are tight, least squares give the rest. A wrong guess
does no harm, because whatever comes out is judged like any other point.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmwu.front_ends.judging import ray_limits
from jaxmwu.problems.general import GeneralLP, times

_PASSES, _MOST_ITERATIONS = 6, 300
_NOISE = 1e-12  # as a share of what was there before a correction


class Limits(NamedTuple):
    low: np.ndarray
    high: np.ndarray


def polished(
    lp: GeneralLP, x: np.ndarray, duals: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Both are accurate in proportion to how far `x` lies from `start`."""
    magnitudes, reach = abs(lp.matrix), np.abs(x - start)
    row_size = times(magnitudes, reach)
    col_size = _positive(times(magnitudes.T, row_size) / (lp.matrix**2).sum(0), reach)
    row_size = _positive(row_size, times(magnitudes, col_size))
    value = (np.abs(lp.cost) * col_size).max(1, keepdims=True)
    bounds, reduced = _face(
        x, Limits(lp.low, lp.high), lp.cost - times(lp.matrix.T, duals), value / col_size**2
    )
    rows, of_rows = _face(
        times(lp.matrix, x), Limits(lp.row_low, lp.row_high), duals, value / row_size**2
    )
    prices = Limits(lp.cost - reduced.high, lp.cost - reduced.low)
    return _onto(lp.matrix, x, bounds, rows), _onto(lp.matrix.T, duals, of_rows, prices)


def feasible_duals(lp: GeneralLP, duals: np.ndarray) -> np.ndarray:
    """Nearby multipliers that lean on no missing limit, whatever the face."""
    of_rows = _rate_limits(lp.row_low > -np.inf, lp.row_high < np.inf)
    reduced = _rate_limits(lp.low > -np.inf, lp.high < np.inf)
    return _onto(lp.matrix.T, duals, of_rows, Limits(lp.cost - reduced.high, lp.cost - reduced.low))


def polished_contradiction(lp: GeneralLP, duals: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Multipliers that lean on no lower bound further away than `start`."""
    of_rows = _rate_limits(lp.row_low > -np.inf, lp.row_high < np.inf)
    nearby = lp.high - start <= 1e3 * np.abs(start).max(1, keepdims=True)
    reduced = _rate_limits(lp.low >= start, nearby)
    return _onto(lp.matrix.T, duals, of_rows, Limits(-reduced.high, -reduced.low))


def polished_ray(lp: GeneralLP, direction: np.ndarray) -> np.ndarray:
    bounds, rows = ray_limits(lp.low, lp.high), ray_limits(lp.row_low, lp.row_high)
    return _onto(lp.matrix, direction, Limits(*bounds), Limits(*rows))


def _positive(sizes: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    return np.where(sizes > 0, sizes, np.where(otherwise > 0, otherwise, 1))


def _rate_limits(at_low: np.ndarray, at_high: np.ndarray) -> Limits:
    """A multiplier is positive only at a lower limit, and negative only at an upper one."""
    return Limits(np.where(at_high, -np.inf, 0), np.where(at_low, np.inf, 0))


def _face(
    values: np.ndarray, limits: Limits, rates: np.ndarray, stiffness: np.ndarray
) -> tuple[Limits, Limits]:
    """Limits for the values and for their multipliers that make the two complementary."""
    pushed = values - np.where(stiffness > 0, rates / stiffness, 0)
    fixed = limits.low == limits.high
    at_low, at_high = (pushed <= limits.low) | fixed, (pushed >= limits.high) | fixed
    held = at_low & (rates > 0), at_high & (rates < 0)
    face = Limits(
        np.where(held[1], limits.high, limits.low), np.where(held[0], limits.low, limits.high)
    )
    return face, _rate_limits(at_low, at_high)


def _onto(matrix: sparse.sparray, point: np.ndarray, bounds: Limits, rows: Limits) -> np.ndarray:
    """A point nearby within `bounds`, whose products with `matrix` are within `rows`.

    Each pass corrects the rows that have been out so far, by the entries that have not.
    """
    magnitudes = abs(matrix)
    free, tight = bounds.low < bounds.high, rows.low == rows.high
    point, target = np.clip(point, *bounds), np.where(tight, rows.low, 0)
    for _ in range(_PASSES):
        product = times(matrix, point)
        nearest = np.clip(product, *rows)
        out = np.abs(product - nearest) > 4e-16 * times(magnitudes, np.abs(point))
        if not out.any():
            break
        target, tight = np.where(out & ~tight, nearest, target), tight | out
        needed = np.where(tight & out.any(1, keepdims=True), target - product, 0)
        change = _least_change(matrix, tight, free, needed)
        moved, noise = point + change, _NOISE * np.abs(change).max(1, keepdims=True, initial=0)
        point = np.clip(np.where(np.abs(moved) < noise, 0, moved), *bounds)
        free = free & (point == moved)
    return point


def _least_change(
    matrix: sparse.sparray, rows: np.ndarray, cols: np.ndarray, needed: np.ndarray
) -> np.ndarray:
    """Conjugate gradients on the normal equations, in each member's own rows and columns."""

    def inverse_norms(squares: np.ndarray, used: np.ndarray) -> np.ndarray:
        return np.where(used & (squares > 0), squares**-0.5, 0)

    def squared(vectors: np.ndarray) -> np.ndarray:
        return np.asarray((vectors * vectors).sum(1, keepdims=True))

    squares, transposed = matrix**2, matrix.T
    row_scale = inverse_norms(times(squares, 1.0 * cols), rows)
    col_scale = inverse_norms(times(squares.T, row_scale**2), cols)
    residual = row_scale * needed
    direction = col_scale * times(transposed, row_scale * residual)
    change, slope = np.zeros_like(direction), squared(direction)
    enough = 1e-30 * squared(residual)
    for _ in range(min(_MOST_ITERATIONS, 3 * min(matrix.shape) + 3)):
        going = slope > np.maximum(enough, 1e-24 * squared(residual))
        if not going.any():
            break
        image = row_scale * times(matrix, col_scale * direction)
        step = np.where(going, slope / squared(image), 0)
        change, residual = change + step * direction, residual - step * image
        descent = col_scale * times(transposed, row_scale * residual)
        before, slope = slope, np.where(going, squared(descent), 0)
        direction = descent + np.where(going, slope / before, 0) * direction
    return col_scale * change
