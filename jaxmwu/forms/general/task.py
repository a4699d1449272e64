"""Certifies a `LinearProgram`: measures a point and duals, and tests rays and Farkas duals.

`docs/problems.md` defines the figures. Every sum is taken as an interval that covers its rounding
error, and the end that is worse for the solver counts.
"""

from __future__ import annotations

from typing import NamedTuple

from jaxmwu.engine.certificate import Certificate, Joint, blank_certificate, verdict_where
from jaxmwu.engine.form import Task
from jaxmwu.forms.linear.lp import Point
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import (
    anywhere,
    fsum,
    largest,
    rounding_pad,
    static,
    struct,
    total,
    ulp,
    widen,
)
from jaxmwu.linalg.operator import Operator
from jaxmwu.linalg.ops import barrier, divide
from jaxmwu.linalg.shapes import InLanes, LaneCount, LaneMask, PerCol, PerLane, PerRow
from jaxmwu.problems.program import NO_LIMIT
from jaxmwu.problems.solution import Status

# The share of its terms by which a solver's reduced cost may point to a missing bound: 4 ulps.
FLOAT64_ROUNDING = 2.0**-50
# A row with a zero limit, and the gap, may be off by float64's rounding, but by no more than this.
_GAP_ROUNDING, _MAX_FLOOR = 1e-14, 1e-11
# Without free variables a proof is usually near, so a dual residual counts this many times.
_WITHOUT_PROOF = 100
# A ray or a Farkas certificate must win by this many tolerances of its terms.
_PROOF_MARGIN = 100
# Integers times multiples of 1 / EXACT_GRID add up without rounding, while their sum is small.
EXACT_GRID = 2048
_FLOAT32_ULP = 2.0**-23
_MIN_DUAL = 1e-30  # the products of a smaller one could underflow unseen


class Range(NamedTuple):  # lower and upper limits, with the cones that they define
    low: InLanes
    high: InLanes

    def nearest(self, values: InLanes) -> InLanes:
        return xp.minimum(xp.maximum(values, self.low), self.high)

    def active(self, rates: InLanes) -> InLanes:
        """Select the limit that a multiplier of this sign belongs to."""
        return xp.where(rates > 0, self.low, xp.where(rates < 0, self.high, 0))

    def dual_cone(self) -> Range:
        ray = self.recession_cone()
        infinite = xp.full_like(self.low, xp.inf)
        return Range(xp.where(ray.high > 0, 0, -infinite), xp.where(ray.low < 0, 0, infinite))

    def recession_cone(self) -> Range:
        return Range(*(xp.where(xp.isinf(limit), limit, 0) for limit in self))


class Proposal(NamedTuple):  # what a method offers to be certified
    x: PerCol
    y: PerRow
    ray: PerCol  # perhaps a direction without limit
    farkas: PerRow  # perhaps duals that prove infeasibility
    unproved_error: PerLane | None = None  # the least that it counts as without a finite bound


class Product(NamedTuple):
    """A matrix product, whose exact entries are within `error` of `value`."""

    value: InLanes
    error: InLanes
    terms: InLanes  # the sum of the terms' sizes
    data_error: InLanes | float  # the part of the error that float32 data bring into float64

    def beyond(self, cone: Range) -> InLanes:
        """Measure how far each entry may lie outside the cone, beyond float64's rounding."""
        above = xp.where(cone.high == 0, self.value, -xp.inf)
        outside = xp.maximum(above, xp.where(cone.low == 0, -self.value, -xp.inf))
        if self.value.dtype == xp.float64:
            outside = outside + self.data_error
            return xp.where(outside <= FLOAT64_ROUNDING * self.terms, 0, outside)
        return xp.where(outside <= -self.error, 0, outside + self.error)


class DualValue(NamedTuple):  # the dual objective, and what keeps it from being a bound
    value: PerLane  # a lower bound, if there is no residual
    terms: PerLane
    residual: PerCol  # of the reduced costs that point to a missing bound


