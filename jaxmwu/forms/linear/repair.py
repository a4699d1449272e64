"""Makes any nonnegative point feasible by local scaling."""

from __future__ import annotations

from jax import Array

from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import huge, rounding_pad, tiny
from jaxmwu.linalg.operator import Operator
from jaxmwu.linalg.ops import divide, sweeps
from jaxmwu.linalg.shapes import PerCol, PerRow

# Each pass of `top_up` from the third on doubles its move, which ends any chain of caps.
_MAX_PASSES = 64


def scale_to_fit(matrix: Operator, load: PerRow, x: PerCol) -> PerCol:
    """Divide each variable by the load of its fullest row, so that every row fits.

    One overloaded row then costs only its own variables, and a variable whose rows all have
    room grows. A variable in no loaded row stays as it is.
    """
    worst = matrix.T.row_max(load)
    return divide(x, worst * (1 + rounding_pad(x)), otherwise=x)


def scale_to_cover(matrix: Operator, demand: PerRow, x: PerCol) -> PerCol:
    """Multiply each variable by the factor that its neediest row lacks, or can spare."""
    lack = divide(demand * (1 + rounding_pad(x)), matrix.careful_matvec(x))
    return x * matrix.T.row_max(xp.minimum(lack, huge(x)))


def scale_to_surely_cover(matrix: Operator, demand: PerRow, x: PerCol) -> PerCol:
    """Scale like `scale_to_cover` without a check. After an overflow, variables are infinite."""
    lack = divide(demand * (1 + rounding_pad(x)), matrix.careful_matvec(x))
    lack = xp.where((demand > 0) & ~(lack >= tiny(x)), xp.inf, lack)
    factor = matrix.T.row_max(lack)
    return xp.where(factor < xp.inf, factor * x, xp.inf)


def top_up(
    matrix: Operator, demand: PerRow, x: PerCol, seed: PerCol, upper: PerCol | float = xp.inf
) -> PerCol:
    """Raise variables, in proportion to `x + seed`, until each row is covered or fully capped."""
    pad = rounding_pad(x)

    def one_pass(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, passes, _ = carry
        covered = matrix.careful_matvec(x)
        direction = xp.where(x < upper, x + seed, 0)
        deficit = xp.where(covered < demand * (1 + pad / 2), demand * (1 + pad) - covered, 0)
        move = xp.minimum(divide(deficit, matrix.matvec(direction)), huge(x))
        stride = direction * matrix.T.row_max(move) * 2.0 ** xp.maximum(passes - 1, 0)
        return xp.minimum(x + stride, upper), passes + 1, xp.any(move > 0)

    def unfinished(carry: tuple[Array, Array, Array]) -> Array:
        return carry[2] & (carry[1] < _MAX_PASSES)

    first = x, xp.zeros((), x.dtype), xp.array(True)
    return sweeps(unfinished, one_pass, first, block=3)[0]
