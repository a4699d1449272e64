"""Seeded batches of small LPs on which rounding decides: dates and timestamps as data, nearly
parallel rows, far bounds and mixed units.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tests.support.referee import matvec

ROWS, COLS = 4, 6
_TIMES = 2000, 45_000, 4e6, 20_240_101, 1.7e9, 1.7e12
_FAR = 10, 1e4, 1e8, 1e12, 1e16, np.inf


class Data(NamedTuple):
    """Minimise `c . x` with `row_low <= A x <= row_high` and `low <= x <= high`."""

    A: np.ndarray
    row_low: np.ndarray
    row_high: np.ndarray
    c: np.ndarray
    low: np.ndarray
    high: np.ndarray


def _line_fit(random: np.random.Generator) -> Data:
    """The least absolute deviations of a line through four dated points, above or on them."""
    times = random.choice(_TIMES) + np.cumsum(random.choice([1, 1, 7, 0.1], ROWS))
    heights, far = 1.0 * random.integers(1, 10, ROWS), random.choice(_FAR)
    A, slope = np.c_[np.ones(ROWS), times, np.eye(ROWS)], random.choice([10, np.inf])
    most = np.where(random.random(ROWS) < 0.5, heights, np.inf)
    high = np.r_[far, slope, np.full(ROWS, random.choice([0, 100, np.inf]))]
    c = np.r_[0, random.choice([0, 1]), np.ones(ROWS)]
    return Data(A, heights, most, c, np.r_[-far, -slope, np.zeros(ROWS)], high)


def _around_a_point(random: np.random.Generator, A: np.ndarray) -> Data:
    """A third of them have a limit on the wrong side of the point, which may leave no other."""
    is_integer = (A % 1 == 0).all()
    point, c = random.uniform(-2, 4, COLS), random.uniform(-3, 6, COLS)
    point, c = (np.round(point), np.round(c)) if is_integer else (point, c)
    middle = A @ point + random.choice([0, 0, 1]) * random.choice([0, 0, 1e-6, 1, -3], ROWS)
    below, above = random.choice([0, 0, 1, np.inf], (2, ROWS))
    far = random.choice(_FAR)
    low, high = (
        np.where(random.random(COLS) < random.choice([0, 0.3, 1]), side * far, near)
        for side, near in ((-1, np.minimum(np.floor(point), 0)), (1, 5.0))
    )
    return Data(A, middle - below, middle + above, c * (random.random(COLS) < 0.8), low, high)


def _matrix(random: np.random.Generator) -> np.ndarray:
    A = random.uniform(-4, 6, (ROWS, COLS)) * (random.random((ROWS, COLS)) < 0.7)
    return np.round(A) if random.random() < 0.5 else A


def _nearly_parallel(random: np.random.Generator) -> Data:
    A, apart = _matrix(random), random.choice([0, 1e-3, 1e-6, 1e-7, 1e-9, 1e-12])
    A[1] = random.choice([1, -1, 3]) * A[0] * (1 + apart * random.integers(-1, 2, COLS))
    return _around_a_point(random, A)


def _far_bounds(random: np.random.Generator) -> Data:
    return _around_a_point(random, _matrix(random))


def _mixed_units(random: np.random.Generator) -> Data:
    lp, orders = _far_bounds(random), random.choice([2, 5])
    rows, cols = (10.0 ** random.integers(-orders, orders + 1, size) for size in (ROWS, COLS))
    low, high = (
        np.where(abs(end / cols) < 1e19, end / cols, end * np.inf) for end in (lp.low, lp.high)
    )
    return Data(
        lp.A * rows[:, None] * cols, lp.row_low * rows, lp.row_high * rows, lp.c * cols, low, high
    )


_FAMILIES: tuple[Callable[[np.random.Generator], Data], ...] = (
    _line_fit, _nearly_parallel, _far_bounds, _mixed_units,
)  # fmt: skip


@np.errstate(invalid="ignore")
def general_lps(random: np.random.Generator, count: int) -> Data:
    drawn = [_FAMILIES[member % len(_FAMILIES)](random) for member in range(count)]
    return Data(*map(np.array, zip(*drawn, strict=True)))


def nonnegative_lps(random: np.random.Generator, count: int) -> Data:
    """The same with nonnegative entries, limits and variables. Rows may be ranges or equalities."""
    lps = general_lps(random, count)
    A, high = np.abs(lps.A), np.where(lps.high > 0, lps.high, 1)
    middle = matvec(A, np.minimum(high, 2) * random.choice([0, 0.5, 1, 1.001], (count, COLS)))
    below, above = (
        random.choice(factors, (count, ROWS)) for factors in ([1, 1, 0.5, 0], [1, 1, 1.5, 9])
    )
    return Data(A, middle * below, middle * above, lps.c, 0 * lps.c, high)


def network_data(
    random: np.random.Generator, count: int, ends: np.ndarray
) -> dict[str, np.ndarray]:
    """Capacities, and costs that are nearly differences of large node values, so cycles cancel."""
    shape = count, ends.shape[1]

    def for_each(*choices: float) -> np.ndarray:
        return random.choice(choices, (count, 1))

    values = for_each(0, 1, 45_000, 1.7e9) * random.choice([0, 1, 1.1], (count, ends.max() + 1))
    slack = for_each(1, 1, 1e-7) * (random.choice([0, 0.1, 1, 3], shape) - for_each(0, 0, 0.5))
    far = np.where(random.random(shape) < for_each(0, 0.3, 1), for_each(*_FAR), 0)
    capacity = random.choice([0, 0.7, 1, 2, 3, 5, 5, 5], shape) + far
    return {"capacity": capacity, "cost": values[:, ends[1]] - values[:, ends[0]] + slack}
