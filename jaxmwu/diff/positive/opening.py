"""Gives the layer's one-sided derivative in a capacity, an upper bound or a demand of zero.

The smoothed LP leaves such a limit out, and just above zero its smoothing swamps the costs. So this
is the slope over a step of about the temperature: the best variable takes up the new room if its
reduced gain is positive, or meets the new demand.
"""

from __future__ import annotations

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from jaxmwu.diff.entries import COLS, ROWS, Entries, closed_entries
from jaxmwu.diff.positive.forward import Validated
from jaxmwu.linalg.lanes import huge
from jaxmwu.linalg.ops import divide
from jaxmwu.linalg.shapes import PerCol, PerRow
from jaxmwu.problems.linear import Covering, LinearProblem, Packing
from jaxmwu.problems.matrix import Matrix

_SHARPNESS = 3.0  # of the step from a relative reduced gain of -1 to one of 1


def opened(
    matrices: Sequence[Matrix],
    lp: Validated,
    x: PerCol,
    At_y: PerCol,
    problem: LinearProblem,
    b_move: PerRow,
    upper_move: PerCol,
) -> PerCol:
    """Compute how `x` rises as the zero limits move, before the other rows' duals respond."""
    b, b_move, upper, x = lp.true_b.T, b_move.T, lp.upper.T, x.T
    pack = None if isinstance(problem, Covering) else Entries(matrices[0])
    split = 0 if pack is None else pack.size[0]
    reduced, is_masked = (lp.gain - At_y).T, (lp.gain <= -huge(lp.gain)).T
    terms = (jnp.abs(lp.gain) + jnp.abs(At_y)).T
    pays = jnp.where(terms > 0, jax.nn.sigmoid(_SHARPNESS * divide(reduced, terms)), 0)
    is_closed, blocks = closed_entries(pack, b[:, :split], upper, is_masked)
    is_freed = blocks == 1  # by one limit alone
    rate = jnp.where(is_freed & (upper == 0), pays, 0)
    rise = rate * upper_move.T
    if pack is not None:
        shares = pack.best_shares(reduced, is_closed & pack.of(COLS, is_freed))
        rise = rise + pays * pack.sums(COLS, shares * pack.of(ROWS, b_move[:, :split]))
        rate = rate + pays * pack.sums(COLS, shares)
    if isinstance(problem, Packing):
        return rise.T
    cover = Entries(matrices[-1])
    by_free = cover.best_shares(reduced, cover.of(COLS, blocks == 0))
    need = jnp.where(b[:, split:] == 0, _uncovered(cover, lp, x), 0)
    # An equality's packing row is closed too, and opening it meets a part of the demand.
    rest = jnp.maximum(1 - cover.sums(ROWS, cover.values * cover.of(COLS, rate)), 0)
    rest = jnp.where(cover.sums(ROWS, by_free) > 0, 0, rest)
    shares = by_free + cover.of(ROWS, rest) * cover.best_shares(reduced, cover.of(COLS, is_freed))
    return (rise + cover.sums(COLS, shares * cover.of(ROWS, need * b_move[:, split:]))).T


def _uncovered(cover: Entries, lp: Validated, x: Array) -> Array:
    """Give 1 for a row whose load is only smoothing, and 0 for one that other rows cover amply."""
    load = cover.sums(ROWS, cover.values * cover.of(COLS, x))
    step = lp.temperature[:, None] * x.max(1, keepdims=True) * cover.peaks(ROWS, cover.values)
    return jnp.exp(-divide(load, step))
