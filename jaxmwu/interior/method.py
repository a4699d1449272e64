"""Runs the interior-point method in the engine's loop: what it proposes, and when it stops."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from jaxmwu.engine.certificate import Certificate
from jaxmwu.engine.loop import Method
from jaxmwu.forms.general.task import GeneralTask, Proposal
from jaxmwu.forms.linear.lp import Point
from jaxmwu.interior.mehrotra import (
    LEAST_DAMPING,
    Iterate,
    PerVariable,
    Scaled,
    error_of,
    first_iterate,
    next_iterate,
    residuals_of,
    snapped_duals,
    snapped_values,
)
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import anywhere, join
from jaxmwu.linalg.ops import choose
from jaxmwu.linalg.shapes import LaneMask, PerCol, PerLane, PerRow
from jaxmwu.methods.equilibration import equilibrating_rates
from jaxmwu.methods.signed_rays import farkas_from, ray_from

_GOAL = 1e-8  # the error to go on to, whatever eps is
# A member has stalled after this many steps without progress: near the end, and before that.
_NEAR_PATIENCE, _PATIENCE, _NEAR, _PROGRESS = 5, 30, 1e-6, 0.9
_STEPS_FOR_A_PROOF = 4  # beyond the goal
_DAMPING_RISE = 100  # after a pivot has failed
# An answer without a finite bound counts as only just within eps, so that one with it wins.
_UNPROVED = 0.999
# The shares of a reduced cost's terms that rounding the duals cannot undo.
_MARGIN_IN_FLOAT32, _MARGIN_IN_FLOAT64 = 4e-7, 1e-13


class State(NamedTuple):  # the interior point's iterate, and the best proof so far
    lp: Scaled
    rate: Point
    first: Iterate
    at: Iterate
    drift: Point  # the last step, in the user's units
    damping: PerLane
    error: PerLane
    mark: PerLane  # the error at the last progress
    idle: PerLane  # steps since then
    beyond: PerLane  # steps within the goal
    is_odd: LaneMask
    proof: PerRow  # the incumbent's duals
    is_proved: LaneMask
    ray: PerCol  # once there is one, only a point is left to find
    eps: PerLane


@dataclass(frozen=True)
class InteriorPoint(Method[GeneralTask, State]):
    """Mehrotra's interior-point method, for a dense matrix in float64."""

    block = 1
    default_max_steps = 300

    def init(self, task: GeneralTask, eps: PerLane) -> State:
        rate, zero = equilibrating_rates(task), 0 * eps
        lp = Scaled.of(task, rate, len(eps))
        at, still = first_iterate(lp), Point(0 * task.c, 0 * task.row_sums)
        return State(
            lp._replace(matrix=None), rate, at, at, still, zero + LEAST_DAMPING, zero + xp.inf,
            zero + xp.inf, zero, zero, eps < 0, still.y, eps < 0, still.x, eps,
        )  # fmt: skip

    def step(self, task: GeneralTask, state: State) -> State:
        lp = state.lp._replace(matrix=task.matrix, cost=_leaning_costs(task, state))
        at, step, failed = next_iterate(lp, state.at, residuals_of(lp, state.at), state.damping)
        error = error_of(lp, at, residuals_of(lp, at))
        has_progressed = error < _PROGRESS * state.mark
        return state._replace(
            at=at,
            drift=Point(lp.x_of(step.values), lp.y_of(step.y)),
            damping=xp.where(failed, _DAMPING_RISE * state.damping, state.damping),
            error=error,
            mark=xp.where(has_progressed, error, state.mark),
            idle=xp.where(has_progressed, 0, state.idle + 1),
            beyond=xp.where(
                error <= xp.minimum(_GOAL, state.eps / 2), state.beyond + 1, state.beyond
            ),
            is_odd=~state.is_odd,
        )

    def propose(self, task: GeneralTask, state: State) -> Proposal:
        """Propose the iterate. Once converged it is snapped, and paired with proving duals."""
        lp = state.lp._replace(matrix=task.matrix)
        snaps = xp.where(state.beyond > 0, state.beyond, state.idle) % 2 == 1
        x = lp.x_of(xp.where(snaps, snapped_values(lp, state.at), state.at.values))
        y = lp.y_of(xp.where(snaps & (state.beyond > 1), snapped_duals(lp, state.at), state.at.y))
        y = xp.where(state.is_proved & (state.beyond > 1), state.proof, y)
        y = xp.where(anywhere(lp.cost != 0), y, 0)
        farkas = farkas_from(task, state.drift.y, state.rate, state.is_odd)
        return Proposal(x, y, state.ray, farkas, _UNPROVED * state.eps)

    def review(self, task: GeneralTask, state: State, best: Certificate) -> State:
        ray = task.checked_ray(ray_from(task, state.drift.x, state.rate, state.is_odd))
        is_new = anywhere(ray != 0) & ~anywhere(state.ray != 0)
        is_proved = xp.isfinite(best.bound) & (best.error <= state.eps)
        state = state._replace(proof=task.sense * best.dual["y"], is_proved=is_proved)
        zero, cost = 0 * state.eps, xp.where(is_new, 0, state.lp.cost)
        afresh = state.first, zero + xp.inf, zero, zero, ray
        so_far = state.at, state.mark, state.idle, state.beyond, state.ray
        at, mark, idle, beyond, ray = choose(is_new, afresh, so_far)
        lp = state.lp._replace(cost=cost)
        return state._replace(lp=lp, at=at, mark=mark, idle=idle, beyond=beyond, ray=ray)

    def finished(self, state: State, reached_eps: LaneMask) -> LaneMask:
        has_stalled = state.idle >= xp.where(state.mark < _NEAR, _NEAR_PATIENCE, _PATIENCE)
        needed = xp.where(state.is_proved | anywhere(state.ray != 0), 2, _STEPS_FOR_A_PROOF)
        return has_stalled | (reached_eps & (state.beyond >= needed))


def _leaning_costs(task: GeneralTask, state: State) -> PerVariable:
    """Perturb the costs after convergence without a proof, away from missing bounds."""
    lp, (low, high) = state.lp, task.cols
    side = xp.isinf(low).astype(task.c.dtype) - xp.isinf(high).astype(task.c.dtype)
    y = state.at.y * lp.cost_unit / lp.unit[len(task.c) :]
    terms = xp.abs(task.c) + task.magnitudes.rmatvec(xp.abs(y))
    leans = (state.beyond > 0) & ~state.is_proved & anywhere(lp.cost != 0)
    margin = xp.where(leans, _MARGIN_IN_FLOAT32 if task.rounds else _MARGIN_IN_FLOAT64, 0)
    return lp.cost + join(side * margin * terms, 0 * y) * lp.unit / lp.cost_unit
