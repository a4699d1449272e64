"""Recognises big-M costs, which only forbid a variable and must not set any scale. Lanes last.

A big-M lies beyond a wide gap from all gains and all smaller costs, each times its variable's size.
Chance seldom leaves a gap of 1000. Beside a cost that is itself large, a narrower one is no chance.
"""

from __future__ import annotations

from jax import Array

from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import huge, largest, smallest
from jaxmwu.linalg.ops import sweeps
from jaxmwu.linalg.shapes import ColMask, LaneMask, PerCol, PerLane

_LARGE_COST, _GAP, _GAP_OF_LARGE = 1e3, 1e3, 20.0


def ordinary_costs(gain: PerCol, size: PerCol) -> ColMask:
    """Find the ordinary costs: from the largest gain on, or the least cost that is not large."""
    cost = -gain * size
    best, least = largest(-cost), _least(cost, (cost > 0) & (gain > -_LARGE_COST))
    reach = xp.where((best > 0) | (least == xp.inf), xp.maximum(best, 0), least)
    return _up_to(gain, size, reach)


def count_more(
    gain: PerCol, size: PerCol, counted: ColMask, lanes: LaneMask
) -> tuple[ColMask, LaneMask]:
    """Count the least finite big-M costs of these lanes too, and say which lanes had any."""
    least = _least(-gain * size, ~counted & (gain > -huge(gain)))
    lanes &= least < xp.inf
    return counted | (lanes & _up_to(gain, size, xp.where(lanes, least, 0))), lanes


def _least(cost: PerCol, among: ColMask) -> PerLane:
    return smallest(xp.where(among, cost, xp.inf))


def _up_to(gain: PerCol, size: PerCol, reach: PerLane) -> ColMask:
    cost, gap = -gain * size, xp.where(gain > -_LARGE_COST, _GAP, _GAP_OF_LARGE)

    def within(reach: PerLane) -> ColMask:
        return (cost / gap <= reach) & (gain > -huge(gain))

    def widen(carry: tuple[PerLane, Array]) -> tuple[PerLane, Array]:
        wider = xp.maximum(largest(xp.where(within(carry[0]), cost, 0)), carry[0])
        return wider, (wider > carry[0]).any()

    return within(sweeps(lambda carry: carry[1], widen, (reach, (reach >= 0).any()))[0])
