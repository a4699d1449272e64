"""An LP of any sign as a task: what a point, multipliers and rays are worth.

`docs/problems.md` defines the figures. They are rounded against the solver, so that `verify`
agrees with them.
"""

from __future__ import annotations

from typing import NamedTuple

from jaxmwu.engine.certificate import Certificate, Joint, blank_certificate, verdict_where
from jaxmwu.engine.form import Task
from jaxmwu.forms.linear.lp import Point
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import anywhere, largest, rounding_pad, static, struct, total, widen
from jaxmwu.linalg.operator import Operator
from jaxmwu.linalg.ops import divide
from jaxmwu.linalg.shapes import InLanes, LaneCount, LaneMask, PerCol, PerLane, PerRow
from jaxmwu.problems.solution import Status

# Without free variables a proof is usually near, so a dual residual counts this many times.
_WITHOUT_PROOF = 100
# A witness must win by this many tolerances of its terms.
_WITNESS_MARGIN = 100


class Range(NamedTuple):
    low: InLanes
    high: InLanes

    def nearest(self, values: InLanes) -> InLanes:
        return xp.minimum(xp.maximum(values, self.low), self.high)

    def leaned_on(self, rates: InLanes) -> InLanes:
        """The one that a multiplier of this sign stands for."""
        return xp.where(rates > 0, self.low, xp.where(rates < 0, self.high, 0))

    def of_multiplier(self) -> Range:
        ray = self.of_ray()
        endless = xp.full_like(self.low, xp.inf)
        return Range(xp.where(ray.high > 0, 0, -endless), xp.where(ray.low < 0, 0, endless))

    def of_ray(self) -> Range:
        return Range(*(xp.where(xp.isinf(limit), limit, 0) for limit in self))


class Proposal(NamedTuple):
    x: PerCol
    y: PerRow
    ray: PerCol  # perhaps a direction without limit
    contradiction: PerRow  # perhaps multipliers that leave no point


