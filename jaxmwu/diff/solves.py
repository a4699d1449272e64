"""Runs the layer's two solves on the kernels or as tensor code. Arrays have the members first."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from jaxmwu.diff.forward import Found, Settings, forward, smoothed_of
from jaxmwu.diff.smoothed import conjugate_gradients
from jaxmwu.engine.batching import count_members, differ_in_structure, fold_vmap, one_at_a_time
from jaxmwu.kernels import layer as kernel
from jaxmwu.kernels.calling import KernelWork
from jaxmwu.linalg.lanes import lanes_first, lanes_last
from jaxmwu.problems.linear import LinearProblem

_MAX_STEPS = 2000
Layers = tuple[LinearProblem, Settings]
Systems = tuple[LinearProblem, Settings, Array, Array, Array]  # with slope, diagonal and target


@dataclass(frozen=True)
class Smoothing:  # the solve of the smoothed LP, on the kernels or as tensor code
    def shapes(self, members: Layers) -> Found:
        count, dtype = count_members(members), members[1].eps.dtype
        cols, rows = members[0]._answer_shapes()

        def like(shape: tuple[int, ...], kind: Any = dtype) -> Any:
            return jax.ShapeDtypeStruct((count, *shape), kind)

        masks, counts = [like(cols, np.bool_)] * 2, [like((), np.int32)] * 2
        return Found(like(cols), like(rows), like(cols), like(rows), *masks, *counts)

    def on_host(self, members: Layers) -> Found:
        return _filled(self.shapes(members), partial(kernel.smooth, *members))

    def as_tensors(self, members: Layers) -> Found:
        return _by_structure(forward, members)


@dataclass(frozen=True)
class HessianSolve:  # the solve with the smoothed LP's Hessian, on the kernels or as tensor code
    def shapes(self, members: Systems) -> Any:
        target = members[-1]
        return jax.ShapeDtypeStruct((count_members(members), target.shape[1]), target.dtype)

    def on_host(self, members: Systems) -> Any:
        system = *members[2:], _tolerance(members[-1]), _MAX_STEPS
        return _filled(self.shapes(members), partial(kernel.solve_with_hessian, members[0], system))

    def as_tensors(self, members: Systems) -> Array:
        return _by_structure(_solve_with_hessian, members)


def in_program(work: KernelWork, members: Layers | Systems, on_kernels: bool) -> Any:
    """Run a solve in the caller's program, without a gradient. A `vmap` only adds members."""
    if on_kernels:
        from jaxmwu.kernels.primitive import call_in_program  # jax.extend is slow to import

        return call_in_program(work, members)
    return fold_vmap(lambda _, folded: work.as_tensors(folded))(None, lax.stop_gradient(members))


def _filled(shapes: Any, fill: Callable[[Any], None]) -> Any:
    """Let a kernel fill in float64 arrays, and cast them to the results' types."""
    arrays = jax.tree.map(
        lambda like: np.zeros(like.shape, np.float64 if like.dtype.kind == "f" else like.dtype),
        shapes,
    )
    fill(arrays)
    with np.errstate(over="ignore"):
        return jax.tree.map(lambda wide, like: wide.astype(like.dtype, copy=False), arrays, shapes)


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
