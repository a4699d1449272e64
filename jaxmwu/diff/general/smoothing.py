"""Computes `layer` for LPs of any sign as tensor code.

It finds the analytic centre, measures the costs there, and follows the central path to the
temperature. The matrix is dense.
"""

from __future__ import annotations

from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.diff.general import tensor_path
from jaxmwu.diff.general.barrier import Found, Settings, cost_scale, for_layer
from jaxmwu.diff.general.tensor_path import (
    barrier_of,
    blank_found,
    point_of,
    status_of,
    zero_unless,
)
from jaxmwu.engine.batching import count_members
from jaxmwu.interior.central_path import (
    MAX_STEPS,
    MIN_PENALTY,
    PENALTY,
    REFINEMENTS,
    Barrier,
    Followed,
    Goal,
    factorised,
    first_iterate,
    follow,
)
from jaxmwu.interior.mehrotra import Iterate
from jaxmwu.linalg.big_m import count_more, ordinary_costs
from jaxmwu.linalg.lanes import anywhere, total
from jaxmwu.linalg.ops import choose
from jaxmwu.linalg.shapes import PerCol, PerLane, PerRow
from jaxmwu.problems.matrix import times
from jaxmwu.problems.program import LinearProgram
from jaxmwu.problems.solution import Status

_RATE, _COLD, _SOFTNESS, _PUSH, _MIN_TOLERANCE = 1e-4, 1e-2, 1e-16, 0.5, 1e-4
# A centre's duals times a size above this only show that the LP has no interior there.
_FORCED = 1e3
# Beyond this reach, a member is searched for a ray, at this temperature.
_SUSPECT_REACH, _RAY_TEMPERATURE = 3, 1e-4


class _Measured(NamedTuple):
    """The costs as the centre sees them."""

    scale: PerLane
    slope: PerCol
    shift: PerRow  # the equalities' duals that take their part out of the scaled costs
    cost: PerCol  # scaled, and without that part


def smoothed(lp: LinearProgram, settings: Settings, infinite_cost: float) -> Found:
    members, cols = count_members((lp, settings)), lp.c.shape[1]
    cost = jnp.broadcast_to(-lp.c if lp.maximize else lp.c, (members, cols))
    valid = tensor_path.has_valid_constraints(lp) & (cost > -jnp.inf).all(1)
    valid &= (settings.temperature > 0) & (settings.temperature < jnp.inf)
    is_infinite = cost >= infinite_cost
    stated, size = for_layer(lp, is_infinite)
    low, high = stated.low[:, :cols], stated.high[:, :cols]
    # Only a cost that pushes its variable to zero can be a mask.
    is_to_zero = jnp.where(stated.cost > 0, low, high) == 0
    gain = (jnp.where(is_to_zero, -1, 1) * jnp.abs(stated.cost)).T
    size = jnp.minimum(high - low, size[:, :cols]).T

    def attempt(carry: tuple[Array, Array, Found]) -> tuple[Array, Array, Found]:
        counted = carry[0]
        found = _with_masks(lp, settings, is_infinite | ~counted.T, valid)
        At_y, At_centre = (times(stated.matrix, at.y, True) for at in (found.point, found.centre))
        reduced = stated.cost / (settings.temperature * found.cost_scale)[:, None] - At_y
        pays = ~counted & (reduced * stated.cost < 0).T & (jnp.abs(At_centre).T * size < _FORCED)
        lanes = (found.status == Status.INFEASIBLE) | (anywhere(pays) & found.usable)
        return *count_more(gain, size, counted, lanes), found

    counted, every = ordinary_costs(gain, size), valid | True
    blank = blank_found(lp, cost)
    return lax.while_loop(lambda c: c[1].any(), attempt, (counted, every, blank))[2]


