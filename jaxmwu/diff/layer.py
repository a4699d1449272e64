"""The entry point `layer`."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxmwu.diff.derivative import differentiable
from jaxmwu.diff.forward import Settings
from jaxmwu.engine.batching import (
    as_members,
    flatten_batch,
    restore_batch,
    working_dtype,
)
from jaxmwu.engine.place import require_jax_threads
from jaxmwu.forms.linear.form import LinearForm
from jaxmwu.linalg.sizes import Fit
from jaxmwu.problems.inputs import as_floats, check_entries, is_traced
from jaxmwu.problems.linear import LinearProblem
from jaxmwu.problems.program import LinearProgram
from jaxmwu.problems.solution import Status
from jaxmwu.solving import checked_eps

_compiled = jax.jit(differentiable)


class LayerInfo(NamedTuple):
    """For each member. Pass it back as `warm_start`."""

    status: Array
    steps: Array
    multipliers: Array  # of the rows, without units

    @property
    def solved(self) -> Array:
        return self.status == int(Status.SOLVED)


def layer(
    problem: LinearProblem,
    temperature: ArrayLike = 1e-2,
    *,
    eps: ArrayLike = 1e-3,
    max_steps: int = 200,
    warm_start: LayerInfo | None = None,
    return_info: bool = False,
) -> Any:
    """A feasible, smoothed `x[..., cols]`, differentiable in all data, in both modes and twice.

    `c` may have any sign. As the temperature falls, the objective tends to the optimum; the
    layer's page of the manual gives the bound. An infeasible or invalid member gets zeros and no
    gradient; an unbounded one still gets a finite, feasible point.

    Args:
        temperature: Relative to the typical size of `c[j] x[j]`, so it has no unit.
        eps: By how much a `Mixed` problem's packing rows may be exceeded.
        max_steps: Newton steps.
        return_info: Whether to return `(x, LayerInfo)`.
    """
    if isinstance(problem, LinearProgram):
        raise ValueError(
            "layer: a LinearProgram has no smoothed solution yet. Train through it with spo_plus "
            "or value, or write it as a Packing, a Covering or a Mixed."
        )
    if not isinstance(problem, LinearProblem) or problem.c is None:
        raise ValueError(
            "layer: expected a Packing, a Covering, or a Mixed with an objective c. "
            "PathRouting turns a network into a Packing."
        )
    require_jax_threads()
    dtype = working_dtype(problem)
    temperature = as_floats("layer", "temperature", temperature)
    check_entries("layer", "temperature", temperature)
    if not is_traced(temperature) and np.min(temperature) == 0:
        raise ValueError("layer: temperature must be positive. `solve` gives the exact solution.")
    eps = checked_eps(eps, dtype)
    batch_shape = np.broadcast_shapes(problem.batch_shape, temperature.shape, eps.shape)
    if math.prod(batch_shape) == 0:
        raise ValueError(f"layer: the batch is empty; its shape is {batch_shape}.")
    start = None
    if warm_start is not None:
        rows, given = problem._answer_shapes()[1], getattr(warm_start, "multipliers", np.zeros(()))
        if given.shape not in (rows, (*batch_shape, *rows)):
            raise ValueError("layer: warm_start must be the LayerInfo of a problem of this shape.")
        start = as_members(given, 1, batch_shape, dtype)
    settings = Settings(
        as_members(temperature, 0, batch_shape, dtype),
        as_members(eps, 0, batch_shape, dtype),
        jnp.asarray(max_steps, jnp.int32).reshape(1),
        start,
    )
    flat = flatten_batch(problem, batch_shape, dtype)
    tables = LinearForm(flat, Fit.TRACE).blueprint()
    found = _compiled(tables, flat, settings)
    x, info = restore_batch(
        (found.x, LayerInfo(found.status, found.steps, found.multipliers)), batch_shape
    )
    return (x, info) if return_info else x
