"""Computes `project` as tensor code: the end of the central path for the squared distance."""

from __future__ import annotations

import jax.numpy as jnp

from jaxmwu.diff.general import tensor_path
from jaxmwu.diff.general.barrier import Found, concatenated, for_projection
from jaxmwu.diff.general.tensor_path import barrier_of, blank_found, point_of, status_of
from jaxmwu.interior.central_path import MAX_STEPS, MIN_PENALTY, Goal, first_iterate, follow
from jaxmwu.linalg.lanes import largest
from jaxmwu.linalg.ops import divide
from jaxmwu.linalg.shapes import PerLane
from jaxmwu.problems.program import LinearProgram

_PUSH, _RATE, _SOFTNESS = 0.1, 0.1, 1e-14
_BARRIER = 1e-14  # times the size of x squared, which is at least the next share of the length
_LEAST_SIZE = 1e-4
_TOLERANCE, _EARLY_TOLERANCE = 1e-6, 1e-3


def projected(lp: LinearProgram, decided: int, members: int) -> Found:
    """Project the point `lp.c`. The matrix is dense."""
    stated, cols = for_projection(lp, decided), lp.c.shape[1]
    valid = tensor_path.has_valid_constraints(lp) & jnp.isfinite(lp.c).all(1)
    size = concatenated(jnp.ones_like(stated.quadratic), jnp.abs(jnp.asarray(stated.matrix)).sum(2))
    # The size of the point, and of the move that the limits ask of zero.
    length = divide(jnp.abs(jnp.clip(0, stated.low, stated.high)), size).max(1)
    length = jnp.maximum(length, jnp.abs(stated.cost).max(1))
    length = jnp.broadcast_to(jnp.where(length > 0, length, 1), (members,))
    problem = barrier_of(stated, jnp.where(size > 0, size, 1) * length[:, None], members)

    def goal_at(most: PerLane) -> Goal:
        x = most + _LEAST_SIZE * length
        return Goal(
            _BARRIER * x**2,
            MIN_PENALTY,
            _SOFTNESS / (x * (x + length)),
            jnp.full_like(x, _EARLY_TOLERANCE),
            _RATE,
        )

    crossed, start = tensor_path.is_crossed(lp), -problem.cost
    limit = jnp.where(valid & ~crossed, MAX_STEPS, 0)
    first = first_iterate(problem, start, _PUSH, _PUSH * length**2)
    path = follow(problem, first, limit, goal_at, in_step=True)
    least = _LEAST_SIZE * length
    tolerance = _TOLERANCE * (1 + least / (largest(jnp.abs(path.at.values[:cols])) + least))
    holds = problem.violation(path.at) <= tolerance
    infeasible = crossed | path.infeasible | (path.converged & ~holds)
    usable = valid & holds & ~infeasible
    point, barrier = tensor_path.zero_unless(usable, (point_of(problem, path), path.barrier))
    status = status_of(valid, infeasible, path.converged, usable & False)
    return Found(point, barrier, status, usable, path.steps, *blank_found(lp, point.x)[5:])
