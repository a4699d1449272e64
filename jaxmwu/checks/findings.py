"""Holds what the checks of one member share: its claims, the findings and rounding floors."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxmwu.problems.solution import Status

_MAX_FLOOR = 2e-11  # that a sum which should be zero may be off by, however large the variables


@dataclass
class Claim:
    """One member of a solution, in float64."""

    x: np.ndarray
    y: np.ndarray
    objective: float
    bound: float
    status: Status
    eps: float
    details: dict[str, np.ndarray]
    tolerance: float


@dataclass
class Findings:
    """What the check measured for one member, and what it found wrong."""

    objective: float = np.nan
    bound: float = np.nan
    rounding: float = 0.0  # by which the exact bound may differ
    violation: float = 0.0
    stretch: float = 0.0  # of rows that may be exceeded by eps
    gross: float | None = None  # `|c| . x`, where costs have both signs
    gap: float | None = None  # where it does not follow from the objective and the bound
    faults: list[str] = field(default_factory=list)

    def require(self, condition: object, fault: str) -> None:
        if not condition:
            self.faults.append(fault)

    def require_bound(self, claimed: float, maximize: bool, tolerance: float) -> None:
        """Require that `bound` is at least as tight as the claim, up to the claim's last digits."""
        sign = -1 if maximize else 1
        digits = tolerance * abs(self.bound) if np.isfinite(self.bound) else 0
        self.require(
            sign * claimed <= sign * self.bound + self.rounding + digits,
            f"y proves {self.bound:.9g}, not {claimed:.9g}",
        )

    def within(self, excess: np.ndarray, scale: ArrayLike, tolerance: float, what: str) -> None:
        """Require `excess <= tolerance * scale` everywhere. `what` takes the worst index."""
        relative = relative_excess(excess, scale)
        worst = float(relative.max(initial=0))
        self.violation = max(self.violation, worst)
        if not worst <= tolerance:
            place = ", ".join(map(str, np.unravel_index(relative.argmax(), relative.shape)))
            self.faults.append(f"{what.format(place)} (relative error {worst:.3g})")


def relative_excess(excess: np.ndarray, scale: ArrayLike) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(excess <= 0, 0, excess / scale)


def row_floor(magnitudes: Any, limit: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Estimate by how much rounding lets a row with a zero limit be off."""
    rounding = 2e-15 * np.ravel(magnitudes.sum(1)) * np.abs(x).max(initial=0)
    return np.where(limit == 0, np.minimum(rounding, _MAX_FLOOR), 0)


def gap_floor(cost: np.ndarray, cost_terms: np.ndarray, x: np.ndarray, bounds: Any) -> float:
    """Estimate the gap that rounding `x` and the duals may leave at an optimum of 0."""
    finite = np.nan_to_num(np.abs(bounds), posinf=0).max(0)
    return min(2e-14 * (np.abs(cost).sum() * np.abs(x).max() + cost_terms @ finite), _MAX_FLOOR)


def paid(price: ArrayLike, amount: np.ndarray) -> float:
    """Sum price times amount over the positive amounts, so that infinity times 0 is 0."""
    return float((np.where(amount > 0, price, 0) * np.maximum(amount, 0)).sum())


def gap_between(objective: float, bound: float, gross: float | None = None) -> float:
    low, high = sorted((objective, bound))
    if gross is not None:
        return 0.0 if low == high else (high - low) / gross if gross > 0 else np.inf
    return 0.0 if low == high == 0 else high / low - 1 if 0 < low < np.inf else np.inf