@struct
class ProgramTask(Task):
    """To be minimised."""

    matrix: Operator  # of any sign, so that only its products count
    magnitudes: Operator
    rows: Range
    cols: Range
    c: PerCol
    row_sums: PerRow  # of the magnitudes
    col_sums: PerCol
    start: Point
    sense: int = static()  # -1 if the user maximises
    warm: bool = static()
    rounds: bool = static()  # whether the results of a solve in float64 become float32

    @property
    def maximize(self) -> bool:
        return self.sense < 0

    @property
    def tolerance(self) -> float:
        """That of `verify`."""
        return 1e-6 if self.rounds or self.c.dtype == xp.float32 else 1e-12

    @property
    def has_free(self) -> LaneMask:
        return anywhere(xp.isinf(self.cols.low) & xp.isinf(self.cols.high))

    def blank(self) -> Certificate:
        cols, dual = (len(self.c),), {"y": (len(self.row_sums),), "dual_residual": ()}
        blank = blank_certificate(self.c.dtype, {"x": cols, "ray": cols}, dual)
        return blank._replace(joint=Joint(blank.bound, blank.bound))

    def warmed(self) -> tuple[ProgramTask, Certificate | None, LaneMask | None]:
        if not self.warm:
            return self, None, None
        x, y = self.start
        return self, self.certify(Proposal(x, y, 0 * x, 0 * y)), xp.ones(1, bool)

    def certify(self, proposal: Proposal) -> Certificate:
        x, y, ray, contradiction = (xp.where(xp.isfinite(part), part, 0) for part in proposal)
        x, ray = self._rounded(self.cols.nearest(x)), self.checked_ray(ray)
        y, contradiction = map(self.rows.of_multiplier().nearest, (y, contradiction))
        y, crossed = self._rounded(y), _is_crossed(self.rows) | _is_crossed(self.cols)
        violation, saved = self._of_rows(x, y)
        reduced, price_terms = self._reduced(self.c, y, self.tolerance / 4)
        bound, bound_terms, residual = self._bound(y, reduced, price_terms)
        bound = bound - rounding_pad(x) / 2 * bound_terms
        dual_residual = largest(_share(residual, self._cost_size(y, price_terms)))

        objective = total(self.c * x)
        apart = xp.maximum(xp.abs(objective - bound), saved) + total(residual * xp.abs(x))
        gap = _share(apart, self.objective_size(x))
        doubt = xp.where(self.has_free, dual_residual, _WITHOUT_PROOF * dual_residual)
        error = xp.where(anywhere(ray != 0), 0, xp.maximum(gap, doubt))
        bound = xp.where((dual_residual == 0) & xp.isfinite(bound), bound, -xp.inf)
        refuted = crossed | self._is_contradiction(contradiction)
        y = xp.where(refuted, contradiction, y)
        found = Certificate(
            {"x": x, "ray": ray},
            self.sense * objective,
            {"y": self.sense * y, "dual_residual": dual_residual},
            self.sense * bound,
            violation,
            verdict_where(refuted, Status.INFEASIBLE),
            joint=Joint(gap, xp.maximum(error, violation)),
        )
        return widen(found, max(len(gap), len(violation), len(refuted), len(error)))

    def finish(self, best: Certificate, status: LaneCount) -> tuple[Certificate, LaneCount]:
        unbounded = anywhere(best.primal["ray"] != 0) & (status == int(Status.SOLVED))
        status = verdict_where(unbounded, Status.UNBOUNDED, status)
        primal = best.primal | {"ray": xp.where(unbounded, best.primal["ray"], 0)}
        residual = xp.where(status > int(Status.STEP_LIMIT), 0, best.dual["dual_residual"])
        return best._replace(primal=primal, dual=best.dual | {"dual_residual": residual}), status

    def checked_ray(self, ray: PerCol) -> PerCol:
        """Or zeros, unless it improves the objective and meets no limit."""
        ray = self.cols.of_ray().nearest(ray)
        rates, terms = self.matrix.careful_matvec(ray), self.magnitudes.matvec(xp.abs(ray))
        stopped = ~(xp.abs(rates - self.rows.of_ray().nearest(rates)) <= self._ray_noise * terms)
        least = _WITNESS_MARGIN * self.tolerance * total(xp.abs(self.c * ray))
        return xp.where((-total(self.c * ray) > least) & ~anywhere(stopped), ray, 0)

    def objective_size(self, x: PerCol) -> PerLane:
        """What the gap is measured against."""
        usual = xp.maximum(total(xp.abs(self.c * x)), largest(xp.abs(self.c)) * largest(xp.abs(x)))
        return xp.maximum(xp.abs(total(self.c * x)), xp.minimum(usual, 1))

    def cost_size(self, y: PerRow) -> PerCol:
        """What each reduced cost is measured against."""
        return self._cost_size(y, self.magnitudes.rmatvec(xp.abs(y)))

    @property
    def _ray_noise(self) -> float:
        return self.tolerance / (4 if self.c.dtype == xp.float32 else 20)

    def _rounded(self, values: InLanes) -> InLanes:
        return values.astype(xp.float32).astype(values.dtype) if self.rounds else values

    def _of_rows(self, x: PerCol, y: PerRow) -> tuple[PerLane, PerLane]:
        """The violation, and what it saves at these prices."""
        activity, terms = self.matrix.careful_matvec(x), self.magnitudes.matvec(xp.abs(x))
        at_most, unseen = self.row_sums * largest(xp.abs(x)), rounding_pad(x) / 2 * terms

        def share(limit: PerRow, excess: PerRow) -> PerRow:
            usual = xp.minimum(xp.where(limit == 0, at_most, terms), 1)
            return _share(excess + unseen, xp.maximum(xp.abs(limit), usual))

        low, high = self.rows
        shares = xp.maximum(share(low, low - activity), share(high, activity - high))
        saved = total(xp.abs(y * (activity - self.rows.nearest(activity))))
        return largest(shares), saved

    def _reduced(self, cost: PerCol, y: PerRow, share: float) -> tuple[PerCol, PerCol]:
        """The reduced costs without noise, and the terms of the prices."""
        reduced, terms = cost - self.matrix.T.careful_matvec(y), self.magnitudes.rmatvec(xp.abs(y))
        noise = share * (xp.abs(cost) + terms)
        return xp.where(xp.abs(reduced) <= noise, 0, reduced), terms

    def _cost_size(self, y: PerRow, terms: PerCol) -> PerCol:
        usual = xp.where(self.c == 0, self.col_sums * largest(xp.abs(y)), terms)
        return xp.maximum(xp.abs(self.c), xp.minimum(usual, largest(xp.abs(self.c))))

    def _bound(self, y: PerRow, reduced: PerCol, terms: PerCol) -> tuple[PerLane, PerLane, PerCol]:
        """With the size of its terms, and the reduced costs that no bound pays for."""
        of_rows, limit = y * self.rows.leaned_on(y), self.cols.leaned_on(reduced)
        residual, limit = xp.abs(reduced) * xp.isinf(limit), xp.where(xp.isinf(limit), 0, limit)
        size = total(xp.abs(of_rows)) + total((terms + xp.abs(reduced)) * xp.abs(limit))
        return total(of_rows) + total(reduced * limit), size, residual

    def _is_contradiction(self, y: PerRow) -> LaneMask:
        proven, terms, residual = self._bound(y, *self._reduced(0 * self.c, y, self._ray_noise))
        return (proven > _WITNESS_MARGIN * self.tolerance * terms) & ~anywhere(residual != 0)


def _share(part: InLanes, size: InLanes) -> InLanes:
    """Infinite for NaN, and for a part of nothing."""
    share = divide(part, size, xp.inf)
    return xp.where(part <= 0, 0, xp.where(share < xp.inf, share, xp.inf))


def _is_crossed(limits: Range) -> LaneMask:
    return anywhere((limits.low > limits.high) | (limits.low == xp.inf) | (limits.high == -xp.inf))
