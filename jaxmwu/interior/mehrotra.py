"""Takes Mehrotra's predictor-corrector steps for min c.x with A x = s and bounds on x and s.

The variables are the columns' x and then the rows' s, in equilibrated units. An array over their
bounds has a first axis for the lower and the upper side.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from jax import Array
from jaxtyping import Float

from jaxmwu.forms.general.task import GeneralTask
from jaxmwu.forms.linear.lp import Point
from jaxmwu.interior.normal_equations import NormalEquations
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.dense import DenseOperator
from jaxmwu.linalg.lanes import count, join, largest, total, widen
from jaxmwu.linalg.ops import choose, divide
from jaxmwu.linalg.shapes import InLanes, LaneMask, PerCol, PerLane, PerRow

PerVariable = Float[Array, "variables lanes"]
PerBound = Float[Array, "2 variables lanes"]

_REGULARISATION, _START_REGULARISATION, _GROWTH = 1e-10, 1e-8, 1e-5
_MIN_SHIFT, _MIN_OBJECTIVE, _NOISE = 1e-2, 1e-3, 1e-12
_FAR_BOUND = 100  # times the start's size, from which on a bound gets a smaller multiplier
_STEP_SHARE, _MIN_CENTRING, _REFINEMENTS = 0.995, 1e-6, 2
LEAST_DAMPING = 1e-14


class Scaled(NamedTuple):
    """The LP in units where its variables, costs and entries are typically near 1."""

    matrix: Any  # dense, in the user's units. None in a loop's state, which has lanes throughout.
    unit: PerVariable
    cost_unit: PerLane
    cost: PerVariable
    low: PerVariable
    high: PerVariable

    @staticmethod
    def of(task: GeneralTask, rate: Point, lanes: int) -> Scaled:
        """Scale a task. `rate` holds the squares of the equilibration's factors."""
        assert isinstance(task.matrix, DenseOperator)
        cols, unit = len(task.c), join(xp.sqrt(rate.x), 1 / xp.sqrt(rate.y))
        low, high = (join(*ends) / unit for ends in zip(task.cols, task.rows, strict=True))
        nearer = xp.minimum(xp.abs(low), xp.abs(high))
        sizes = xp.where(nearer > 0, nearer, xp.maximum(xp.abs(low), xp.abs(high)))
        size = _typical(sizes[cols:], _typical(sizes[:cols], xp.ones(1, unit.dtype)))
        cost = join(task.c, 0 * task.row_sums) * unit * size
        cost_unit = _typical(xp.where(low < high, cost, 0), size)
        parts = unit * size, cost_unit, cost / cost_unit, low / size, high / size
        return Scaled(task.matrix, *widen(parts, lanes))

    @property
    def cols(self) -> int:
        return self.matrix.shape[1]

    @property
    def moves(self) -> PerVariable:
        return (self.low < self.high).astype(self.low.dtype)

    @property
    def exists(self) -> PerBound:
        return xp.isfinite(xp.stack([self.low, self.high])).astype(self.low.dtype) * self.moves

    def distances(self, values: PerVariable) -> PerBound:
        return xp.where(self.exists > 0, xp.stack([values - self.low, self.high - values]), 0)

    def x_of(self, values: PerVariable) -> PerCol:
        return (values * self.unit)[: self.cols]

    def y_of(self, duals: PerRow) -> PerRow:
        return duals * self.cost_unit / self.unit[self.cols :]


class Iterate(NamedTuple):
    """The primal and dual variables of an iterate, or a step in them."""

    values: PerVariable
    y: PerRow
    slack: PerBound
    dual: PerBound


class Residuals(NamedTuple):  # the residuals of the KKT conditions
    rows: PerRow
    costs: PerVariable
    bounds: PerBound


def _typical(values: InLanes, otherwise: PerLane) -> PerLane:
    """Compute the geometric mean of the sizes that are finite and not zero."""
    counts = (values != 0) & xp.isfinite(values)
    logarithms, number = xp.log(xp.where(counts, xp.abs(values), 1)), count(counts, values)
    return xp.where(number > 0, xp.exp(divide(total(logarithms), number)), otherwise)


def residuals_of(lp: Scaled, at: Iterate) -> Residuals:
    activity = lp.matrix.matvec(lp.x_of(at.values)) / lp.unit[lp.cols :]
    products = lp.matrix.rmatvec(lp.y_of(at.y)) * lp.unit[: lp.cols] / lp.cost_unit
    costs = lp.moves * (lp.cost - join(products, -at.y) - at.dual[0] + at.dual[1])
    bounds = lp.exists * (lp.distances(at.values) - at.slack)
    # The rounding of a far bound's distance is no residual.
    bounds = xp.where(xp.abs(bounds) <= 1e-15 * at.slack, 0, bounds)
    return Residuals(at.values[lp.cols :] - activity, costs, bounds)


def error_of(lp: Scaled, at: Iterate, residuals: Residuals) -> PerLane:
    """Compute the largest of the relative residuals and the relative gap."""
    size = 1 + xp.abs(at.values)
    primal = largest(xp.abs(residuals.rows) / size[lp.cols :])
    primal = xp.maximum(primal, largest(xp.abs(residuals.bounds) / size))
    dual = largest(xp.abs(residuals.costs)) / xp.maximum(largest(xp.abs(lp.moves * lp.cost)), 1)
    apart = xp.abs(total(at.y * residuals.rows) - total(residuals.costs * at.values))
    objective = xp.abs(total(lp.cost * at.values)) + _MIN_OBJECTIVE
    return xp.maximum(xp.maximum(primal, dual), (total(at.slack * at.dual) + apart) / objective)


