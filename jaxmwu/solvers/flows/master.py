"""Primal-dual steps on the mixing weights of a pool of routings."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.linalg.lanes import divide

_NEWTON_STEPS = 2
# Floors on the sums that set the step sizes, for routings and rows that barely vary.
_COLUMN_FLOOR, _ROW_FLOOR = 1e-4, 1e-2


class Master(NamedTuple):
    """Minimise `cost . w` with `usage w <= 1`; or, without a cost, the largest row."""

    usage: Array  # [rows, pool, roots]
    cost: Array | None  # [pool, roots]
    focus: Array  # how much each row is likely to matter; adds up to 1


def improve(
    master: Master, mix: Array, rent: Array, balance: Array, steps: Array
) -> tuple[Array, Array, Array]:
    """Halpern steps from `mix[pool, roots]` and the rows' `rent`. Also gives a better balance."""
    rows, size, roots = master.usage.shape
    # Weights add up to 1 for each root, so its present routing can be taken off all its others.
    # That removes the largest singular values, and lengthens the steps.
    present = weighted(master.usage, mix)
    excess = present.sum(1) - 1
    change = (master.usage - present[:, None]).reshape(rows, size * roots)

    def by_row(matrix: Array, weights: Array) -> Array:
        return jnp.matmul(matrix, weights.reshape(-1), precision=lax.Precision.HIGHEST)

    def by_routing(matrix: Array, prices: Array) -> Array:
        return jnp.matmul(prices, matrix, precision=lax.Precision.HIGHEST).reshape(size, roots)

    p, q = (mix + 1 / size) / 2, (rent * divide(1, rent.sum()) + master.focus) / 2
    reach = by_routing(jnp.abs(change), q)
    mix_rate = p / jnp.maximum(reach + 0.1 * reach.mean(0), _COLUMN_FLOOR / roots) / balance
    rent_rate = q / (by_row(jnp.abs(change), p) + _ROW_FLOOR) * balance
    # Costs too are taken relative to the present routing, which keeps float32 exact enough.
    cost = 0 if master.cost is None else master.cost - (master.cost * mix).sum(0)
    Pair = tuple[Array, Array]

    def step(age: Array, carry: tuple[Pair, Pair, Pair]) -> tuple[Pair, Pair, Pair]:
        (w, y), _, (w_shift, y_shift) = carry
        w_next, w_shift = _onto_simplices(
            w - mix_rate * (by_routing(change, y) + cost), mix_rate, w_shift
        )
        w_reflected = 2 * w_next - w
        y_next = y + rent_rate * (by_row(change, w_reflected) + excess)
        if master.cost is None:
            y_next, y_shift = _onto_simplices(y_next, rent_rate, y_shift)
        y_next = jnp.maximum(y_next, 0)
        pull = (1 / (age + 2)).astype(w.dtype)
        point = (
            w_reflected + pull * (mix - w_reflected),
            (1 - pull) * (2 * y_next - y) + pull * rent,
        )
        return point, (w_next, y_next), (w_shift, y_shift)

    shifts = jnp.zeros(roots, mix.dtype), jnp.zeros((), mix.dtype)
    _, (w, y), _ = lax.fori_loop(0, steps, step, ((mix, rent), (mix, rent), shifts))
    moved = divide(((y - rent) ** 2 / rent_rate).sum(), ((w - mix) ** 2 / mix_rate).sum(), 100.0)
    factor = jnp.where((y != rent).any(), jnp.clip(moved, 0.01, 100) ** 0.25, 1)
    return divide(w, w.sum(0), mix), y, balance * factor


def weighted(pool: Array, mix: Array) -> Array:
    """`[rows, roots]` from `[rows, pool, roots]`. On a CPU a short sum is fastest unrolled."""
    if len(mix) > 16:
        return jnp.einsum("eks,ks->es", pool, mix, precision=lax.Precision.HIGHEST)
    return sum((pool[:, k] * mix[k] for k in range(1, len(mix))), pool[:, 0] * mix[0])


def _onto_simplices(point: Array, rate: Array, shift: Array) -> tuple[Array, Array]:
    """Along the first axis, by Newton steps from the last call's shift."""

    def newton(_: Array, shift: Array) -> Array:
        positive = point > rate * shift
        slope = jnp.where(positive, rate, 0).sum(0)
        lowest = ((point - 1) / rate).max(0)
        return jnp.maximum(divide(jnp.where(positive, point, 0).sum(0) - 1, slope, lowest), lowest)

    shift = lax.fori_loop(0, _NEWTON_STEPS, newton, shift)
    return jnp.maximum(point - rate * shift, 0), shift