def _with_masks(lp: LinearProgram, settings: Settings, masked: Array, valid: Array) -> Found:
    """Solve with these variables held at zero."""
    problem = barrier_of(*for_layer(lp, masked), len(masked))
    crossed = tensor_path.is_crossed(lp) | (masked & ((lp.lower > 0) | (lp.upper < 0))).any(1)
    one, nothing = jnp.ones_like(problem.cost[0]), jnp.zeros_like(problem.cost)
    tolerance = one * jnp.maximum(settings.eps, _MIN_TOLERANCE)
    low, high = (jnp.where(jnp.isfinite(end), 0, end) for end in (problem.low, problem.high))
    cone = problem._replace(low=low, high=high)
    from_afar = first_iterate(cone, nothing, _PUSH, one / _RAY_TEMPERATURE)

    def stage(carry: tuple[Iterate, _Measured, Array], turn: Array) -> tuple[tuple, Followed]:
        """Go to the centre, then to the temperature, and then along a ray, if there may be one.

        As turns of a loop, the three compile the Newton steps once.
        """
        start, measured, lanes = carry
        temperature = jnp.stack([one, one * settings.temperature, one * _RAY_TEMPERATURE])[turn]
        # The duals grow as the temperature falls, so the penalty stiffens.
        share = jnp.clip(temperature / _COLD, MIN_PENALTY / PENALTY, 1)
        allowed = jnp.where(turn == 0, tolerance, jnp.inf)
        goal = Goal(one, share * PENALTY, share * _SOFTNESS, allowed, _RATE)
        limit = jnp.where(lanes, jnp.where(turn == 1, settings.max_steps, MAX_STEPS), 0)
        low, high = choose(turn == 2, (cone.low, cone.high), (problem.low, problem.high))
        posed = problem._replace(low=low, high=high, cost=measured.cost / temperature)
        found = follow(posed, start, limit, lambda _: goal)

        def from_centre() -> tuple[Iterate, _Measured, Array]:
            holds = ~found.infeasible & (problem.violation(found.at) <= tolerance)
            factor = jnp.maximum(1 / settings.temperature, 1)
            at = found.at._replace(y=found.at.y * factor, dual=found.at.dual * factor)
            return at, _measured(problem, found, masked), lanes & holds

        is_suspect = found.converged & (problem.reach(found.at) > _SUSPECT_REACH)
        return lax.cond(turn == 0, from_centre, lambda: (from_afar, measured, is_suspect)), found

    start = first_iterate(problem, nothing, _PUSH, one)
    first = start, _Measured(one, nothing, start.y, nothing), valid & ~crossed
    (_, measured, _), stages = lax.scan(stage, first, jnp.arange(3))
    centre, path, ray = (jax.tree.map(itemgetter(turn), stages) for turn in range(3))
    holds = problem.violation(centre.at) <= tolerance
    infeasible = crossed | centre.infeasible | (centre.converged & ~holds)
    usable = valid & holds & ~infeasible
    solved = usable & centre.converged & path.converged & (problem.violation(path.at) <= tolerance)
    gains = total(measured.cost * ray.at.values[: problem.cols]) < 0
    unbounded = solved & gains & (problem.reach(ray.at) > _SUSPECT_REACH)
    point = point_of(problem, path)
    point = point._replace(y=point.y + (measured.shift / settings.temperature).T)
    slope = (-1 if lp.maximize else 1) * measured.slope.T
    point, barrier, middle, scale, slope, masked = zero_unless(
        usable, (point, one, point_of(problem, centre), measured.scale, slope, masked)
    )
    status, steps = status_of(valid, infeasible, solved, unbounded), centre.steps + path.steps
    return Found(point, barrier, status, usable, steps, middle, scale, slope, masked)


def _measured(lp: Barrier, centre: Followed, masked: Array) -> _Measured:
    weight = point_of(lp, centre).weight
    equations = factorised(lp.matrix, weight.T)[0]
    x, y = equations.solve(lp.cost, jnp.zeros_like(centre.at.y), REFINEMENTS)
    scale, slope = cost_scale(lp.cost.T, masked, weight, x.T, y.T)
    shift = jnp.where(lp.moves[lp.cols :], 0, -y / scale)
    return _Measured(scale, slope.T, shift, lp.cost / scale - lp.matrix.rmatvec(shift))
