"""Finds and differentiates the layer of packing, covering and mixed LPs, for any batch axes."""

from __future__ import annotations

from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxmwu.diff.operation import Arguments, Outcome
from jaxmwu.diff.positive.derivative import with_derivatives
from jaxmwu.diff.positive.forward import Settings
from jaxmwu.diff.positive.solves import Layers, Smoothing
from jaxmwu.diff.running import run_at
from jaxmwu.engine.batching import as_members, flatten_batch, restore_batch, working_dtype
from jaxmwu.problems.inputs import batch_to_solve
from jaxmwu.problems.linear import LinearProblem
from jaxmwu.solving import place_for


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


def find(problem: LinearProblem, warns: str | None, start: Any, **arguments: Array) -> Outcome:
    shape = batch_to_solve("layer", problem._batch_axes(**arguments))
    place = place_for([problem], "auto", (arguments, start), "auto", None)
    found = run_at(place, Smoothing(), _flat(problem, shape, start, **arguments), warns)
    found = restore_batch(found, shape)
    return Outcome(found.x, found.status, found.usable, found)


@partial(jax.jit, static_argnums=0)
def attach(on_kernels: bool, outcome: Outcome, problem: LinearProblem, arguments: Arguments) -> Any:
    shape = outcome.status.shape
    flat = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[len(shape) :]), outcome.details)
    x = with_derivatives(on_kernels, flat, *_flat(problem, shape, None, **arguments)).x
    return restore_batch(x, shape)
