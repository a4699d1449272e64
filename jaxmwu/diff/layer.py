"""`layer`: checks its arguments, and solves the smoothed LP differentiably."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxmwu.diff.derivative import with_derivatives
from jaxmwu.diff.forward import Found, Settings
from jaxmwu.diff.operation import Arguments, Operation
from jaxmwu.diff.solves import Layers, Smoothing, in_program
from jaxmwu.engine.batching import as_members, flatten_batch, restore_batch, working_dtype
from jaxmwu.engine.place import Executor, require_jax_threads
from jaxmwu.engine.running import delivered
from jaxmwu.kernels.loading import kernels
from jaxmwu.linalg.host import readable
from jaxmwu.problems.inputs import as_floats, batch_to_solve, check_entries, is_traced
from jaxmwu.problems.linear import LinearProblem
from jaxmwu.problems.program import LinearProgram
from jaxmwu.problems.solution import Status
from jaxmwu.solving import checked_eps, checked_max_steps, place_for


class LayerInfo(NamedTuple):
    """Diagnostics of `layer` for each member. Pass it back as `warm_start`."""

    status: Array
    steps: Array
    multipliers: Array  # of the rows, without units

    @property
    def solved(self) -> Array:
        return self.status == int(Status.SOLVED)

    @classmethod
    def of(cls, found: Found) -> LayerInfo:
        return cls(found.status, found.steps, found.multipliers)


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
    layer's page of the manual gives the bound. A huge or infinite cost masks its variable, which
    gets zero and changes nothing else. An infeasible or invalid member gets zeros and no gradient;
    an unbounded one still gets a finite, feasible point.

    Args:
        temperature: Relative to the typical size of `c[j] x[j]`, so it has no unit.
        eps: By how much a `Mixed` problem's packing rows may be exceeded.
        max_steps: Newton steps.
        return_info: Whether to return `(x, LayerInfo)`.
    """
    x, found = LAYER.result(
        problem, temperature=temperature, eps=eps, max_steps=max_steps, warm_start=warm_start
    )
    return (x, LayerInfo.of(found)) if return_info else x


def _checked(
    problem: Any, temperature: Any, eps: Any, max_steps: Any, warm_start: Any
) -> Arguments:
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
    temperature = as_floats("layer", "temperature", temperature)
    check_entries("layer", "temperature", temperature)
    arguments = {
        "temperature": temperature,
        "eps": checked_eps(eps, working_dtype(problem)),
        "max_steps": checked_max_steps(max_steps),
    }
    batch_shape = batch_to_solve("layer", problem._batch_axes(**arguments))
    if not is_traced(temperature) and readable(temperature).astype(np.float32).min() == 0:
        raise ValueError("layer: temperature must be positive. `solve` gives the exact solution.")
    if warm_start is not None:
        rows, given = problem._answer_shapes()[1], getattr(warm_start, "multipliers", np.zeros(()))
        if given.shape not in (rows, (*batch_shape, *rows)):
            raise ValueError("layer: warm_start must be the LayerInfo of a problem of this shape.")
    return arguments | {"warm_start": warm_start}


def _flat(
    problem: LinearProblem, shape: tuple[int, ...], start: Array | None, **arguments: Array
) -> Layers:
    dtype = working_dtype(problem)
    settings = Settings(
        as_members(arguments["temperature"], 0, shape, dtype),
        as_members(arguments["eps"], 0, shape, dtype),
        as_members(arguments["max_steps"], 0, shape, np.int32),
        None if start is None else as_members(start, 1, shape, dtype),
    )
    return flatten_batch(problem, shape, dtype), settings


_compiled = jax.jit(partial(in_program, Smoothing()), static_argnums=1)


def _find(problem: LinearProblem, warm_start: LayerInfo | None, **arguments: Array) -> Found:
    shape = batch_to_solve("layer", problem._batch_axes(**arguments))
    start = warm_start and warm_start.multipliers
    place = place_for([problem], "auto", (arguments, start), "auto", None)
    members = _flat(problem, shape, start, **arguments)
    if place.on_kernels and place.executor is not Executor.CALLER:
        return delivered([restore_batch(Smoothing().on_host(members), shape)], place)[0]
    require_jax_threads()
    if place.is_pinned and len(place.devices) == 1:
        members = jax.device_put(members, place.home)
    return restore_batch(_compiled(lax.stop_gradient(members), place.on_kernels), shape)


@partial(jax.jit, static_argnums=0)
def _attached(has_kernels: bool, found: Found, problem: LinearProblem, arguments: Arguments) -> Any:
    shape = found.status.shape
    flat = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[len(shape) :]), found)
    x = with_derivatives(has_kernels, flat, *_flat(problem, shape, None, **arguments)).x
    return restore_batch(x, shape)


def _attach(found: Found, problem: LinearProblem, **arguments: Array) -> Array:
    return _attached(kernels() is not None, found, problem, arguments)


LAYER = Operation(_checked, _find, _attach)
