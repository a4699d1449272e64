"""Computes the softmax potential and its gradient, for Algorithm QP and for users alike."""

from __future__ import annotations

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import largest, total
from jaxmwu.linalg.ops import divide
from jaxmwu.linalg.shapes import PerCol, PerLane, PerRow, RowMask
from jaxmwu.problems.inputs import as_vector
from jaxmwu.problems.matrix import MatrixLike, as_matrix, times


def potential_and_gradient(
    rows: PerRow, live: RowMask, sharpness: PerLane, transposed: Callable[[PerRow], PerCol]
) -> tuple[PerLane, PerRow, PerCol]:
    """`log(sum(exp(sharpness * rows))) / sharpness`, and its gradients in the rows and in `x`."""
    top = largest(xp.where(live, rows, -xp.inf))
    weights = xp.where(live, xp.exp(sharpness * (rows - top)), 0)
    mass = total(weights)
    weights = weights * divide(1, mass)
    return xp.where(mass > 0, top + xp.log(mass) / sharpness, 0), weights, transposed(weights)


def _of_matrix(owner: str, A: MatrixLike, x: ArrayLike, alpha: ArrayLike) -> tuple[Array, Array]:
    A, alpha = as_matrix(owner, "A", A), jnp.asarray(alpha)[..., None]
    x = as_vector(owner, "x", x, A.shape[-1], "column of A", signed=True)
    rows = jnp.sign(alpha) * times(A, x)
    sharpness = jnp.broadcast_to(jnp.abs(alpha)[..., 0], rows.shape[:-1])

    def transposed(weights: PerRow) -> Array:
        return jnp.sign(alpha) * times(A, weights.T.reshape(rows.shape), transposed=True)

    in_lanes = rows.reshape(-1, rows.shape[-1]).T
    value, _, gradient = potential_and_gradient(
        in_lanes, jnp.array(True), sharpness.ravel(), transposed
    )
    return value.reshape(sharpness.shape), gradient


def softmax_potential(A: MatrixLike, x: ArrayLike, alpha: ArrayLike) -> Array:
    """log Σᵢ exp(`alpha` (Ax)ᵢ) / |`alpha`|, for `A[..., rows, cols]` and `x[..., cols]`.

    For positive `alpha` it exceeds the largest row of `A x` by at most `ln(rows) / alpha`. For
    negative `alpha` it is as close to minus the smallest row.

    Examples:
        >>> round(float(softmax_potential([[1.0, 0.0], [0.0, 2.0]], [1.0, 1.0], 100.0)), 3)
        2.0
    """
    return _of_matrix("softmax_potential", A, x, alpha)[0]


def softmax_gradient(A: MatrixLike, x: ArrayLike, alpha: ArrayLike) -> Array:
    """The gradient `[..., cols]` of `softmax_potential` in x: ±Aᵀ softmax(`alpha` Ax)."""
    return _of_matrix("softmax_gradient", A, x, alpha)[1]
