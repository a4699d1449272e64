"""Projects onto a box cut by one hyperplane, lane by lane."""

from __future__ import annotations

from jax import Array

from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import largest, smallest, total, ulp
from jaxmwu.linalg.ops import choose, divide, while_loop
from jaxmwu.linalg.shapes import Number, PerCol, PerLane

_MAX_STEPS = 50


def find_shift(
    point: PerCol,
    weight: PerCol,
    direction: PerCol,
    upper: PerCol | float,
    target: PerLane,
    guess: PerLane,
) -> PerLane:
    """Find the `s` at which `weight . clip(point - s * direction, 0, upper)` is `target`.

    Newton's method on this falling piecewise-linear function, with bisection when it strays.
    A target out of reach gives the nearest end.
    """
    moves = (direction > 0) & (weight > 0)
    most = xp.minimum(upper, divide(target, weight))
    low = smallest(xp.where(moves, divide(point - most, direction), xp.inf))
    high = largest(xp.where(moves, divide(point, direction), -xp.inf))
    low, high = (xp.where(low <= high, end, 0) for end in (low, high))
    Search = tuple[Array, Array, Array, Array]

    def improve(carry: tuple[Search, Array]) -> tuple[Search, Array]:
        (shift, low, high, done), steps = carry
        moved = point - shift * direction
        excess = total(weight * xp.clip(moved, 0, upper)) - target
        slope = total(xp.where((moved > 0) & (moved < upper), weight * direction, 0))
        low, high = xp.where(excess > 0, shift, low), xp.where(excess > 0, high, shift)
        newton = shift + divide(excess, slope, xp.inf)
        close = xp.abs(excess) <= 8 * ulp(point) * (target + slope * xp.abs(shift))
        following = xp.where((newton > low) & (newton < high), newton, (low + high) / 2)
        close = close | ~(high - low > ulp(point) * xp.abs(shift))
        new = xp.where(close, shift, following), low, high, close
        return choose(done, carry[0], new), steps + 1

    first = xp.where(target > 0, xp.clip(guess, low, high), high)
    low, high, first = xp.broadcast_arrays(low, high, first)
    start = (first, low, high, (target <= 0) | (first != first)), xp.int32(0)
    return while_loop(lambda c: ~c[0][3].all() & (c[1] < _MAX_STEPS), improve, start)[0][0]


def onto_simplex(point: PerCol, size: Number | float) -> PerCol:
    """Find the nearest `x >= 0` whose entries add up to `size`."""
    point = point - largest(point)
    one, target = xp.ones_like(point), xp.full_like(point[0], size)
    x = xp.maximum(point - find_shift(point, one, one, xp.inf, target, -target), 0)
    return x * divide(target, total(x))
