"""Differentiates a point on the central path implicitly, through its optimality conditions.

The rule is plain JAX around one linear solve, so JAX can transpose it and differentiate it again.
Every factor in it is of a moderate size, however near a bound the point is, so float32 will do.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.diff.general.barrier import (
    Found,
    PathPoint,
    Stated,
    concatenated,
    cost_scale,
    finite,
    for_layer,
    for_projection,
    inverse,
)
from jaxmwu.diff.general.solves import KktSolve
from jaxmwu.diff.general.tensor_path import zero_unless
from jaxmwu.diff.operation import moves, real_zeros
from jaxmwu.diff.running import in_program
from jaxmwu.problems.matrix import Matrix, SparseMatrix, times
from jaxmwu.problems.program import LinearProgram


def smoothed(on_kernels: bool, found: Found, lp: LinearProgram, temperature: Array) -> Array:
    """Attach to the layer's `x` its derivatives, which also pass through the costs' scale."""
    stated, on_path = for_layer(lp, found.masked)[0], partial(_on_path, on_kernels, found.barrier)
    centre = on_path(found.centre, stated._replace(cost=jnp.zeros_like(found.point.x)))
    no_residual = jnp.zeros_like(centre.y)
    direction = _solved(on_kernels, stated.matrix, centre.weight, stated.cost, no_residual)
    scale = cost_scale(stated.cost, found.masked, centre.weight, *direction)[0]
    unit = jnp.where(found.usable, temperature, 1) * scale
    return on_path(found.point, stated._replace(cost=stated.cost / unit[:, None])).x


def projected(on_kernels: bool, found: Found, lp: LinearProgram, decided: int) -> Array:
    """Attach its derivatives to the projection of the point `lp.c`."""
    return _on_path(on_kernels, found.barrier, found.point, for_projection(lp, decided)).x


def _solved(
    on_kernels: bool, matrix: Matrix, weight: Array, force: Array, residual: Array
) -> tuple[Array, Array]:
    """Solve the Newton system differentiably. Fixed columns and free rows get zero."""
    # One vector, since JAX cannot transpose a solve that is linear in only a part of its target.
    split = partial(jnp.split, indices_or_sections=[force.shape[1]], axis=1)
    of_cols, of_rows = split(weight)
    is_open = concatenated(of_cols > 0, of_rows < jnp.inf)

    def product(given: Array) -> Array:
        x, y = split(jnp.where(is_open, given, 0))
        cols = inverse(of_cols) * x - times(matrix, y, True)
        return jnp.where(
            is_open, concatenated(cols, -times(matrix, x) - finite(of_rows) * y), given
        )

    def solve(_: object, target: Array) -> Array:
        of_x, of_y = split(jnp.where(is_open, target, 0))
        found = in_program(KktSolve(), (matrix, weight, of_x, -of_y), on_kernels)
        return jnp.where(is_open, concatenated(*found), target)

    target = jnp.where(is_open, concatenated(force, -residual), 0)
    x, y = split(lax.custom_linear_solve(product, target, solve, symmetric=True))
    return x, y


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _on_path(on_kernels: bool, barrier: Array, point: PathPoint, stated: Stated) -> PathPoint:
    return point


@partial(_on_path.defjvp, symbolic_zeros=True)
def _tangent(on_kernels: bool, primals: Any, tangents: Any) -> tuple[PathPoint, PathPoint]:
    (barrier, _, stated), change = primals, tangents[2]
    x, y, slack, weight = point = _on_path(on_kernels, *primals)
    cols, weight = x.shape[1], finite(weight)
    # Each bound's share of the curvature is the share of its move that the variable follows.
    per_slack = inverse(slack)
    share = (weight[:, None] * per_slack) * (barrier[:, None, None] * per_slack)
    force, residual = jnp.zeros_like(x), jnp.zeros_like(y)
    carried, slack_move, softening = (jnp.zeros_like(part) for part in (weight, slack, weight))
    if moves(change.cost):
        force -= change.cost
    if moves(change.quadratic):
        force -= change.quadratic * x
        softening = weight * concatenated(change.quadratic, jnp.zeros_like(y))
    if moves(change.matrix):
        moved = change.matrix
        if isinstance(moved, SparseMatrix):
            moved = replace(stated.matrix, data=moved.data)
        force, residual = force + times(moved, y, True), residual - times(moved, x)
    if moves(change.low) or moves(change.high):
        low, high = real_zeros((change.low, change.high))
        of_low, of_high = jnp.unstack(jnp.where(point.weight[:, None] == 0, 0.5, share), axis=1)
        carried = of_low * low + of_high * high
        residual += carried[:, cols:] - times(stated.matrix, carried[:, :cols])
        own = weight * concatenated(stated.quadratic, jnp.zeros_like(y))
        widening = high - low
        slack_move = jnp.stack([of_high * widening - own * low, of_low * widening + own * high], 1)
    x_move, y_move = _solved(on_kernels, stated.matrix, point.weight, force, residual)
    free = concatenated(x_move, -weight[:, cols:] * y_move)
    slack_move = jnp.where(slack > 0, slack_move + jnp.stack([free, -free], 1), 0)
    weight_move = weight * (2 * (share * per_slack * slack_move).sum(1) - softening)
    move = PathPoint(carried[:, :cols] + x_move, y_move, slack_move, weight_move)
    return point, zero_unless(barrier > 0, move)
