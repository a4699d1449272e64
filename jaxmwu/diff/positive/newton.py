"""Solves the smoothed LP by Newton's method on its multipliers, while the temperature falls."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.diff.positive.smoothed import Smoothed, conjugate_gradients, response
from jaxmwu.linalg.big_m import count_more
from jaxmwu.linalg.lanes import anywhere, huge, largest, priced, rounding_pad, total, ulp
from jaxmwu.linalg.ops import choose, divide, sweeps

_FIRST_TEMPERATURE, _COOLING = 0.1, 0.3
# The temperature falls once the rows are met this well.
_WARM_ENOUGH = 0.1
# Equality rows are nearly flat in most directions, so a mixed LP damps its steps, and cools sooner.
_DAMPING, _WARM_ENOUGH_MIXED = 1e-3, 0.3
_INNER_TOLERANCE, _INNER_STEPS = 0.1, 300
_MAX_SHRINK, _MAX_GROWTH = 0.9, 5.0


class Iterate(NamedTuple):  # the state of Newton's method
    y: Array
    # Kept up step by step. Computed anew from `y`, its rounding would be magnified by 1 / T.
    reduced: Array
    x: Array
    temperature: Array
    error: Array
    steps: Array
    converged: Array
    infeasible: Array


def minimise(
    problem: Smoothed, temperature: Array, start: Array | None, max_steps: Array
) -> tuple[Smoothed, Iterate]:
    """Minimise the dual. `start` holds multipliers times `b / V`; all zero means no start.

    A member that has no point without its masks starts again, and counts the cheapest of them.
    """
    if problem.cover is None:
        return problem, _iterate(problem, temperature, start, max_steps)
    Carry = tuple[Array, Array, Iterate]

    def attempt(carry: Carry) -> Carry:
        found = _iterate(problem.counting(carry[0]), temperature, start, max_steps)
        costs = problem.columns.gain, problem.shape.size
        return *count_more(*costs, carry[0], found.infeasible), found

    first = _first_iterate(problem, temperature, start)
    every = first.steps == 0
    counted, _, found = lax.while_loop(
        lambda carry: carry[1].any(), attempt, (problem.counted & every, every, first)
    )
    return problem.counting(counted), found


def _first_iterate(problem: Smoothed, temperature: Array, start: Array | None) -> Iterate:
    shape, zero = problem.shape, 0 * temperature
    rows, size = (problem.b > 0).astype(zero.dtype), jnp.where(problem.counted, shape.size, 0)
    even = divide(total((size > 0).astype(zero.dtype)), total(problem.columns.sum_a * size), 1.0)
    relative, heat = rows * even, jnp.maximum(temperature, _FIRST_TEMPERATURE)
    if start is not None:
        relative = jnp.where(start > 0, start, relative)
        heat = jnp.where(total(start) > 0, temperature, heat)
    y = relative * problem.row_weight * shape.unit + zero
    x = shape.size * zero
    return Iterate(
        y,
        problem.columns.gain - problem.rmatvec(y),
        x,
        heat,
        zero + jnp.inf,
        zero.astype(jnp.int32),
        zero > 0,
        _has_uncoverable_row(problem) | (zero > 0),
    )


def _iterate(
    problem: Smoothed, temperature: Array, start: Array | None, max_steps: Array
) -> Iterate:
    def running(state: Iterate) -> Array:
        return ~state.converged & ~state.infeasible & (state.steps < max_steps)

    def advance(state: Iterate) -> Iterate:
        return choose(
            running(state), _newton_step(problem, temperature, state, running(state)), state
        )

    first = _first_iterate(problem, temperature, start)
    return lax.while_loop(lambda state: running(state).any(), advance, first)


def _newton_step(problem: Smoothed, wanted: Array, state: Iterate, active: Array) -> Iterate:
    y, heat, live = state.y, state.temperature, problem.b > 0
    reduced, barrier = state.reduced, problem.barrier(heat)
    x, slope = response(problem.shape, reduced, heat)
    slack, kept = problem.sign * (problem.b - problem.matrix.matvec(x)), divide(barrier, y)
    gradient = jnp.where(live, slack - kept, 0)
    error = largest(divide(jnp.abs(gradient), problem.b + kept))

    tight = 3e-5 if y.dtype == jnp.float32 else 1e-11
    stalled = (error < 3 * tight) & (error > 0.5 * state.error)
    converged = (heat <= wanted) & ((error <= tight) | stalled)
    gradient = jnp.where(active & ~converged, gradient, 0)

    # The larger of the actual and the kept slack lets a loose row's multiplier fall at once.
    diagonal, warm_enough = divide(jnp.maximum(slack, kept), y), _WARM_ENOUGH
    if problem.pack is not None and problem.cover is not None:
        diagonal += _DAMPING * jnp.abs(gradient) * problem.b / (heat * problem.shape.unit)
        warm_enough = _WARM_ENOUGH_MIXED
    newton = conjugate_gradients(
        problem, slope, diagonal, -gradient, _INNER_TOLERANCE, _INNER_STEPS
    )
    clipped = jnp.clip(newton, -_MAX_SHRINK * y, _MAX_GROWTH * y)
    reach = largest(jnp.maximum(divide(-newton, _MAX_SHRINK * y), divide(newton, _MAX_GROWTH * y)))
    scaled = newton / jnp.maximum(reach, 1)
    direction = jnp.where(
        total(gradient * clipped) < 0.5 * total(gradient * scaled), clipped, scaled
    )
    fall, At_y_change = total(gradient * direction), problem.rmatvec(direction)

    def shorten(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        stride, _, tries = carry
        moved = response(problem.shape, reduced - stride * At_y_change, heat)[0] - x
        freed = kept - divide(barrier, y + stride * direction)
        rise = total(direction * freed) - total(At_y_change * moved)
        overshoots = rise > -1.3 * fall
        shorter = stride * jnp.clip(divide(-fall, rise), 0.3, 0.8)
        return jnp.where(overshoots, shorter, stride), (overshoots & (fall < 0)).any(), tries + 1

    search = jnp.ones_like(fall), jnp.array(True), jnp.int32(0)
    stride = sweeps(lambda c: c[1] & (c[2] < 25), shorten, search, block=6)[0]
    cooler = jnp.where(error < warm_enough, jnp.maximum(heat * _COOLING, wanted), heat)
    error = jnp.where(cooler < heat, jnp.inf, error)
    infeasible = _proves_infeasible(problem, y)
    return Iterate(
        y + stride * direction,
        reduced - stride * At_y_change,
        x,
        cooler,
        error,
        state.steps + 1,
        converged,
        infeasible,
    )


def _has_uncoverable_row(problem: Smoothed) -> Array:
    """Whether a row cannot be covered. Here and below, masked variables are left out."""
    if problem.cover is None:
        return jnp.zeros(1, bool)
    upper, demand = problem.columns.upper, problem.b[problem.pack_rows :]
    most = jnp.where(problem.live & problem.counted, jnp.minimum(upper, huge(upper)), 0)
    return anywhere(problem.cover.careful_matvec(most) < demand * (1 - rounding_pad(demand) / 3))


def _proves_infeasible(problem: Smoothed, y: Array) -> Array:
    """Whether the multipliers, which then grow without limit, are a Farkas ray."""
    if problem.pack is None or problem.cover is None:
        return jnp.zeros(y.shape[1], bool)
    pack, weight = problem.pack, problem.row_weight[: problem.pack_rows]
    most = divide(1, pack.T.row_peak(weight), jnp.inf)
    most = jnp.where(problem.live & problem.counted, jnp.minimum(most, problem.columns.upper), 0)
    # Rows that an unlimited variable covers are no part of any proof.
    coverable = problem.cover.row_max((most == jnp.inf).astype(y.dtype)) > 0
    y = jnp.concatenate([y[: problem.pack_rows], jnp.where(coverable, 0, y[problem.pack_rows :])])
    surplus = -total(problem.sign * problem.b * y) - total(priced(most, -problem.rmatvec(y)))
    return surplus > 100 * ulp(y) * total(problem.b * y)
