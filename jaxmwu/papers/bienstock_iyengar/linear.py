"""Runs Algorithm QP for packing, covering and mixed LPs.

A stage fixes the objective at the best bound so far, and minimises the largest relative
violation of any row over `{0 <= x <= upper, c.x = target}`. Without upper bounds that set is
the paper's simplex, and the stage is its packing or covering problem.
"""

from __future__ import annotations

from dataclasses import dataclass

from jaxmwu.engine.certificate import Certificate
from jaxmwu.forms.linear.lp import Point
from jaxmwu.forms.linear.task import LinearTask
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import count, largest, total
from jaxmwu.linalg.ops import divide
from jaxmwu.linalg.projections import find_shift
from jaxmwu.linalg.shapes import PerCol, PerLane, PerRow
from jaxmwu.papers.bienstock_iyengar.algorithm_qp import Accelerated, Stage, State


@dataclass(frozen=True)
class LinearNesterov(Accelerated[LinearTask]):  # Algorithm QP on a packing, covering or mixed LP
    def first_guess(self, task: LinearTask) -> tuple[PerCol, PerRow, Certificate]:
        live_rows = (task.row_weight > 0).astype(task.b.dtype)
        even = task.col_weight * divide(total(live_rows), count(task.col_weight > 0, task.b))
        x = xp.where(total(task.start.x - task.settled_x) > 0, task.start.x, even)
        y = task.row_weight * divide(total(task.c * even), total(live_rows))
        y = xp.where(task.is_pack_row | (not task.maximize), y, 0)
        y = xp.where(total(task.start.y) > 0, task.start.y, y)
        point = task.admissible(Point(x, y))
        best = task.certify(point)
        x = point.x if task.stretch else best.primal["x"]
        return x, live_rows * divide(1, total(live_rows)), best

    def stage(self, task: LinearTask, point: PerCol, weights: PerRow, best: Certificate) -> Stage:
        target, row_scale = best.bound, task.row_weight
        if task.stretch:
            stretch = xp.where(target > 0, target / task.c[-1], 1)
            row_scale = xp.where(task.is_pack_row, row_scale / stretch, row_scale)
        live = task.col_weight > 0
        if not self.adaptive:
            return _paper_stage(task, target, row_scale)
        # Schur's test again: coordinates move in proportion to their size.
        size = total(task.col_scale * point)
        even = task.col_weight * divide(size, total(task.col_scale * task.col_weight))
        spread = xp.where(size > 0, (point + even) / 2, task.col_weight)
        rows = (row_scale > 0).astype(weights.dtype)
        weights = (weights + rows * divide(1, total(rows))) / 2
        metric = xp.where(live, divide(task.magnitudes.rmatvec(weights * row_scale), spread), 0)
        return Stage(target, row_scale, metric, xp.ones_like(target), 0 * target)

    def product(self, task: LinearTask, stage: Stage, x: PerCol) -> PerRow:
        return task.row_sign * stage.row_scale * task.matrix.matvec(x)

    def row_offset(self, task: LinearTask, stage: Stage) -> PerRow:
        return -task.row_sign * stage.row_scale * task.rhs

    def gradient(self, task: LinearTask, stage: Stage, weights: PerRow) -> PerCol:
        return task.matrix.rmatvec(task.row_sign * stage.row_scale * weights)

    def project(
        self, task: LinearTask, stage: Stage, point: PerCol, shift: PerLane
    ) -> tuple[PerCol, PerLane]:
        live = task.col_weight > 0
        upper = xp.where(live, xp.inf if task.upper is None else task.upper, 0).astype(point.dtype)
        target = stage.target - total(task.c * task.settled_x)
        direction = divide(task.c, stage.metric)
        shift = find_shift(point, task.c, direction, upper, target, shift)
        if task.is_mixed:
            # A better objective than the target is welcome.
            shift = xp.minimum(shift, 0) if task.maximize else xp.maximum(shift, 0)
        x = xp.clip(point - shift * direction, 0, upper)
        return xp.where(live, x, task.settled_x), shift

    def moved_into(self, task: LinearTask, stage: Stage, point: PerCol) -> PerCol:
        return self.project(task, stage, point, 0 * point[0])[0]

    def propose(self, task: LinearTask, state: State) -> Point:
        """Propose the point, and the averaged softmax over the objective's multiplier as duals."""
        shift = -state.shifts[1] if task.maximize else state.shifts[1]
        duals = state.softmax * state.stage.row_scale * divide(1, shift, otherwise=1.0)
        return Point(state.descent, duals)


def _paper_stage(task: LinearTask, target: PerLane, row_scale: PerRow) -> Stage:
    """Build a stage in units where the largest entry of each column is 1."""
    split = task.pack_rows
    parts = (task.pack, row_scale[:split]), (task.cover, row_scale[split:])
    sides = [(matrix, scale) for matrix, scale in parts if matrix is not None]
    peak = xp.stack(xp.broadcast_arrays(*(m.T.row_peak(scale) for m, scale in sides))).max(0)
    peak = xp.where(task.col_weight[: len(peak)] > 0, peak, 0)
    norms = [largest(m.squared().matvec(divide(1, peak**2)) * scale**2) for m, scale in sides]
    row_norm = xp.stack(xp.broadcast_arrays(*norms)).max(0)
    if task.stretch:
        last = largest(row_scale[:split] * task.capacity) + 0 * peak[0]
        peak, row_norm = xp.concatenate([peak + 0 * last, last[None]]), row_norm + 1
    return Stage(target, row_scale, peak**2, row_norm, count(peak > 0, peak))
