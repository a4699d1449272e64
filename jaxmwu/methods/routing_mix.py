"""Solves the master LP of a pool of routings, by primal-dual steps on their mixing weights."""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

from jax import Array
from jaxtyping import Float

from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.ops import divide, fori_loop, matmul
from jaxmwu.linalg.shapes import Count, Number, PerLimit
from jaxmwu.methods.halpern import Orbit, rebalancing, squared_distance

_NEWTON_STEPS, _MAX_UNROLLED = 2, 16
# Floors on the sums that set the step sizes, for routings and rows that barely vary.
_COLUMN_FLOOR, _ROW_FLOOR = 1e-4, 1e-2


Mix = Float[Array, "pool roots"]
Pooled = Float[Array, "rows pool roots"]


class Master(NamedTuple):
    """Minimise `cost . w` with `usage w <= 1`; or, without a cost, the largest row."""

    usage: Pooled
    cost: Mix | None
    focus: PerLimit  # how much each row is likely to matter; adds up to 1


def mixed(pooled: Pooled, mix: Mix) -> Float[Array, "rows roots"]:
    """Add up each root's routings by their weights."""
    if len(mix) > _MAX_UNROLLED:
        return (pooled * mix).sum(1)
    # As a reduction over a middle axis, XLA on a CPU takes twenty times as long.
    return reduce(xp.add, (pooled[:, place] * mix[place] for place in range(len(mix))))


def improve(
    master: Master, mix: Mix, scaled_y: PerLimit, balance: Number, steps: Count
) -> tuple[Mix, PerLimit, Number]:
    """Take Halpern steps from the `mix` and the `scaled_y`, and update the primal weight."""
    rows, size, roots = master.usage.shape
    # Weights add up to 1 for each root, so its present routing can be taken off all its others.
    # That removes the largest singular values, and lengthens the steps.
    present = mixed(master.usage, mix)
    excess = present.sum(1) - 1
    change = (master.usage - present[:, None]).reshape(rows, size * roots)

    def by_row(matrix: Array, weights: Array) -> Array:
        return matmul(matrix, weights.reshape(-1))

    def by_routing(matrix: Array, duals: Array) -> Array:
        return matmul(duals, matrix).reshape(size, roots)

    p, q = (mix + 1 / size) / 2, (scaled_y * divide(1, scaled_y.sum()) + master.focus) / 2
    reach = by_routing(xp.abs(change), q)
    mix_rate = p / xp.maximum(reach + 0.1 * reach.mean(0), _COLUMN_FLOOR / roots) / balance
    # A row that is overloaded many times over would get a dual that takes long to fall.
    overload = 0 if master.cost is None else xp.maximum(excess - 1, 0)
    y_rate = q / (by_row(xp.abs(change), p) + _ROW_FLOOR + overload) * balance
    # Costs too are taken relative to the present routing, which keeps float32 exact enough.
    cost = 0 if master.cost is None else master.cost - (master.cost * mix).sum(0)

    def primal(w: Array, y: Array, shift: Array) -> tuple[Array, Array]:
        return _onto_simplices(w - mix_rate * (by_routing(change, y) + cost), mix_rate, shift)

    def dual(y: Array, w: Array, shift: Array) -> tuple[Array, Array]:
        moved = y + y_rate * (by_row(change, w) + excess)
        if master.cost is None:
            return _onto_simplices(moved, y_rate, shift)
        return xp.maximum(moved, 0), shift

    def step(age: Array, orbit: Orbit) -> Orbit:
        return orbit.stepped((mix, scaled_y), age.astype(mix.dtype), primal, dual)

    shifts = xp.zeros(roots, mix.dtype), xp.zeros((), mix.dtype)
    w, y = fori_loop(0, steps, step, Orbit.at((mix, scaled_y), shifts)).latest()
    moved = squared_distance(w, mix, mix_rate).sum(), squared_distance(y, scaled_y, y_rate).sum()
    return divide(w, w.sum(0), mix), y, balance * rebalancing(*moved, 10**0.5, without_x=100.0)


def _onto_simplices(point: Array, rate: Array, shift: Array) -> tuple[Array, Array]:
    """Project onto simplices along the first axis, by Newton steps from the last shift."""

    lowest = ((point - 1) / rate).max(0)
    for _ in range(_NEWTON_STEPS):
        positive = point > rate * shift
        slope = xp.where(positive, rate, 0).sum(0)
        shift = xp.maximum(divide(xp.where(positive, point, 0).sum(0) - 1, slope, lowest), lowest)
    return xp.maximum(point - rate * shift, 0), shift