@struct
class GeneralTask(Task):
    """A batch of general LPs, as minimisations, with the certificate that defines `SOLVED`."""

    matrix: Operator  # of any sign, so that only its products count
    magnitudes: Operator
    rows: Range
    cols: Range
    c: PerCol
    row_sums: PerRow  # of the magnitudes
    col_sums: PerCol
    has_integer_matrix: LaneMask
    start: Point
    start_ray: PerCol
    sense: int = static()  # -1 if the user maximises
    warm: bool = static()
    rounds: bool = static()  # whether the results of a solve in float64 become float32
    data_are_rounded: bool = static()  # whether its data were float32 too

    @property
    def maximize(self) -> bool:
        return self.sense < 0

    @property
    def has_float32_results(self) -> bool:
        return self.rounds or self.c.dtype == xp.float32

    @property
    def tolerance(self) -> float:
        """The tolerance that `verify` applies to these results."""
        return 1e-6 if self.has_float32_results else 1e-12

    @property
    def has_free(self) -> LaneMask:
        return anywhere(xp.isinf(self.cols.low) & xp.isinf(self.cols.high))

    def blank(self) -> Certificate:
        cols, dual = (len(self.c),), {"y": (len(self.row_sums),), "dual_residual": ()}
        blank = blank_certificate(self.c.dtype, {"x": cols, "ray": cols}, dual)
        return blank._replace(joint=Joint(blank.bound, blank.bound))

    def warmed(self) -> tuple[GeneralTask, Certificate | None, LaneMask | None]:
        if not self.warm:
            return self, None, None
        x, y = self.start
        return self, self.certify(Proposal(x, y, 0 * x, 0 * y)), xp.ones(1, bool)

    def certify(self, proposal: Proposal) -> Certificate:
        x, y, ray, farkas = (xp.where(xp.isfinite(part), part, 0) for part in proposal[:4])
        x = self._rounded(self.cols.nearest(xp.clip(x, -NO_LIMIT, NO_LIMIT)))
        ray = self.checked_ray(ray)
        y, farkas = self._admitted(y), self._admitted(farkas)
        violation, saved = self._of_rows(x, y)
        reduced = self._reduced_costs(self.c, y)
        bound, _, residual = self._dual_value(y, reduced, x)
        dual_terms = reduced.terms - xp.abs(self.c)
        dual_residual = largest(_share(residual, self.cost_size(y, dual_terms)))

        objective = total(self.c * x)
        apart = xp.maximum(xp.abs(objective - bound), saved) + total(residual * xp.abs(x))
        finite = xp.maximum(*(xp.where(xp.isinf(limit), 0, xp.abs(limit)) for limit in self.cols))
        floor = xp.minimum(_GAP_ROUNDING * total(reduced.terms * finite), _MAX_FLOOR)
        gap = _share(apart - floor, self.objective_size(x))
        doubt = xp.where(self.has_free, dual_residual, _WITHOUT_PROOF * dual_residual)
        is_proved = ~anywhere(residual != 0) & xp.isfinite(self._rounded(bound))
        if proposal.unproved_error is not None:
            doubt = xp.where(is_proved, doubt, xp.maximum(doubt, proposal.unproved_error))
        error = xp.where(anywhere(ray != 0), 0, xp.maximum(gap, doubt))
        bound = xp.where(is_proved, bound, -xp.inf)
        refuted = _is_crossed(self.rows) | _is_crossed(self.cols) | self._is_farkas(farkas, x)
        y = xp.where(refuted, farkas, y)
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
        ray = best.primal["ray"]
        unbounded = anywhere(ray != 0) & (status == int(Status.SOLVED))
        status = verdict_where(unbounded, Status.UNBOUNDED, status)
        primal = best.primal | {"ray": xp.where(unbounded, divide(ray, largest(xp.abs(ray))), 0)}
        residual = xp.where(status > int(Status.STEP_LIMIT), 0, best.dual["dual_residual"])
        dual = best.dual | {"dual_residual": residual}
        gap = xp.where(status == int(Status.STEP_LIMIT), best.open_gap, best.gap)
        return best._replace(primal=primal, dual=dual, joint=Joint(gap, best.error)), status

    def checked_ray(self, ray: PerCol) -> PerCol:
        """Keep a ray that improves the objective and meets no limit, and else give zeros."""
        ray = self.cols.recession_cone().nearest(ray)
        rates = self._product(self.matrix, self.magnitudes, ray)._replace(data_error=0.0)
        stopped = anywhere(rates.beyond(self.rows.recession_cone()) != 0)
        least = _PROOF_MARGIN * self.tolerance * total(xp.abs(self.c * ray))
        return xp.where((-total(self.c * ray) > least) & ~stopped, ray, 0)

    def objective_size(self, x: PerCol) -> PerLane:
        """Compute the denominator of the relative gap."""
        usual = xp.maximum(total(xp.abs(self.c * x)), largest(xp.abs(self.c)) * largest(xp.abs(x)))
        return xp.maximum(xp.abs(total(self.c * x)), xp.minimum(usual, 1))

    def cost_size(self, y: PerRow, dual_terms: PerCol) -> PerCol:
        """Compute the denominator of each dual residual. `dual_terms` is `|A|' |y|`."""
        usual = xp.where(self.c == 0, self.col_sums * largest(xp.abs(y)), dual_terms)
        return xp.maximum(xp.abs(self.c), xp.minimum(usual, largest(xp.abs(self.c))))

    def _rounded(self, values: InLanes) -> InLanes:
        """Round values as the results will be. XLA may drop a plain pair of casts."""
        return barrier(values.astype(xp.float32)).astype(values.dtype) if self.rounds else values

    def _admitted(self, y: PerRow) -> PerRow:
        y = self._rounded(self.rows.dual_cone().nearest(y))
        return xp.where(xp.abs(y) < _MIN_DUAL, 0, y) if self.has_float32_results else y

    def _product(
        self, matrix: Operator, magnitudes: Operator, vector: InLanes, start: InLanes | float = 0.0
    ) -> Product:
        """Compute `start + matrix vector`, with an error bound that covers rounded data too."""
        terms = xp.abs(xp.asarray(start, vector.dtype)) + magnitudes.matvec(xp.abs(vector))
        are_integers = self.has_integer_matrix & is_small_integer(xp.asarray(start, vector.dtype))
        is_exact = are_integers & ~anywhere(vector * EXACT_GRID % 1 != 0)
        is_exact = is_exact & (terms * EXACT_GRID * ulp(terms) < 1)
        of_data = (
            xp.where(are_integers, 0, self._data_rounding * terms) if self.data_are_rounded else 0.0
        )
        error = xp.where(is_exact, 0, rounding_pad(terms) / 2 * terms) + of_data
        return Product(start + matrix.careful_matvec(vector), error, terms, of_data)

    @property
    def _data_rounding(self) -> float:
        return _FLOAT32_ULP if self.data_are_rounded else 0.0

    def _reduced_costs(self, cost: PerCol, y: PerRow) -> Product:
        return self._product(self.matrix.T, self.magnitudes.T, -y, cost)

    def _of_rows(self, x: PerCol, y: PerRow) -> tuple[PerLane, PerLane]:
        """Measure the rows' violation, and how much of the objective it saves at these duals."""
        activity, terms = self.matrix.careful_matvec(x), self.magnitudes.matvec(xp.abs(x))
        floor = xp.minimum(FLOAT64_ROUNDING * self.row_sums * largest(xp.abs(x)), _MAX_FLOOR)
        error = (rounding_pad(x) / 2 + self._data_rounding) * terms

        def share(limit: PerRow, excess: PerRow) -> PerRow:
            size = xp.maximum(xp.abs(limit), xp.minimum(terms, 1))
            return _share(excess - xp.where(limit == 0, floor, 0), size)

        low, high = self.rows
        below, above = low - activity + error, activity - high + error
        excess = xp.maximum(xp.maximum(below, above), 0)
        return largest(xp.maximum(share(low, below), share(high, above))), total(xp.abs(y) * excess)

    def _dual_value(self, y: PerRow, reduced: Product, x: PerCol) -> DualValue:
        """Compute the dual objective. Each reduced cost, however small, counts at its active bound.

        One that points to a missing bound is a residual. If it is only the rounding of float64,
        it is charged at `x`.
        """
        residual = reduced.beyond(self.cols.dual_cone())

        def charged(rates: PerCol) -> PerCol:
            limit = self.cols.active(rates)
            at_point = xp.where(residual == 0, -xp.abs(rates * x), 0)
            return xp.where(xp.isinf(limit), at_point, rates * limit)

        ends = reduced.value - reduced.error, reduced.value + reduced.error
        of_rows, of_cols = y * self.rows.active(y), xp.minimum(*map(charged, ends))
        value = fsum(of_rows) + fsum(of_cols)
        terms = total(xp.abs(of_rows)) + total(xp.abs(of_cols))
        value = value - (rounding_pad(y) / 2 + self._data_rounding) * terms
        if self.rounds:
            value = value - _FLOAT32_ULP * xp.abs(value)
        return DualValue(value, terms, residual)

    def _is_farkas(self, y: PerRow, x: PerCol) -> LaneMask:
        proven, terms, residual = self._dual_value(y, self._reduced_costs(0 * self.c, y), x)
        return (proven > _PROOF_MARGIN * self.tolerance * terms) & ~anywhere(residual != 0)


def is_small_integer(values: InLanes) -> InLanes:
    """Whether float32 cannot have rounded a datum, so that a proof may take it as exact."""
    return (values % 1 == 0) & (xp.abs(values) < 2**24)


def _share(part: InLanes, size: InLanes) -> InLanes:
    """Divide a part by its whole. NaN, and a part of zero, give infinity."""
    share = divide(part, size, xp.inf)
    return xp.where(part <= 0, 0, xp.where(share < xp.inf, share, xp.inf))


def _is_crossed(limits: Range) -> LaneMask:
    return anywhere((limits.low > limits.high) | (limits.low == xp.inf) | (limits.high == -xp.inf))
