"""The softmax potential."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmwu.problems.inputs import as_vector
from jaxmwu.problems.matrix import as_matrix, times


def softmax_potential(A: Any, x: Any, alpha: Any) -> Array:
    """`log(sum_i exp(alpha (A x)_i)) / |alpha|`, with leading batch axes.

    For positive `alpha` it exceeds the largest row of `A x` by at most `ln(rows) / alpha`. For
    negative `alpha` it is as close to minus the smallest row.

    >>> round(float(softmax_potential([[1.0, 0.0], [0.0, 2.0]], [1.0, 1.0], 100.0)), 3)
    2.0
    """
    A = as_matrix("softmax_potential", "A", A)
    x = as_vector("softmax_potential", "x", x, A.shape[-1], "column of A", signed=True)
    alpha = jnp.asarray(alpha)
    return jax.nn.logsumexp(alpha[..., None] * times(A, x), axis=-1) / jnp.abs(alpha)


def softmax_gradient(A: Any, x: Any, alpha: Any) -> Array:
    """The gradient of `softmax_potential` in `x`: `sign(alpha) A' softmax(alpha A x)`."""
    A = as_matrix("softmax_gradient", "A", A)
    x = as_vector("softmax_gradient", "x", x, A.shape[-1], "column of A", signed=True)
    alpha = jnp.asarray(alpha)[..., None]
    return jnp.sign(alpha) * times(A, jax.nn.softmax(alpha * times(A, x)), transposed=True)
