"""Defines the smoothed LP behind `layer`, lanes last.

Given multipliers `y`, each variable is a smooth clip of its reduced gain,

    x = size * (softplus(t) - softplus(t - upper / size)),   t = (gain - A'y) size / (T V),

and each row keeps a slack of `barrier / y`. `size` is a variable's natural unit and `V` the
root mean square of `gain * size` without the masks, so the temperature `T` has no unit. The rows'
equations are the gradient of a strictly convex function of `y`.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxmwu.forms.linear.lp import stack
from jaxmwu.linalg.big_m import ordinary_costs
from jaxmwu.linalg.lanes import anywhere, join, static, struct, total
from jaxmwu.linalg.operator import LinearMap, Operator
from jaxmwu.linalg.ops import divide, sweeps

# The rows' barrier, as a share of T V.
BARRIER_SHARE = 0.1


class Columns(NamedTuple):
    """The data of each column that set `x`. With `a = A[i, j] / b[i]`, sums are over rows."""

    sum_a: Array
    sum_a2: Array
    gain: Array
    upper: Array


class Shape(NamedTuple):  # the scale of each variable's smoothing
    size: Array  # 0 for a variable that stays 0
    room: Array  # upper / size
    unit: Array  # V


def shape_of(columns: Columns, live: Array, counted: Array) -> Shape:
    capped = live & (columns.upper < jnp.inf)
    upper = jnp.where(capped, columns.upper, 1)
    size = divide(1, divide(columns.sum_a2, columns.sum_a) + jnp.where(capped, 1 / upper, 0))
    size = jnp.where(live, size, 0)
    values = jnp.where(counted, columns.gain, 0) * size
    square = divide(total(values**2), total((counted & (size > 0)).astype(size.dtype)))
    room = jnp.where(capped, divide(upper, size), 1e9)
    return Shape(size, room, jnp.sqrt(jnp.where(square > 0, square, 1)))


def response(shape: Shape, reduced_gain: Array, temperature: Array) -> tuple[Array, Array]:
    """Compute `x`, and its derivative in the reduced gain."""
    rate = shape.size / (temperature * shape.unit)
    low = reduced_gain * rate
    high = low - shape.room
    # softplus(t) is max(t, 0) + log1p(exp(-|t|)); written so, nothing large cancels.
    tails = [jnp.exp(-jnp.where(t > 0, t, -t)) for t in (low, high)]
    clipped = jnp.where(high > 0, shape.room, jnp.where(low > 0, low, 0))
    x = clipped + jnp.log1p((tails[0] - tails[1]) / (1 + tails[1]))
    rise = [
        jnp.where(t > 0, -1, 1) * tail / (1 + tail)
        for t, tail in zip((low, high), tails, strict=True)
    ]
    slope = jnp.where((low > 0) & (high <= 0), 1, 0) + (rise[0] - rise[1])
    return shape.size * x, shape.size * rate * jnp.maximum(slope, 0)


@struct
class Smoothed:
    """The smoothed LP: its rows, its columns and the products that Newton's method needs."""

    pack: Operator | None
    cover: Operator | None
    b: Array  # 0 in rows that take no part
    sign: Array  # 1 for packing rows, -1 for covering rows
    columns: Columns
    live: Array
    counted: Array  # no mask
    shape: Shape
    unlimited: Array
    pack_rows: int = static()

    @property
    def matrix(self) -> LinearMap:
        return stack(self.pack, self.cover)

    @property
    def squares(self) -> LinearMap:
        return stack(*(side and side.squared() for side in (self.pack, self.cover)))

    @property
    def row_weight(self) -> Array:
        return divide(1, self.b)

    def counting(self, counted: Array) -> Smoothed:
        return replace(self, counted=counted, shape=shape_of(self.columns, self.live, counted))

    def barrier(self, temperature: Array) -> Array:
        return BARRIER_SHARE * temperature * self.shape.unit

    def rmatvec(self, y: Array) -> Array:
        return self.matrix.rmatvec(self.sign * y)

    def curvature(self, slope: Array, diagonal: Array, direction: Array) -> Array:
        """Multiply a direction by the Hessian in `y`."""
        product = self.sign * self.matrix.matvec(slope * self.rmatvec(direction))
        return jnp.where(self.b > 0, product + diagonal * direction, 0)


def smoothed(
    pack: Operator | None,
    capacity: Array,
    cover: Operator | None,
    demand: Array,
    gain: Array,
    upper: Array,
) -> Smoothed:
    b = join(capacity, demand)
    b = jnp.where(b < jnp.inf, b, 0)
    sign = jnp.where(jnp.arange(len(b))[:, None] < len(capacity), 1, -1).astype(b.dtype)
    weight, live, packed = divide(1, b), upper > 0, jnp.zeros_like(upper, bool)
    if pack is not None:
        # One pass finds both: a row of capacity 0 marks its variables 2, a limited row 1.
        marks = pack.T.row_max(jnp.where(capacity == 0, 2, capacity < jnp.inf).astype(b.dtype))
        live, packed = live & (marks < 2), marks > 0
    unlimited = anywhere(~packed & (upper == jnp.inf) & (gain > 0))
    squares = stack(*(side and side.squared() for side in (pack, cover)))
    columns = Columns(stack(pack, cover).rmatvec(weight), squares.rmatvec(weight**2), gain, upper)
    counted = ordinary_costs(gain, shape_of(columns, live, live).size)
    shape = shape_of(columns, live, counted)
    return Smoothed(pack, cover, b, sign, columns, live, counted, shape, unlimited, len(capacity))


def conjugate_gradients(
    problem: Smoothed, slope: Array, diagonal: Array, target: Array, tolerance: float, steps: int
) -> Array:
    """Solve with the Hessian, preconditioned by its diagonal. A lane stops when it is done."""
    inverse = jnp.where(problem.b > 0, divide(1, problem.squares.matvec(slope) + diagonal), 0)
    first_size = total(target * inverse * target)
    Carry = tuple[Array, Array, Array, Array, Array]

    def unfinished(size: Array) -> Array:
        return size > tolerance**2 * first_size

    def step(carry: Carry) -> Carry:
        solution, residual, direction, size, count = carry
        image = problem.curvature(slope, diagonal, direction)
        stride = jnp.where(unfinished(size), divide(size, total(direction * image)), 0)
        solution, residual = solution + stride * direction, residual - stride * image
        new_size = jnp.where(stride > 0, total(residual * inverse * residual), 0)
        direction = inverse * residual + divide(new_size, size) * direction
        return solution, residual, direction, new_size, count + 1

    direction = inverse * target
    start = 0 * direction, target + 0 * direction, direction, first_size, jnp.int32(0)
    return sweeps(lambda c: unfinished(c[3]).any() & (c[4] < steps), step, start)[0]