class _Newton(NamedTuple):  # the factorised Newton system of one iterate
    lp: Scaled
    inverse_curvature: PerVariable
    equations: NormalEquations

    @staticmethod
    def of(lp: Scaled, inverse: PerVariable, regularisation: float, damping: PerLane) -> _Newton:
        weights = lp.unit**2 / lp.cost_unit
        of_cols = (inverse * weights)[: lp.cols]
        of_rows = ((inverse + regularisation) * weights)[lp.cols :]
        return _Newton(lp, inverse, NormalEquations.of(lp.matrix, of_cols, of_rows, damping))

    def solve(
        self, force: PerVariable, residual: PerRow, refinements: int
    ) -> tuple[PerVariable, PerRow]:
        """Solve `curvature step - [A, -I]' y = force` for steps that remove the rows' residual."""
        lp, cols = self.lp, self.lp.cols
        inverse, unit = self.inverse_curvature[cols:], lp.unit[cols:]
        x, y = self.equations.solve(
            (force * lp.cost_unit / lp.unit)[:cols],
            (residual + force[cols:] * inverse) * unit,
            refinements,
        )
        y = y * unit / lp.cost_unit
        return join(x / lp.unit[:cols], (force[cols:] - y) * inverse), y


def first_iterate(lp: Scaled) -> Iterate:
    """Compute Mehrotra's start: two least-squares solves, shifted inside the bounds."""
    newton = _Newton.of(lp, lp.moves, _START_REGULARISATION, 0 * lp.cost_unit + LEAST_DAMPING)
    values, exists = xp.minimum(xp.maximum(lp.low, 0), lp.high), lp.exists
    values = xp.where(xp.isfinite(values), values, 0)
    no_y = 0 * values[lp.cols :]
    rows = residuals_of(lp, Iterate(values, no_y, exists, exists)).rows
    values = values + newton.solve(0 * values, rows, 0)[0]
    gain, y = newton.solve(-lp.cost, no_y, 0)
    slack = lp.distances(values)
    dual = exists * xp.stack([-gain, gain]) / xp.maximum(exists.sum(0), 1)
    shift, dual_shift = (xp.maximum(1.5 * largest(-part), _MIN_SHIFT) for part in (slack, dual))
    far = _FAR_BOUND * (shift + xp.maximum(largest(xp.abs(values)), 1))
    slack, dual = slack + shift, exists * (dual + dual_shift)
    near = exists * xp.minimum(slack, far)
    product = total(near * dual) / 2
    slack = xp.where(exists > 0, slack + divide(product, total(dual)), 1)
    return Iterate(values, y, slack, near / slack * (dual + divide(product, total(near))))


def next_iterate(
    lp: Scaled, at: Iterate, residuals: Residuals, damping: PerLane
) -> tuple[Iterate, Iterate, LaneMask]:
    """Take one step. Gives the iterate, the step, and the lanes whose factorisation failed."""
    ratio, exists, gap = at.dual / at.slack, lp.exists, total(at.slack * at.dual)
    # A large value needs a small regularisation, or it could not grow.
    curvature = ratio.sum(0) + _REGULARISATION / (1 + _GROWTH * xp.abs(at.values)) ** 2
    newton = _Newton.of(lp, lp.moves / curvature, _REGULARISATION, damping)

    def toward(products: PerBound, refinements: int) -> Iterate:
        pull = exists * products / at.slack - at.dual
        forces = pull - ratio * residuals.bounds
        values, y = newton.solve(
            forces[0] - forces[1] - residuals.costs, residuals.rows, refinements
        )
        slack = exists * xp.stack([values, -values]) + residuals.bounds
        return Iterate(values, y, slack, pull - ratio * slack)

    def lengths(step: Iterate, share: float) -> tuple[PerLane, PerLane]:
        rates = largest(-step.slack / at.slack), largest(divide(-step.dual, at.dual))
        return share / xp.maximum(rates[0], share), share / xp.maximum(rates[1], share)

    affine = toward(0 * exists, 0)
    primal, dual = lengths(affine, 1.0)
    left = total((at.slack + primal * affine.slack) * (at.dual + dual * affine.dual))
    centring = xp.clip(divide(left, gap) ** 3, _MIN_CENTRING, 1)
    target = divide(centring * gap, total(exists)) - affine.slack * affine.dual
    step = toward(target, _REFINEMENTS)
    primal, dual = lengths(step, _STEP_SHARE)
    moved = Iterate(
        at.values + primal * step.values, at.y + dual * step.y,
        at.slack + primal * step.slack, at.dual + dual * step.dual,
    )  # fmt: skip
    failed = ~xp.isfinite(total(moved.values) + total(moved.y))
    return choose(failed, at, moved), step, failed


def snapped_values(lp: Scaled, at: Iterate) -> PerVariable:
    """Move variables exactly to their active bounds, and remove noise around zero."""
    is_active = at.slack < at.dual
    size = xp.maximum(largest(xp.abs(at.values[: lp.cols])), 1)
    is_noise = (xp.abs(at.values) <= _NOISE * size) & (lp.moves > 0)
    inside = xp.where(is_noise, 0, at.values)
    return xp.where(is_active[0], lp.low, xp.where(is_active[1], lp.high, inside))


def snapped_duals(lp: Scaled, at: Iterate) -> PerRow:
    """Zero the duals of slack rows, and those that are noise."""
    is_tight = ((at.slack < at.dual).any(0) | (lp.moves == 0))[lp.cols :]
    return xp.where(is_tight & (xp.abs(at.y) > _NOISE), at.y, 0)
