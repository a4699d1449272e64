"""Runs the solves on the central path, on the kernels or as tensor code. Members come first."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmwu.diff.general.barrier import Found, Settings, found_like
from jaxmwu.diff.general.projection import projected
from jaxmwu.diff.general.smoothing import smoothed
from jaxmwu.diff.running import filled, narrowed
from jaxmwu.engine.batching import count_members
from jaxmwu.engine.place import Executor, Place
from jaxmwu.forms.general.form import GeneralForm
from jaxmwu.interior.central_path import REFINEMENTS, factorised
from jaxmwu.kernels import layer as kernel
from jaxmwu.linalg.dense import DenseOperator
from jaxmwu.problems.matrix import Matrix, SparseMatrix
from jaxmwu.problems.program import LinearProgram

Paths = tuple[LinearProgram, Settings]
Systems = tuple[Matrix, Array, Array, Array]  # with the weights, the force and the residual


@dataclass(frozen=True)
class PathSolve:
    """The solve of the layer, or of the projection of the point `c`'s first `decided` entries."""

    decided: int | None = None

    def shapes(self, members: Paths) -> Found:
        dtype = members[1].eps.dtype
        return found_like(members[0], count_members(members), jax.ShapeDtypeStruct, dtype)

    def on_host(self, members: Paths) -> Found:
        (lp, settings), name = members, "projection" if self.decided else "smoothing"
        fill = partial(kernel.follow_path, name, lp, self.decided or 0, settings)
        return filled(partial(found_like, lp, count_members(members)), settings.eps.dtype, fill)

    def as_tensors(self, members: Paths) -> Found:
        dtype = members[1].eps.dtype

        def solve(chunk: Paths) -> Found:
            lp = chunk[0]._with(A=_dense(chunk[0].A))
            if self.decided:
                return projected(lp, self.decided, count_members(chunk))
            return smoothed(lp, chunk[1], float(np.finfo(dtype).max) / 4)

        return _in_float64(solve, members, members[0].A, dtype)


@dataclass(frozen=True)
class KktSolve:
    """The solve of `x = W (force + A' y)` and `A x + V y = residual`, for weights W and V."""

    def shapes(self, members: Systems) -> Any:
        return self._like(members, jax.ShapeDtypeStruct, members[2].dtype)

    def on_host(self, members: Systems) -> Any:
        fill = partial(kernel.solve_kkt, *members)
        return filled(partial(self._like, members), members[2].dtype, fill)

    def as_tensors(self, members: Systems) -> Any:
        def solve(chunk: Systems) -> tuple[Array, Array]:
            count = count_members(chunk)
            weight, force, residual = (
                jnp.broadcast_to(v, (count, v.shape[1])).T for v in chunk[1:]
            )
            equations = factorised(DenseOperator(_dense(chunk[0])), weight)[0]
            x, y = equations.solve(force, residual, REFINEMENTS)
            return x.T, y.T

        return _in_float64(solve, members, members[0], members[2].dtype)

    @staticmethod
    def _like(members: Systems, make: Callable[..., Any], dtype: Any) -> tuple[Any, ...]:
        return tuple(make((count_members(members), part.shape[1]), dtype) for part in members[2:])


def _dense(matrix: Matrix) -> Array:
    return matrix.todense() if isinstance(matrix, SparseMatrix) else matrix


def _in_float64(solve: Callable[[Any], Any], members: Any, matrix: Matrix, dtype: np.dtype) -> Any:
    """Solve in float64, in as many chunks as the dense factors need."""
    memory, count = Place(False, Executor.CALLER).memory, count_members(members)
    most = memory // (8 * GeneralForm.factor_floats(*matrix.shape[-2:]))
    if not most:
        raise kernel.factor_too_large(matrix, memory)
    turns = -(-count // most)
    size = -(-count // turns)
    with jax.enable_x64(True):
        wide = jax.tree.map(lambda a: a.astype(np.float64) if a.dtype.kind == "f" else a, members)

        def of_chunk(start: Array) -> Any:
            index = jnp.minimum(start + jnp.arange(size), count - 1)
            return solve(jax.tree.map(lambda leaf: leaf if len(leaf) == 1 else leaf[index], wide))

        if turns == 1:
            found = solve(wide)
        else:
            found = lax.map(of_chunk, size * jnp.arange(turns))
            found = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], found)
        return jax.tree.map(partial(narrowed, dtype=dtype), found)
