"""Projection onto a box cut by one hyperplane, lane by lane."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.linalg.lanes import choose, divide, largest, smallest, total, ulp

_MOST_STEPS = 50


def find_shift(
    point: Array, weight: Array, direction: Array, upper: Array | float, target: Array, guess: Array
) -> Array:
    """The `s` at which `weight . clip(point - s * direction, 0, upper)` equals `target`.

    Newton's method on this falling piecewise-linear function, with bisection when it strays.
    A target out of reach gives the nearest end.
    """
    moves = (direction > 0) & (weight > 0)
    most = jnp.minimum(upper, divide(target, weight))
    low = smallest(jnp.where(moves, divide(point - most, direction), jnp.inf))
    high = largest(jnp.where(moves, divide(point, direction), -jnp.inf))
    low, high = (jnp.where(low <= high, end, 0) for end in (low, high))
    Search = tuple[Array, Array, Array, Array]

    def improve(carry: tuple[Search, Array]) -> tuple[Search, Array]:
        (shift, low, high, done), steps = carry
        moved = point - shift * direction
        excess = total(weight * jnp.clip(moved, 0, upper)) - target
        slope = total(jnp.where((moved > 0) & (moved < upper), weight * direction, 0))
        low, high = jnp.where(excess > 0, shift, low), jnp.where(excess > 0, high, shift)
        newton = shift + divide(excess, slope, jnp.inf)
        close = jnp.abs(excess) <= 8 * ulp(point) * (target + slope * jnp.abs(shift))
        following = jnp.where((newton > low) & (newton < high), newton, (low + high) / 2)
        close |= ~(high - low > ulp(point) * jnp.abs(shift))
        new = jnp.where(close, shift, following), low, high, close
        return choose(done, carry[0], new), steps + 1

    first = jnp.where(target > 0, jnp.clip(guess, low, high), high)
    low, high, first = jnp.broadcast_arrays(low, high, first)
    start = (first, low, high, (target <= 0) | (first != first)), jnp.int32(0)
    return lax.while_loop(lambda c: ~c[0][3].all() & (c[1] < _MOST_STEPS), improve, start)[0][0]


def onto_simplex(point: Array, size: float) -> Array:
    """The nearest `x >= 0` whose entries add up to `size`."""
    point = point - largest(point)
    one, target = jnp.ones_like(point), jnp.full_like(point[0], size)
    x = jnp.maximum(point - find_shift(point, one, one, jnp.inf, target, -target), 0)
    return x * divide(target, total(x))
