"""Computes `layer` for LPs of any sign as tensor code.

It finds the analytic centre, measures the costs there, and follows the central path to the
temperature. The matrix is dense.
"""

from __future__ import annotations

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
    REFINEMENTS,
    Barrier,
    Followed,
    Goal,
    factorised,
    first_iterate,
    follow,
)
from jaxmwu.linalg.big_m import count_more, ordinary_costs
from jaxmwu.linalg.lanes import anywhere
from jaxmwu.linalg.ops import choose
from jaxmwu.linalg.shapes import PerCol, PerLane, PerRow
from jaxmwu.problems.matrix import times
from jaxmwu.problems.program import LinearProgram
from jaxmwu.problems.solution import Status

_RATE, _MIN_TOLERANCE = 1e-4, 1e-4
# A centre's duals times a size above this only show that the LP has no interior there.
_FORCED = 1e3
# Beyond the first reach, a member is unbounded if steeper costs multiply it by the last.
_SUSPECT_REACH, _STEEPER, _GROWTH = 3, 1e6, 1e4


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
    one = jnp.ones_like(problem.cost[0])
    tolerance = one * jnp.maximum(settings.eps, _MIN_TOLERANCE)

    def stage(carry: tuple[Followed, _Measured, Array], turn: Array) -> tuple[tuple, Followed]:
        """Go to the centre, to the temperature, or further on. A loop compiles the steps once."""
        before, measured, lanes = carry
        factor = choose(turn == 1, jnp.maximum(1 / settings.temperature, 1), one)
        steeper = jnp.where(turn == 2, _STEEPER, 1)
        start = before.at._replace(
            y=before.at.y * factor * steeper, dual=before.at.dual * factor * steeper
        )
        goal = Goal(one, one, jnp.where(turn == 0, tolerance, jnp.inf), _RATE)
        limit = jnp.where(lanes, jnp.where(turn == 1, settings.max_steps, MAX_STEPS), 0)
        found = follow(problem._replace(cost=steeper * measured.cost), start, limit, lambda _: goal)

        def from_centre() -> tuple[_Measured, Array]:
            holds = ~found.infeasible & (problem.violation(found.at) <= tolerance)
            return _measured(problem, found, masked, settings.temperature), lanes & holds

        is_suspect = found.converged & (problem.reach(found.at) > _SUSPECT_REACH)
        return (found, *lax.cond(turn == 0, from_centre, lambda: (measured, is_suspect))), found

    nothing = jnp.zeros_like(problem.cost)
    start = first_iterate(problem, nothing, 0.5, one)
    no, steps = one < 0, one.astype(jnp.int32)
    first = Followed(start, one, steps, no, no, no), _Measured(one, nothing, start.y, nothing)
    (_, measured, _), stages = lax.scan(stage, (*first, valid & ~crossed), jnp.arange(3))
    centre, path, further = (jax.tree.map(lambda leaf, k=k: leaf[k], stages) for k in range(3))
    holds = problem.violation(centre.at) <= tolerance
    infeasible = crossed | centre.infeasible | (centre.converged & ~holds)
    usable = valid & holds & ~infeasible
    solved = usable & centre.converged & path.converged
    unbounded = solved & (problem.reach(further.at) > _GROWTH * problem.reach(path.at))
    point = point_of(problem, path)
    point = point._replace(y=point.y + measured.shift.T)
    slope = (-1 if lp.maximize else 1) * measured.slope.T
    kept = zero_unless(
        usable, (point, one, point_of(problem, centre), measured.scale, slope, masked)
    )
    status = status_of(valid, infeasible, solved, unbounded)
    return Found(*kept[:2], status, usable, centre.steps + path.steps, *kept[2:])


def _measured(lp: Barrier, centre: Followed, masked: Array, temperature: Array) -> _Measured:
    weight = point_of(lp, centre).weight
    equations = factorised(lp.matrix, weight.T)[0]
    x, y = equations.solve(lp.cost, jnp.zeros_like(centre.at.y), REFINEMENTS)
    scale, slope = cost_scale(lp.cost.T, masked, weight, x.T, y.T)
    shift = jnp.where(lp.moves[lp.cols :], 0, -y / (temperature * scale))
    return _Measured(
        scale, slope.T, shift, lp.cost / (temperature * scale) - lp.matrix.rmatvec(shift)
    )
