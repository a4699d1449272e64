"""Runs Algorithm QP on the paper's general problem: a matrix over a set with a projection."""

from __future__ import annotations

from dataclasses import dataclass

from jaxmwu.engine.certificate import Certificate
from jaxmwu.forms.sets import SetTask
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import largest
from jaxmwu.linalg.ops import divide
from jaxmwu.linalg.shapes import PerCol, PerLane, PerRow
from jaxmwu.papers.bienstock_iyengar.algorithm_qp import Accelerated, Stage, State


@dataclass(frozen=True)
class SetNesterov(Accelerated[SetTask]):  # Algorithm QP on a `MinMax` or `MaxMin` problem
    def first_guess(self, task: SetTask) -> tuple[PerCol, PerRow, Certificate]:
        weights = xp.full((task.matrix.shape[0], 1), 1 / task.matrix.shape[0], task.start.dtype)
        x = task.domain.project(task.start + 0 * task.matrix.rmatvec(weights))
        return x, weights, task.certify((x, weights + 0 * x[0]))

    def stage(self, task: SetTask, point: PerCol, weights: PerRow, best: Certificate) -> Stage:
        scale = divide(1, xp.maximum(best.objective, best.bound), 1.0)
        ones = xp.ones_like(point)
        row_norm = largest(task.matrix.squared().matvec(ones)) * scale**2
        diameter = xp.full_like(scale, task.domain.diameter**2)
        return Stage(best.bound, scale + 0 * weights, ones, row_norm, diameter)

    def product(self, task: SetTask, stage: Stage, x: PerCol) -> PerRow:
        return task.sign * stage.row_scale * task.matrix.matvec(x)

    def gradient(self, task: SetTask, stage: Stage, weights: PerRow) -> PerCol:
        return task.matrix.rmatvec(task.sign * stage.row_scale * weights)

    def project(
        self, task: SetTask, stage: Stage, point: PerCol, shift: PerLane
    ) -> tuple[PerCol, PerLane]:
        return task.domain.project(point), shift

    def propose(self, task: SetTask, state: State) -> tuple[PerCol, PerRow]:
        return state.descent, state.softmax
