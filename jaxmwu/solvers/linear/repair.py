"""Making any nonnegative point feasible by local changes."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.linalg.lanes import divide, huge, rounding_pad
from jaxmwu.linalg.operator import Operator

# Each pass of `top_up` from the third on doubles its move, which ends any chain of caps.
_MOST_PASSES = 64


def scale_to_fit(matrix: Operator, load: Array, x: Array) -> Array:
    """Divide each variable by the load of its fullest row, so that every row fits.

    One overloaded row then costs only its own variables, and a variable whose rows all have
    room grows. A variable in no loaded row stays as it is.
    """
    worst = matrix.T.row_max(load)
    return divide(x, worst * (1 + rounding_pad(x)), otherwise=x)


def scale_to_cover(matrix: Operator, demand: Array, x: Array) -> Array:
    """Multiply each variable by the factor that its neediest row lacks, or can spare."""
    lack = divide(demand * (1 + rounding_pad(x)), matrix.careful_matvec(x))
    return x * matrix.T.row_max(jnp.minimum(lack, huge(x)))


def top_up(
    matrix: Operator, demand: Array, x: Array, seed: Array, upper: Array | float = jnp.inf
) -> Array:
    """Raise variables, in proportion to `x + seed`, until each row is covered or fully capped."""
    pad = rounding_pad(x)

    def one_pass(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, passes, _ = carry
        covered = matrix.careful_matvec(x)
        direction = jnp.where(x < upper, x + seed, 0)
        deficit = jnp.where(covered < demand * (1 + pad / 2), demand * (1 + pad) - covered, 0)

        def raised() -> tuple[Array, Array]:
            move = jnp.minimum(divide(deficit, matrix.matvec(direction)), huge(x))
            stride = direction * matrix.T.row_max(move) * 2.0 ** jnp.maximum(passes - 1, 0)
            return jnp.minimum(x + stride, upper), jnp.any(move > 0)

        x, moved = lax.cond(jnp.any(deficit > 0), raised, lambda: (x, jnp.array(False)))
        return x, passes + 1, moved

    def unfinished(carry: tuple[Array, Array, Array]) -> Array:
        return carry[2] & (carry[1] < _MOST_PASSES)

    return lax.while_loop(unfinished, one_pass, (x, jnp.zeros((), x.dtype), jnp.array(True)))[0]
