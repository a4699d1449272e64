"""Longer dual steps for dense matrices, by treating the top singular direction apart.

Scaled by Schur's step sizes, a nonnegative matrix has norm 1, with a known singular vector.
If it is dense, the second singular value `s` is far smaller. The dual metric
`s^2 D + (1 - s^2) h h'` is then still safe, and allows steps `1 / s^2` times as long in every
other direction.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.linalg.lanes import divide, total
from jaxmwu.linalg.operator import LinearMap
from jaxmwu.solvers.linear.task import Point

_POWER_STEPS = 3
# Power steps approach the singular value from below.
_FIRST_MARGIN = 1.3
_LEAST_SHARE = 1e-3


class Deflation(NamedTuple):
    top: Array  # h, with h' D^-1 h = 1
    share: Array  # s^2 with its margin, at most 1
    probe: Array  # the estimate of the second singular vector
    margin: Array


def start(matrix: LinearMap, rate: Point, top: Point) -> Deflation:
    rows = jnp.arange(len(top.y), dtype=top.y.dtype)[:, None]
    probe = jnp.sin(1 + rows * rows) + 0 * rate.y
    one = jnp.ones_like(probe[0])
    blank = Deflation(probe, one, probe, _FIRST_MARGIN * one)
    return update(matrix, blank, rate, top, one < 0)


def update(matrix: LinearMap, old: Deflation, rate: Point, top: Point, failed: Array) -> Deflation:
    """The deflation for new step sizes. After a failure it is more careful, and soon off."""
    root = jnp.sqrt(rate.y)
    h = top.y * divide(1, jnp.sqrt(total(top.y * rate.y * top.y)))
    singular = root * h

    def power_step(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        probe = carry[0] - singular * total(singular * carry[0])
        probe = probe * divide(1, jnp.sqrt(total(probe**2)))
        image = root * matrix.matvec(rate.x * matrix.rmatvec(root * probe))
        return image, jnp.sqrt(total(image**2))

    probe, size = lax.fori_loop(0, _POWER_STEPS, power_step, (old.probe, old.share))
    margin = jnp.minimum(old.margin * jnp.where(failed, 3, 1), 1 / _LEAST_SHARE)
    return Deflation(h, jnp.minimum(jnp.maximum(size, _LEAST_SHARE) * margin, 1), probe, margin)


def dual_step(deflation: Deflation, y: Array, rate: Array, excess: Array) -> Array:
    """The projected step in the deflated metric, by Newton steps on its one multiplier."""
    h, share = deflation.top, deflation.share
    target = y + rate * excess / share
    damping = rate * h * ((1 - share) / share)
    positive = (target > 0) | (y > 0)
    for _ in range(2):
        gained = total(h * (jnp.where(positive, target, 0) - y))
        result = target - damping * (gained / (1 + total(jnp.where(positive, h * damping, 0))))
        positive = result > 0
    return jnp.maximum(result, 0)


def squared_norm(deflation: Deflation, move: Array, plain: Array) -> Array:
    return deflation.share * plain + (1 - deflation.share) * total(deflation.top * move) ** 2
