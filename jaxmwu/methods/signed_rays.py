"""Extracts rays and Farkas certificates from the drift of primal-dual steps.

A drift lies on the edge of its cone, so rounding leaves half of its tight entries outside, and it
proves nothing. It is either snapped to a grid, which is exact for small integer data, or moved
just inside the cone by gradient steps. The task tests what comes out.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from jaxmwu.forms.general.task import EXACT_GRID, FLOAT64_ROUNDING, GeneralTask, Range
from jaxmwu.forms.linear.lp import Point
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import anywhere, largest, total, ulp
from jaxmwu.linalg.operator import Operator
from jaxmwu.linalg.ops import divide, sweeps
from jaxmwu.linalg.shapes import Count, Flag, InLanes, LaneMask, PerCol, PerLane, PerRow

_DENOMINATOR = 2520  # every integer up to 10 divides it
_MAX_REPAIRS = 20
# As shares of a product's terms: below what it is tight, and how far inside its cone it is moved.
_TIGHT_IN_FLOAT32, _TIGHT_IN_FLOAT64, _MARGIN_IN_FLOAT32 = 1e-5, 1e-8, 1e-5
_FAR = 1e3  # times its other bound, or 1


class _Cones(NamedTuple):
    """The cones of a certificate: a direction lies in `domain`, and its product in `image`."""

    matrix: Operator
    magnitudes: Operator
    domain: Range
    image: Range
    image_if_tight: Range
    rate: InLanes
    image_rate: InLanes
    gain: Callable[[InLanes, InLanes], PerLane]  # of a direction and its product
    margin: float


def ray_from(task: GeneralTask, drift: PerCol, rate: Point, snaps: LaneMask) -> PerCol:
    """Extract a direction in which the objective may improve without limit."""
    cone = task.rows.recession_cone()
    margin = _MARGIN_IN_FLOAT32 if drift.dtype == xp.float32 else 0.0

    def gain(ray: PerCol, _: PerRow) -> PerLane:
        return -total(task.c * ray)

    cones = _Cones(
        task.matrix, task.magnitudes, task.cols.recession_cone(), cone, cone, *rate, gain, margin
    )
    return _candidate(cones, drift, snaps)


def farkas_from(task: GeneralTask, drift: PerRow, rate: Point, snaps: LaneMask) -> PerRow:
    """Extract duals that may prove infeasibility. A far bound is avoided like a missing one."""
    low, high = task.cols
    near = Range(
        xp.where(-low > _FAR * xp.maximum(xp.abs(high), 1), -xp.inf, low),
        xp.where(high > _FAR * xp.maximum(xp.abs(low), 1), xp.inf, high),
    )

    def cone_of_products(bounds: Range) -> Range:
        least, most = bounds.dual_cone()
        return Range(-most, -least)

    def gain(y: PerRow, products: PerCol) -> PerLane:
        return total(y * task.rows.active(y)) - total(products * task.cols.active(-products))

    cones = _Cones(
        task.matrix.T, task.magnitudes.T, task.rows.dual_cone(), cone_of_products(task.cols),
        cone_of_products(near), rate.y, rate.x, gain,
        _MARGIN_IN_FLOAT32 if task.has_float32_results else 0.0,
    )  # fmt: skip
    return _candidate(cones, drift, snaps)


def _candidate(cones: _Cones, drift: InLanes, snaps: LaneMask) -> InLanes:
    drift = cones.domain.nearest(drift)
    length = xp.abs(drift) / xp.sqrt(cones.rate)
    drift = xp.where(length > ulp(drift) ** 0.6 * largest(length), drift, 0)
    drift = divide(drift, largest(xp.abs(drift)))
    snapped = xp.round(drift * _DENOMINATOR) / EXACT_GRID
    return xp.where(snaps, snapped, _repaired(cones, drift, ~snaps))


def _repaired(cones: _Cones, start: InLanes, wanted: LaneMask) -> InLanes:
    """Move a direction that only rounding keeps from being a proof to the inside of its cone."""
    product, terms = cones.matrix.matvec(start), cones.magnitudes.matvec(xp.abs(start))
    share = _TIGHT_IN_FLOAT32 if start.dtype == xp.float32 else _TIGHT_IN_FLOAT64
    is_tight = xp.abs(product) <= share * terms
    clear = xp.where(is_tight, 0, product)
    is_inside = ~anywhere(clear != cones.image.nearest(clear))
    wanted = wanted & is_inside & (cones.gain(start, clear) > 0)
    (low, high), margin = cones.image_if_tight, cones.margin * terms
    target = Range(xp.where(high > 0, low + margin, low), xp.where(low < 0, high - margin, high))
    allowed = xp.maximum(margin, FLOAT64_ROUNDING * terms) / 4
    Carry = tuple[InLanes, InLanes, Count]

    def missed(product: InLanes) -> InLanes:
        miss = xp.where(is_tight & wanted, product - target.nearest(product), 0)
        return xp.where(anywhere(xp.abs(miss) > allowed), miss, 0)

    def step(carry: Carry) -> Carry:
        direction, miss, count = carry
        moved = direction - cones.rate * cones.matrix.rmatvec(cones.image_rate * miss)
        direction = xp.where(start != 0, cones.domain.nearest(moved), 0)
        return direction, missed(cones.matrix.matvec(direction)), count + 1

    def goes_on(carry: Carry) -> Flag:
        return anywhere(carry[1] != 0).any() & (carry[2] < _MAX_REPAIRS)

    return sweeps(goes_on, step, (start, missed(product), xp.int32(0)))[0]
