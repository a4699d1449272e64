"""Holds a feasible point and a bound, and keeps the best of each."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from jax.typing import DTypeLike

from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import widen
from jaxmwu.linalg.ops import choose, divide
from jaxmwu.linalg.shapes import InLanes, LaneCount, LaneMask, PerLane
from jaxmwu.problems.solution import Status

UNDECIDED = int(Status.STEP_LIMIT)
Shapes = Mapping[str, tuple[int, ...]]


class Joint(NamedTuple):
    """The figures of a point and multipliers that can only be judged together."""

    gap: PerLane
    error: PerLane


class Certificate(NamedTuple):
    """A point ("x" in `primal`) and a bound ("y" in `dual`). Other keys become `details`."""

    primal: dict[str, InLanes]
    objective: PerLane
    dual: dict[str, InLanes]
    bound: PerLane
    violation: PerLane  # of the rows that may be exceeded by eps
    verdict: LaneCount  # a status that ends the solve, such as INFEASIBLE, or UNDECIDED
    # Where costs have both signs, `|c| . x`, which the gap is then a share of; else negative.
    gross: PerLane | None = None
    joint: Joint | None = None

    @property
    def gap(self) -> PerLane:
        if self.joint is not None:
            return self.joint.gap
        gap = relative_gap(self.objective, self.bound)
        if self.gross is None:
            return gap
        apart = xp.abs(self.objective - self.bound)
        return xp.where(
            self.gross < 0, gap, xp.where(apart == 0, 0, divide(apart, self.gross, xp.inf))
        )

    @property
    def open_gap(self) -> PerLane:
        """Choose the gap to show before `eps` is reached. An infeasible point's can be zero."""
        return self.gap if self.joint is None else xp.maximum(*self.joint)

    @property
    def error(self) -> PerLane:
        """The error that must fall to eps for a member to be solved."""
        return xp.maximum(self.gap, self.violation) if self.joint is None else self.joint.error


def certificate(
    primal: dict[str, InLanes],
    objective: PerLane,
    dual: dict[str, InLanes],
    bound: PerLane,
    violation: PerLane | float = 0.0,
    verdict: LaneCount | int = UNDECIDED,
    gross: PerLane | None = None,
) -> Certificate:
    """Build a certificate with every field in all lanes."""
    lanes = max(part.shape[-1] for part in (objective, bound, *primal.values(), *dual.values()))

    zero = xp.zeros(lanes, objective.dtype)
    found = Certificate(
        primal, objective, dual, bound, zero + violation, xp.zeros(lanes, xp.int32) + verdict, gross
    )
    return widen(found, lanes)


def blank_certificate(
    dtype: DTypeLike, primal: Shapes, dual: Shapes, masks: Shapes | None = None
) -> Certificate:
    """Build a certificate of zeros in one lane. `masks` are the boolean dual details."""

    def zeros(shapes: Shapes, dtype: DTypeLike) -> dict[str, InLanes]:
        return {name: xp.zeros((*shape, 1), dtype) for name, shape in shapes.items()}

    zero = xp.zeros(1, dtype)
    return certificate(
        zeros(primal, dtype), zero, zeros(dual, dtype) | zeros(masks or {}, bool), zero
    )


def verdict_where(
    condition: LaneMask, status: Status, otherwise: LaneCount | int = UNDECIDED
) -> LaneCount:
    return xp.where(condition, xp.int32(status), otherwise)


def relative_gap(objective: PerLane, bound: PerLane) -> PerLane:
    low, high = xp.minimum(objective, bound), xp.maximum(objective, bound)
    gap = xp.where(high < xp.inf, divide(high - low, low, xp.inf), xp.inf)
    return xp.where((low == 0) & (high == 0), 0, gap)


def merge(
    old: Certificate, new: Certificate, maximize: bool, force: LaneMask, active: LaneMask
) -> Certificate:
    """Keep the better point and bound in the `active` lanes. A NaN wins only under `force`."""
    sign = 1 if maximize else -1
    force = force | (new.verdict != UNDECIDED)
    if new.joint is not None:
        return choose(active & (force | (new.error < old.error)), new, old)
    tighter = force | (sign * new.bound < sign * old.bound) | xp.isnan(old.bound)
    dual, bound = choose(active & tighter, (new.dual, new.bound), (old.dual, old.bound))
    old, new = old._replace(dual=dual, bound=bound), new._replace(dual=dual, bound=bound)
    exact = (old.violation == 0) & (new.violation == 0)
    nearer = (new.error < old.error) | ((new.error == old.error) & (new.violation < old.violation))
    better = xp.where(exact, sign * new.objective > sign * old.objective, nearer)
    better = active & (force | better | xp.isnan(old.objective))
    no_dual: dict[str, Any] = {"dual": {}, "bound": old.objective}
    point = choose(better, new._replace(**no_dual), old._replace(**no_dual))
    return point._replace(dual=dual, bound=bound)
