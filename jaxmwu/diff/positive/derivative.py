"""Differentiates `layer` implicitly, through the rows' optimality conditions.

The rule is written in plain JAX around one linear solve, so JAX can transpose it for reverse mode
and differentiate it again. Only that solve runs on the kernels or the solver's operators.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero, zero_from_primal

from jaxmwu.diff.operation import moving_fields
from jaxmwu.diff.positive.forward import Found, Settings, Validated, validated
from jaxmwu.diff.positive.opening import opened
from jaxmwu.diff.positive.smoothed import BARRIER_SHARE, Columns, response, shape_of
from jaxmwu.diff.positive.solves import HessianSolve
from jaxmwu.diff.running import in_program
from jaxmwu.linalg.lanes import join, widen
from jaxmwu.linalg.ops import divide
from jaxmwu.linalg.shapes import PerCol, PerRow
from jaxmwu.problems.linear import LinearProblem, sides
from jaxmwu.problems.matrix import SparseMatrix, times


class _Rows:
    """Multiplies by all rows differentiably, lanes last."""

    def __init__(self, problem: LinearProblem, lp: Validated, power: int = 1) -> None:
        self.matrices, signs = [], []
        for name, matrix, sign in zip(("pack", "cover"), sides(problem)[::2], (1, -1), strict=True):
            if matrix is not None:
                values, is_sparse = lp.data[name] ** power, isinstance(matrix, SparseMatrix)
                if is_sparse:  # a large matrix of ones has a single value
                    values = jnp.broadcast_to(values, matrix.data.shape)
                self.matrices.append(replace(matrix, data=values) if is_sparse else values)
                signs.append(jnp.full((matrix.shape[-2], 1), sign, lp.b.dtype))
        self.sign = jnp.concatenate(signs)

    def load(self, x: PerCol) -> PerRow:
        loads = [times(matrix, x.T).T for matrix in self.matrices]
        return join(*loads) if len(loads) > 1 else loads[0]

    def rmatvec(self, y: PerRow) -> PerCol:
        parts = jnp.split(y, [self.matrices[0].shape[-2]])
        duals = [times(m, part.T, True).T for m, part in zip(self.matrices, parts, strict=False)]
        return sum(duals[1:], duals[0])


def _equations(
    found: Found, given: tuple[LinearProblem, Settings], reduced: PerCol
) -> tuple[tuple[PerCol, PerRow], tuple[PerCol, PerRow]]:
    """Evaluate `x`, the rows' residuals, and their slopes in `reduced` and in each row's `y`."""
    lp, y = validated(*given), found.y.T
    rows, b = _Rows(given[0], lp), jnp.where(lp.b < jnp.inf, lp.b, 0)
    weight = divide(1, b)
    sums = rows.rmatvec(weight), _Rows(given[0], lp, 2).rmatvec(weight**2)
    columns = widen(Columns(*sums, lp.gain, lp.upper), y.shape[1])
    shape = shape_of(columns, found.live.T, found.counted.T)
    x, slope = response(shape, reduced, lp.temperature)
    kept = divide(BARRIER_SHARE * lp.temperature * shape.unit, y)
    residual = jnp.where(y > 0, rows.sign * (b - rows.load(x)) - kept, 0)
    return (x, residual), (slope, divide(kept, y))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def with_derivatives(
    on_kernels: bool, found: Found, problem: LinearProblem, settings: Settings
) -> Found:
    """Attach derivatives in the data to what was `found` for them."""
    return found


@partial(with_derivatives.defjvp, symbolic_zeros=True)
def _tangent(on_kernels: bool, primals: Any, tangents: Any) -> tuple[Found, Found]:
    _, problem, settings = primals
    found = with_derivatives(on_kernels, *primals)
    y, usable = found.y.T, found.usable
    # Only what is perturbed is differentiated, so a constant matrix costs nothing.
    (leaves, structure), listed = jax.tree.flatten(primals[1:]), jax.tree.leaves(tangents[1:])
    moves = {k: move for k, move in enumerate(listed) if not isinstance(move, SymbolicZero)}
    moves = {k: move for k, move in moves.items() if move.dtype != jax.dtypes.float0}

    def given(moving: dict[int, Array]) -> tuple[LinearProblem, Settings]:
        return jax.tree.unflatten(structure, [moving.get(k, leaf) for k, leaf in enumerate(leaves)])

    def reduced_gain(moving: dict[int, Array]) -> PerCol:
        lp = validated(*given(moving))
        rows = _Rows(given(moving)[0], lp)
        return lp.gain - rows.rmatvec(rows.sign * y)

    # First at a fixed `y`. Then `y` moves so that the residuals stay 0.
    start = {k: leaves[k] for k in moves}
    reduced_move = jax.jvp(reduced_gain, (start,), (moves,))[1]
    _, (x_move, residual), (slope, diagonal) = jax.jvp(
        lambda moving, reduced: _equations(found, given(moving), reduced),
        (start, found.reduced.T),
        (moves, reduced_move),
        has_aux=True,
    )
    lp = validated(problem, settings)
    rows = _Rows(problem, lp)
    if moving_fields(tangents[1]).keys() & {"b", "b_pack", "b_cover", "upper"}:
        limits = jax.jvp(lambda moving: validated(*given(moving)).limits, (start,), (moves,))[1]
        At_y = rows.rmatvec(rows.sign * y)
        rise = opened(*lax.stop_gradient((rows.matrices, lp, found.x.T, At_y)), problem, *limits)
        x_move, residual = (
            x_move + rise,
            residual - jnp.where(y > 0, rows.sign * rows.load(rise), 0),
        )

    def hessian(direction: PerRow) -> PerRow:
        load = rows.load(slope * rows.rmatvec(rows.sign * jnp.where(y > 0, direction, 0)))
        return jnp.where(y > 0, rows.sign * load + diagonal * direction, direction)

    def solve(_: object, target: PerRow) -> PerRow:
        members = problem, settings, slope.T, diagonal.T, jnp.where(y > 0, target, 0).T
        return jnp.where(y > 0, in_program(HessianSolve(), members, on_kernels).T, target)

    y_move = lax.custom_linear_solve(hessian, -residual, solve, symmetric=True)
    At_y_move = rows.rmatvec(rows.sign * y_move)
    changes = {"x": x_move - slope * At_y_move, "y": y_move, "reduced": reduced_move - At_y_move}
    zeros = jax.tree.map(partial(zero_from_primal, symbolic_zeros=True), found)
    return found, zeros._replace(
        **{name: jnp.where(usable, change, 0).T for name, change in changes.items()}
    )
