"""Estimates the size of each variable and row from the matrix and the limits.

The estimate is smooth in all of them, also at zero, since the layer's derivatives pass through it.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.diff.entries import COLS, ROWS, Entries
from jaxmwu.linalg.ops import divide
from jaxmwu.problems.matrix import Matrix

_PASSES = 2
Reduce = Callable[[Array], Array]


def _soft_maximum(terms: Array, peaks: Reduce, sums: Reduce, spread: Reduce) -> Array:
    """Take the root of the squares' mean, weighted by themselves."""
    peak = lax.stop_gradient(jnp.maximum(peaks(jnp.abs(terms)), 0))
    squares = divide(terms, spread(peak)) ** 2
    return peak * jnp.sqrt(divide(sums(squares**2), sums(squares), 1))


def sizes_of(matrix: Matrix, low: Array, high: Array, masked: Array) -> Array:
    """Equilibrate the unmasked columns, and scale all sizes so that the largest limit is near 1."""
    entries = Entries(matrix)

    def factors(axis: int, across: Array) -> Array:
        reductions = (partial(each, axis) for each in (entries.peaks, entries.sums, entries.of))
        return divide(1, _soft_maximum(entries.values * entries.of(1 - axis, across), *reductions))

    of_cols = (~masked).astype(low.dtype)
    for _ in range(_PASSES):
        of_rows = factors(ROWS, of_cols)
        of_cols = jnp.where(masked, 0, factors(COLS, of_rows))
    factor = jnp.concatenate([divide(1, of_cols), of_rows], 1)
    limits = [jnp.where(jnp.isfinite(end), end, 0) * factor for end in (low, high)]
    peak, total = (partial(reduce, axis=1, keepdims=True) for reduce in (jnp.max, jnp.sum))
    unit = _soft_maximum(jnp.concatenate(limits, 1), peak, total, lambda same: same)
    return jnp.where(unit > 0, unit, 1) * divide(1, factor, 1)
