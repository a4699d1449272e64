"""Solves the interior point's Newton system, by a dense Cholesky factor on its smaller side."""

from __future__ import annotations

from typing import NamedTuple

from jax import Array
from jaxtyping import Float

from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.dense import DenseOperator
from jaxmwu.linalg.ops import cholesky, cholesky_solve, fori_loop, matmul
from jaxmwu.linalg.shapes import PerCol, PerLane, PerRow


class NormalEquations(NamedTuple):
    """Solves `x = col_weight (force + A' y)` and `A x + row_weight y = residual`."""

    matrix: DenseOperator
    col_weight: PerCol
    row_weight: PerRow
    factor: Float[Array, "lanes size size"]  # NaN where a pivot failed

    @staticmethod
    def of(
        matrix: DenseOperator, col_weight: PerCol, row_weight: PerRow, damping: PerLane
    ) -> NormalEquations:
        """Factorise, with the diagonal raised by the share `damping`, which refinement undoes."""
        rows, cols = matrix.shape
        if rows <= cols:
            scaled, diagonal = matrix.entries * xp.sqrt(col_weight).T[:, None], row_weight.T
        else:
            # Scaled by the columns' weights, which are zero for a fixed variable.
            scaled = matrix.entries.mT * xp.sqrt(col_weight).T[..., None]
            scaled, diagonal = scaled / xp.sqrt(row_weight).T[:, None], xp.ones_like(col_weight.T)
        diagonal = diagonal + damping[:, None] * (diagonal + (scaled**2).sum(2))
        identity = xp.eye(min(rows, cols), dtype=scaled.dtype)
        square = matmul(scaled, scaled.mT) + identity * diagonal[:, None]
        return NormalEquations(matrix, col_weight, row_weight, cholesky(square))

    def solve(self, force: PerCol, residual: PerRow, refinements: int) -> tuple[PerCol, PerRow]:
        def refine(_: Array, carry: tuple[PerCol, PerRow, PerCol]) -> tuple[PerCol, PerRow, PerCol]:
            x, y, unbalanced = carry
            missed = residual - self.matrix.matvec(x) - self.row_weight * y
            x_change, y_change = self._solve_once(unbalanced, missed)
            x, y = x + x_change, y + y_change
            unbalanced = self.col_weight * (force + self.matrix.rmatvec(y)) - x
            # On the rows' side, x is derived from y, and what is left is only rounding.
            return x, y, unbalanced * (len(residual) > len(force))

        first = 0 * self.col_weight, 0 * self.row_weight, self.col_weight * force
        return fori_loop(0, 1 + refinements, refine, first)[:2]

    def _solve_once(self, push: PerCol, residual: PerRow) -> tuple[PerCol, PerRow]:
        """Solve without refinement. `push` is the force times the columns' weights."""
        if len(residual) <= len(push):
            y = cholesky_solve(self.factor, (residual - self.matrix.matvec(push)).T).T
            return push + self.col_weight * self.matrix.rmatvec(y), y
        root = xp.sqrt(self.col_weight)
        pushed = xp.where(root > 0, push / xp.where(root > 0, root, 1), 0)
        right = pushed + root * self.matrix.rmatvec(residual / self.row_weight)
        x = root * cholesky_solve(self.factor, right.T).T
        return x, (residual - self.matrix.matvec(x)) / self.row_weight
