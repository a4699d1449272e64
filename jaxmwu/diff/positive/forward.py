"""Computes `layer` as tensor code for a flat batch. Arguments and results are members first."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.diff.positive.newton import minimise
from jaxmwu.diff.positive.smoothed import Smoothed, smoothed
from jaxmwu.engine.batching import count_members, sanitized
from jaxmwu.engine.certificate import verdict_where
from jaxmwu.engine.form import Arrays
from jaxmwu.forms.linear.form import LinearForm
from jaxmwu.forms.linear.repair import scale_to_fit, top_up
from jaxmwu.linalg.host import readable
from jaxmwu.linalg.lanes import huge, join, lanes_first, lanes_last, largest
from jaxmwu.linalg.ops import divide
from jaxmwu.linalg.shapes import LaneMask, PerCol, PerLane, PerRow
from jaxmwu.linalg.sizes import Fit
from jaxmwu.problems.inputs import is_mask, mask_for
from jaxmwu.problems.linear import LinearProblem, Mixed
from jaxmwu.problems.solution import Status

# A right-hand side whose square would underflow is raised, if it is also this share of the largest.
_VANISHING = 1e-10


class Settings(NamedTuple):  # the options of `layer` for each member
    temperature: Array
    eps: Array
    max_steps: Array
    start: Array | None


class Found(NamedTuple):  # the solution of the smoothed LP
    x: Array
    y: Array
    reduced: Array  # each variable's gain less `A' y`, more exact than `y` can give it
    multipliers: Array
    live: Array  # the variables that move with the data
    counted: Array  # those of them that are not masked
    status: Array
    steps: Array

    @property
    def usable(self) -> Array:
        status = readable(self.status)
        return (status != int(Status.INFEASIBLE)) & (status != int(Status.INVALID))


class Validated(NamedTuple):
    """The validated data of a layer, lanes last except for the matrices' fields."""

    data: Arrays
    true_b: PerRow
    b: PerRow  # as the smoothed problem has it
    gain: PerCol
    upper: PerCol
    temperature: PerLane
    valid: LaneMask

    @property
    def limits(self) -> tuple[PerRow, PerCol]:
        return self.true_b, self.upper


def validated(problem: LinearProblem, settings: Settings) -> Validated:
    data = {name: field.values for name, field in LinearForm(problem, Fit.TRACE).fields.items()}
    data, valid = sanitized(data, ("capacity", "upper"), ("c",), {"c": mask_for(problem.maximize)})
    valid &= jnp.broadcast_to(settings.temperature > 0, (count_members((problem, settings)),))
    gain = lanes_last(data["c"]) * (1 if problem.maximize else -1)
    gain = jnp.where(is_mask(gain, True, gain.dtype), -huge(gain), gain)
    capacity, demand = (
        lanes_last(data[n]) if n in data else gain[:0, :1] for n in ("capacity", "demand")
    )
    if isinstance(problem, Mixed):
        # Equality rows leave a barrier no room, so a mixed LP uses half of its tolerance.
        capacity = capacity * (1 + lax.stop_gradient(settings.eps) / 2)
    b = join(capacity, demand)
    finite = jnp.where(b < jnp.inf, lax.stop_gradient(b), 0)
    floor = jnp.minimum(_VANISHING * largest(finite), 1e-13 if b.dtype == jnp.float32 else 1e-100)
    raised = b + jnp.where(finite > 0, jnp.maximum(floor - finite, 0), 0)
    upper = lanes_last(data["upper"]) if "upper" in data else jnp.full_like(gain[:, :1], jnp.inf)
    return Validated(data, b, raised, gain, upper, jnp.where(valid, settings.temperature, 1), valid)


def smoothed_of(problem: LinearProblem, settings: Settings) -> tuple[Smoothed, Validated]:
    stated = validated(lax.optimization_barrier(problem), settings)
    tables: Any = LinearForm(problem, Fit.TRACE).blueprint()
    pack, cover = (side and side.operator(stated.data) for side in (tables.pack, tables.cover))
    split = 0 if pack is None else pack.shape[0]
    return smoothed(
        pack, stated.b[:split], cover, stated.b[split:], stated.gain, stated.upper
    ), stated


def forward(members: tuple[LinearProblem, Settings]) -> Found:
    problem, settings = members
    lp, stated = smoothed_of(problem, settings)
    start = None if settings.start is None else jnp.nan_to_num(lanes_last(settings.start), posinf=0)
    max_steps = jnp.where(stated.valid, settings.max_steps, 0)
    lp, found = minimise(lp, stated.temperature, start, max_steps)
    x, load = _repaired(lp, stated.true_b, found.x)
    fits = lp.cover is None or load <= 1 + settings.eps / 3
    status = verdict_where(found.converged & fits, Status.SOLVED)
    status = verdict_where(lp.unlimited, Status.UNBOUNDED, status)
    status = verdict_where(found.infeasible, Status.INFEASIBLE, status)
    status = verdict_where(~stated.valid, Status.INVALID, status)
    usable = stated.valid & ~found.infeasible
    y, live = jnp.where(usable, found.y, 0), usable & lp.live & (lp.counted | (x > 0))
    x, reduced = (jnp.where(live, part, 0) for part in (x, found.reduced))
    floats = x, y, reduced, y * lp.b / lp.shape.unit
    return jax.tree.map(lanes_first, Found(*floats, live, live & lp.counted, status, found.steps))


def _repaired(lp: Smoothed, b: PerRow, x: PerCol) -> tuple[PerCol, PerLane]:
    """Repair `x`, and give the fullest row's load. At convergence only raised rows change it."""
    x, split = jnp.clip(x, 0, lp.columns.upper), lp.pack_rows
    seed = jnp.where(lp.counted, 1e-4 * lp.shape.size, 0)
    if lp.pack is not None and lp.cover is not None:
        raised = jnp.where(lp.b[:split] > b[:split], divide(lp.b[:split], b[:split]), 0)
        kept = 1 / jnp.maximum(lp.pack.T.row_max(raised), 1)
        # A variable in two raised rows would tie their repairs together.
        marks = (raised > 0).astype(x.dtype)
        kept = jnp.where(lp.pack.rmatvec(marks) > 1.001 * lp.pack.T.row_peak(marks), 0, kept)
        x, seed = x * kept, seed * kept
    if lp.cover is not None:
        x = top_up(lp.cover, b[split:], x, seed, jnp.where(lp.live, lp.columns.upper, 0))
    if lp.pack is None:
        return x, 0 * x[0]
    load = divide(lp.pack.careful_matvec(x), b[:split])
    return x if lp.cover is not None else jnp.minimum(x, scale_to_fit(lp.pack, load, x)), largest(
        load
    )
