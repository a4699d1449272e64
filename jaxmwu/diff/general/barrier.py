"""Defines the barrier problems behind `layer` and `project`, and what their solves find.

Arrays have the members first. A problem's variables are its columns and then its rows.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmwu.diff.general.sizes import sizes_of
from jaxmwu.problems.matrix import Matrix, SparseMatrix
from jaxmwu.problems.program import NO_LIMIT, LinearProgram

# In `project`, the weight on the squares of a flow's variables beside its loads.
_AUXILIARY = 1e-6
_CONSTANT = 1e-9  # a share of the costs that is only their rounding


class Settings(NamedTuple):
    """The options of `layer` for each member."""

    temperature: Array
    eps: Array
    max_steps: Array


class PathPoint(NamedTuple):
    """A point on the central path."""

    x: Array
    y: Array
    slack: Array  # `[members, 2, variables]`; zero for a missing bound or a fixed variable
    weight: Array  # each variable's inverse curvature


class Found(NamedTuple):
    """What a solve found: all zeros for a failed member, and from `centre` on for a projection."""

    point: PathPoint
    barrier: Array
    status: Array
    usable: Array
    steps: Array
    centre: PathPoint
    cost_scale: Array
    cost_scale_slope: Array  # in the costs
    masked: Array


def found_like(lp: LinearProgram, members: int, make: Callable[..., Any], dtype: Any) -> Found:
    rows, cols = lp.A.shape[-2:]

    def point() -> PathPoint:
        shapes = (cols,), (rows,), (2, cols + rows), (cols + rows,)
        return PathPoint(*(make((members, *shape), dtype) for shape in shapes))

    def each(kind: Any, *shape: int) -> Any:
        return make((members, *shape), kind)

    figures = each(dtype), each(np.int32), each(np.bool_), each(np.int32)
    return Found(point(), *figures, point(), each(dtype), each(dtype, cols), each(np.bool_, cols))


class Stated(NamedTuple):
    """The data of a barrier problem. NaN is replaced, so that it reaches no other member."""

    matrix: Matrix
    low: Array
    high: Array
    cost: Array
    quadratic: Array


def concatenated(first: Array, second: Array) -> Array:
    members = max(len(first), len(second))
    parts = (jnp.broadcast_to(part, (members, part.shape[1])) for part in (first, second))
    return jnp.concatenate(list(parts), 1)


def limits_of(lp: LinearProgram) -> tuple[Array, Array]:
    """Join the bounds and the rows' limits, with infinities for those that are none."""
    joined = concatenated(lp.lower, lp.row_lower), concatenated(lp.upper, lp.row_upper)
    low, high = (
        jnp.where(jnp.abs(end) < NO_LIMIT, end, jnp.where(end > 0, jnp.inf, -jnp.inf))
        for end in joined
    )
    return low, high


def finite(values: Any) -> Any:
    if isinstance(values, SparseMatrix):
        return replace(values, data=finite(values.data))
    return jnp.where(jnp.isfinite(values), values, 0)


def for_layer(lp: LinearProgram, masked: Array) -> tuple[Stated, Array]:
    """State the layer's problem with unscaled costs, and give each variable's size.

    A variable without two bounds gets a quadratic term, so that the path always exists.
    """
    matrix, cols = finite(lp.A), masked.shape[1]
    is_held = jnp.pad(masked, ((0, 0), (0, lp.A.shape[-2])))
    low, high = (jnp.where(is_held, 0, end) for end in limits_of(lp))
    size = sizes_of(matrix, low, high, masked)
    quadratic = jnp.where(jnp.isfinite(high - low), 0, (1 / size) ** 2)[:, :cols]
    cost = jnp.where(masked, 0, finite(-lp.c if lp.maximize else lp.c))
    return Stated(matrix, low, high, cost, quadratic), size


def for_projection(lp: LinearProgram, decided: int) -> Stated:
    """State the projection of the point `lp.c`, whose first `decided` columns count."""
    quadratic = np.where(np.arange(lp.c.shape[1]) < decided, 1, _AUXILIARY).astype(lp.c.dtype)
    return Stated(finite(lp.A), *limits_of(lp), -finite(lp.c), jnp.asarray(quadratic[None]))


def cost_scale(
    cost: Array, masked: Array, weight: Array, x: Array, y: Array
) -> tuple[Array, Array]:
    """Compute the root mean square of the costs in the centre's metric, and its slope in them.

    `x` and `y` are the Newton direction for the costs there, on which equalities have no effect.
    """
    of_cols, of_rows = jnp.split(weight, [cost.shape[1]], 1)
    square = (x * inverse(of_cols) * x).sum(1) + (y * finite(of_rows) * y).sum(1)
    whole = (cost * of_cols * cost).sum(1)
    varies = square > _CONSTANT**2 * whole
    mean = jnp.where(varies, square, whole) / jnp.maximum((~masked).sum(1), 1).astype(cost.dtype)
    scale = jnp.sqrt(jnp.where(mean > 0, mean, 1))
    return scale, jnp.where(varies, scale / jnp.where(varies, square, 1), 0)[:, None] * x


def inverse(weight: Array) -> Array:
    """Invert positive weights. By the logarithm, since a derivative's squares would underflow."""
    return jnp.where(weight > 0, jnp.exp(-jnp.log(jnp.where(weight > 0, weight, 1))), 0)
