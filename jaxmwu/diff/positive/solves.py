"""Runs the layer's two solves on the kernels or as tensor code. Arrays have the members first."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxmwu.diff.positive.forward import Found, Settings, forward, smoothed_of
from jaxmwu.diff.positive.smoothed import conjugate_gradients
from jaxmwu.diff.running import filled
from jaxmwu.engine.batching import count_members, differ_in_structure, one_at_a_time
from jaxmwu.kernels import layer as kernel
from jaxmwu.linalg.lanes import lanes_first, lanes_last
from jaxmwu.problems.linear import LinearProblem

_MAX_STEPS = 2000
Layers = tuple[LinearProblem, Settings]
Systems = tuple[LinearProblem, Settings, Array, Array, Array]  # with slope, diagonal and target


@dataclass(frozen=True)
class Smoothing:
    """The solve of the smoothed LP."""

    def shapes(self, members: Layers) -> Found:
        return _found_like(members, jax.ShapeDtypeStruct, members[1].eps.dtype)

    def on_host(self, members: Layers) -> Found:
        build, fill = partial(_found_like, members), partial(kernel.smooth, *members)
        return filled(build, members[1].eps.dtype, fill)

    def as_tensors(self, members: Layers) -> Found:
        return _by_structure(forward, members)


@dataclass(frozen=True)
class HessianSolve:
    """The solve with the smoothed LP's Hessian."""

    def shapes(self, members: Systems) -> Any:
        target = members[-1]
        return jax.ShapeDtypeStruct((count_members(members), target.shape[1]), target.dtype)

    def on_host(self, members: Systems) -> Any:
        system, like = (*members[2:], _tolerance(members[-1]), _MAX_STEPS), self.shapes(members)
        fill = partial(kernel.solve_with_hessian, members[0], system)
        return filled(lambda make, dtype: make(like.shape, dtype), like.dtype, fill)

    def as_tensors(self, members: Systems) -> Array:
        return _by_structure(_solve_with_hessian, members)


def _found_like(members: Layers, make: Callable[..., Any], dtype: Any) -> Found:
    count = count_members(members)
    cols, rows = ((count, *shape) for shape in members[0]._answer_shapes())
    floats = (make(shape, dtype) for shape in (cols, rows, cols, rows))
    masks, counts = (make(cols, np.bool_) for _ in "12"), (make((count,), np.int32) for _ in "12")
    return Found(*floats, *masks, *counts)


def _by_structure(function: Callable[[Any], Any], members: Layers | Systems) -> Any:
    if differ_in_structure(members[0]):
        return one_at_a_time(function, members)
    return function(members)


def _tolerance(like: Array) -> float:
    return 1e-4 if like.dtype == np.float32 else 1e-10


def _solve_with_hessian(members: Systems) -> Array:
    slope, diagonal, target = map(lanes_last, members[2:])
    lp, tolerance = smoothed_of(*members[:2])[0], _tolerance(target)
    return lanes_first(conjugate_gradients(lp, slope, diagonal, target, tolerance, _MAX_STEPS))
