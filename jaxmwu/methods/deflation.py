"""Lengthens the dual steps for dense matrices, by deflating the top singular direction.

Scaled by Schur's step sizes, a nonnegative matrix has norm 1, with a known singular vector.
If it is dense, the second singular value `s` is far smaller. The dual metric
`s^2 D + (1 - s^2) h h'` is then still safe, and allows steps `1 / s^2` times as long in every
other direction.
"""

from __future__ import annotations

from typing import NamedTuple

from jax import Array

from jaxmwu.forms.linear.lp import Point
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import total
from jaxmwu.linalg.operator import LinearMap
from jaxmwu.linalg.ops import divide, fori_loop
from jaxmwu.linalg.shapes import LaneMask, PerLane, PerRow

_POWER_STEPS = 3
# Power steps approach the singular value from below.
_FIRST_MARGIN = 1.3
_MIN_SHARE = 1e-3


class Deflation(NamedTuple):  # the top singular direction, and an estimate of the next
    top: PerRow  # h, with h' D^-1 h = 1
    share: PerLane  # s^2 with its margin, at most 1
    probe: PerRow  # the estimate of the second singular vector
    margin: PerLane


def start(matrix: LinearMap, rate: Point, top: Point) -> Deflation:
    rows = xp.arange(len(top.y), dtype=top.y.dtype)[:, None]
    probe = xp.sin(1 + rows * rows) + 0 * rate.y
    one = xp.ones_like(probe[0])
    blank = Deflation(probe, one, probe, _FIRST_MARGIN * one)
    return update(matrix, blank, rate, top, one < 0)


def update(
    matrix: LinearMap, old: Deflation, rate: Point, top: Point, failed: LaneMask
) -> Deflation:
    """Update the deflation for new step sizes. After failures it is weaker, and then off."""
    root = xp.sqrt(rate.y)
    h = top.y * divide(1, xp.sqrt(total(top.y * rate.y * top.y)))
    singular = root * h

    def power_step(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        probe = carry[0] - singular * total(singular * carry[0])
        probe = probe * divide(1, xp.sqrt(total(probe**2)))
        image = root * matrix.matvec(rate.x * matrix.rmatvec(root * probe))
        return image, xp.sqrt(total(image**2))

    probe, size = fori_loop(0, _POWER_STEPS, power_step, (old.probe, old.share))
    margin = xp.minimum(xp.where(failed, 3 * old.margin, old.margin), 1 / _MIN_SHARE)
    return Deflation(h, xp.minimum(xp.maximum(size, _MIN_SHARE) * margin, 1), probe, margin)


def dual_step(deflation: Deflation, y: PerRow, rate: PerRow, excess: PerRow) -> PerRow:
    """Take the projected dual step in the deflated metric, by Newton steps on one multiplier."""
    h, share = deflation.top, deflation.share
    target = y + rate * excess / share
    damping = rate * h * ((1 - share) / share)
    positive = (target > 0) | (y > 0)
    for _ in range(2):
        gained = total(h * (xp.where(positive, target, 0) - y))
        result = target - damping * (gained / (1 + total(xp.where(positive, h * damping, 0))))
        positive = result > 0
    return xp.maximum(result, 0)


def squared_norm(deflation: Deflation, move: PerRow, plain: PerLane) -> PerLane:
    return deflation.share * plain + (1 - deflation.share) * total(deflation.top * move) ** 2
