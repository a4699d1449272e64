"""Runs Algorithm QP inside the paper's search, for any set with a projection.

Each stage minimises the softmax of some rows over a convex set, by Nesterov's scheme of a
gradient step and a step on the running lower estimate. The search moves its bracket to the
certified bounds, which are at least as tight as the paper's thirds.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from jaxmwu.engine.certificate import Certificate
from jaxmwu.engine.loop import AnyTask, Method
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import count, largest, total
from jaxmwu.linalg.ops import choose, divide
from jaxmwu.linalg.shapes import LaneMask, PerCol, PerLane, PerRow
from jaxmwu.papers.bienstock_iyengar.potential import potential_and_gradient
from jaxmwu.papers.options import Nesterov

# The adaptive sharpness, over the certified error; and its growth when a stage runs long.
_SHARPNESS, _SHARPENING = 4.0, 1.5
_OVERDUE = 0.36
_RELAX, _BACK_OFF = 0.9, 2.0


class Stage(NamedTuple):
    """One problem of the search, scaled so that the rows that matter are near 1."""

    target: PerLane
    row_scale: PerRow  # 0 for rows that take no part
    metric: PerCol  # the weight of each squared coordinate
    row_norm: PerLane  # the paper's K: the largest squared norm of a row
    diameter: PerLane  # the paper's n: the squared distance to a minimiser is at most this


class State(NamedTuple):  # Algorithm QP's iterate, and the bounds of its search
    stage: Stage
    sharpness: PerLane  # alpha
    curvature: PerLane  # of the quadratic upper model
    origin: PerCol
    descent: PerCol  # the paper's y
    anchor: PerCol  # the paper's z
    # The lower estimate is (offset + slope . x + |x - origin|^2 / 2) / mass.
    mass: PerLane
    offset: PerLane
    slope: PerCol
    softmax: PerRow  # the sum of softmax weights that `slope` comes from
    shifts: tuple[PerLane, PerLane]  # multipliers of the last two projections
    age: PerLane
    length: PerLane  # of a stage with the paper's constants
    earlier_steps: PerLane
    first_error: PerLane
    boost: PerLane
    eps: PerLane
    settled: LaneMask  # a stage has ended within eps


@dataclass(frozen=True)
class Accelerated(Method[AnyTask, State]):
    """Algorithm QP with Nesterov's steps. Subclasses supply the rows and the set."""

    options: Nesterov = Nesterov()
    default_max_steps = 500_000

    @property
    def adaptive(self) -> bool:
        return self.options.constants == "adaptive"

    def first_guess(self, task: AnyTask) -> tuple[PerCol, PerRow, Certificate]:
        """Guess a point, row weights, and the initial bounds."""
        raise NotImplementedError

    def stage(self, task: AnyTask, point: PerCol, weights: PerRow, best: Certificate) -> Stage:
        raise NotImplementedError

    def product(self, task: AnyTask, stage: Stage, x: PerCol) -> PerRow:
        """Compute the linear part of the rows."""
        raise NotImplementedError

    def row_offset(self, task: AnyTask, stage: Stage) -> PerRow | float:
        return 0.0

    def gradient(self, task: AnyTask, stage: Stage, weights: PerRow) -> PerCol:
        raise NotImplementedError

    def project(
        self, task: AnyTask, stage: Stage, point: PerCol, shift: PerLane
    ) -> tuple[PerCol, PerLane]:
        """Project onto the set in the stage's metric, and give the projection's multiplier."""
        raise NotImplementedError

    def moved_into(self, task: AnyTask, stage: Stage, point: PerCol) -> PerCol:
        """Move the last stage's point into this stage's set, which by default is the same."""
        return point

    def potential(self, task: AnyTask, state: State, x: PerCol) -> tuple[PerLane, PerRow, PerCol]:
        rows = self.product(task, state.stage, x) + self.row_offset(task, state.stage)
        transposed = partial(self.gradient, task, state.stage)
        return potential_and_gradient(rows, state.stage.row_scale > 0, state.sharpness, transposed)

    def init(self, task: AnyTask, eps: PerLane) -> State:
        point, weights, best = self.first_guess(task)
        zero = xp.zeros_like(eps)
        return self._begin(task, point + zero, weights + zero, best, zero, zero + 1, eps)

    def _begin(
        self,
        task: AnyTask,
        point: PerCol,
        weights: PerRow,
        best: Certificate,
        steps: PerLane,
        boost: PerLane,
        eps: PerLane,
    ) -> State:
        stage, zero = self.stage(task, point, weights, best), 0 * steps
        error = xp.clip(best.error, 1e-12, 1) + zero
        log_rows = xp.log(xp.maximum(count(stage.row_scale > 0, zero), 2))
        gamma = error / (1 + error) / 3
        sharpness = _SHARPNESS * boost / error if self.adaptive else 2 * log_rows / gamma
        length = xp.sqrt(8 * stage.row_norm * stage.diameter * log_rows) / gamma
        curvature = sharpness * xp.where(stage.row_norm > 0, stage.row_norm, 1)
        origin = self.moved_into(task, stage, point)
        return State(
            stage, sharpness, curvature, origin, origin, origin, zero, zero, 0 * origin,
            0 * weights, (zero, zero), zero, length, steps, error, boost, eps, zero > 0,
        )  # fmt: skip

    def step(self, task: AnyTask, state: State) -> State:
        stage, curvature = state.stage, state.curvature
        if self.adaptive:
            gain = (1 + xp.sqrt(1 + 4 * curvature * state.mass)) / (2 * curvature)
        else:
            gain = (state.age + 1) / (2 * curvature)
        mass = state.mass + gain
        x = state.descent + (gain / mass) * (state.anchor - state.descent)
        value, weights, gradient = self.potential(task, state, x)
        slope = state.slope + gain * gradient
        descent, near = self.project(
            task, stage, x - divide(gradient, curvature * stage.metric), state.shifts[0]
        )
        anchor, far = self.project(
            task, stage, state.origin - divide(slope, stage.metric), state.shifts[1]
        )
        new = state._replace(
            descent=descent,
            anchor=anchor,
            mass=mass,
            offset=state.offset + gain * (value - total(gradient * x)),
            slope=slope,
            softmax=state.softmax + gain * weights,
            shifts=(near, far),
        )
        if self.adaptive:
            holds = self._model_holds(task, state, weights, descent - x)
            relaxed = xp.maximum(curvature * _RELAX, 1e-6 * state.sharpness * stage.row_norm)
            backed_off = state._replace(curvature=curvature * _BACK_OFF)
            new = choose(holds, new._replace(curvature=relaxed), backed_off)
        return new._replace(age=state.age + 1)

    def _model_holds(self, task: AnyTask, state: State, weights: PerRow, move: PerCol) -> LaneMask:
        """Test the descent inequality from the change of the rows, which float32 resolves."""
        change = self.product(task, state.stage, move)
        centred = xp.minimum(state.sharpness * (change - total(weights * change)), 60)
        rise = xp.log1p(total(weights * (xp.expm1(centred) - centred))) / state.sharpness
        model = state.curvature / 2 * total(state.stage.metric * move * move)
        # A row too light to have a weight must not jump past the others unseen.
        return (rise <= model) & (largest(xp.where(weights > 0, 0, centred)) < 50)

    def review(self, task: AnyTask, state: State, best: Certificate) -> State:
        steps, boost = state.earlier_steps + state.age, state.boost
        if self.adaptive:
            halved = best.error <= state.first_error / 2
            due = halved | (state.age >= _OVERDUE * steps)
            boost = xp.where(halved, xp.maximum(boost / _SHARPENING, 1), boost * _SHARPENING)
            boost = xp.where(
                best.error < 0.8 * state.first_error, xp.minimum(boost, state.boost), boost
            )
        else:
            due = state.age >= state.length
        weights = state.softmax * divide(1, state.mass)
        begun = self._begin(task, state.descent, weights, best, steps, boost, state.eps)
        settled = state.settled | (due & (best.error <= state.eps))
        return choose(due, begun, state)._replace(settled=settled)

    def finished(self, state: State, reached_eps: LaneMask) -> LaneMask:
        return reached_eps if self.adaptive else state.settled
