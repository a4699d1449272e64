"""Gives section 3's stopping rule. Its step is `ColumnWeights`, shared with another paper."""

from __future__ import annotations

from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import largest, total
from jaxmwu.linalg.shapes import LaneMask, PerLane, PerRow, RowMask


def log_delta_for_packing(rows: PerLane, step_size: PerLane) -> PerLane:
    """Section 3: `delta = (1 + eps) ((1 + eps) m)^(-1 / eps)`."""
    return xp.log1p(step_size) - (xp.log1p(step_size) + xp.log(rows)) / step_size


def dual_objective_reached_one(log_weight: PerRow, live: RowMask, log_delta: PerLane) -> LaneMask:
    """Whether the dual objective has reached 1, with each weight starting at delta."""
    top = largest(xp.where(live, log_weight, -xp.inf))
    return log_delta + top + xp.log(total(xp.where(live, xp.exp(log_weight - top), 0))) >= 0
