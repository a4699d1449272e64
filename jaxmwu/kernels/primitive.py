"""The kernels inside a caller's JAX program: a call to the host on a CPU, and otherwise, or when
the program is exported, the tensor methods. These are traced only if they are needed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import mlir

from jaxmwu.engine.batching import fold_vmap
from jaxmwu.engine.chunks import Request
from jaxmwu.engine.inside import inside_program
from jaxmwu.engine.place import ON_NUMPY, Executor, Place
from jaxmwu.engine.running import solve_directly
from jaxmwu.kernels.calling import solution_like, solve_on_kernels
from jaxmwu.problems.solution import Solution

_ANY_DEVICE = Place(False, Executor.CALLER, for_cpu=False)
_solve_p = Primitive("jaxmwu_solve")
_solve_p.multiple_results = True


@dataclass(frozen=True)
class _Static:
    """A request without its arrays, which are the primitive's operands."""

    options: Request
    structure: jax.tree_util.PyTreeDef

    def request(self, leaves: Any) -> Request:
        problem, limits, start = jax.tree.unflatten(self.structure, leaves)
        return replace(self.options, problem=problem, limits=limits, start=start)


def solve_in_program(request: Request) -> Solution:
    options = replace(request, problem=None, limits=None, start=None, name=None)  # type: ignore[arg-type]

    def bind(_: None, arrays: Any) -> Solution:
        leaves, structure = jax.tree.flatten(arrays)
        static = _Static(options, structure)
        # Under `shard_map`, this varies along every axis that any operand does.
        varying = sum(jnp.zeros_like(leaf, jnp.int32, shape=()) for leaf in leaves)
        results = _solve_p.bind(varying, *leaves, static=static)
        like = solution_like(static.request(leaves), jax.ShapeDtypeStruct)
        return jax.tree.unflatten(jax.tree.structure(like), results)

    return fold_vmap(bind)(None, lax.stop_gradient(request.arrays))


def _on_host(_: object, *leaves: Any, static: _Static) -> tuple[np.ndarray, ...]:
    """XLA waits for this, so it must run no JAX."""
    request = static.request(list(map(np.asarray, leaves)))
    (solution,) = solve_on_kernels([request], partial(solve_directly, place=ON_NUMPY))
    return tuple(jax.tree.leaves(solution))


def _as_tensors(_: Array, *leaves: Array, static: _Static) -> list[Array]:
    return jax.tree.leaves(inside_program(static.request(leaves), _ANY_DEVICE))


@_solve_p.def_abstract_eval
def _shapes(varying: Any, *leaves: Any, static: _Static) -> list[Any]:
    like = solution_like(static.request(leaves), jax.ShapeDtypeStruct)
    return [
        varying.update(shape=result.shape, dtype=result.dtype, weak_type=False)
        for result in jax.tree.leaves(like)
    ]


@_solve_p.def_impl
def _eagerly(*operands: Any, static: _Static) -> list[Array]:
    return jax.device_put(list(_on_host(*operands, static=static)))


_for_any_device = mlir.lower_fun(_as_tensors, multiple_results=True)


def _for_cpu(context: Any, *operands: Any, static: _Static) -> Any:
    if context.module_context.lowering_parameters.for_export:
        return _for_any_device(context, *operands, static=static)
    # `jax.pure_callback` hands its function JAX arrays, which can hang on one core.
    return mlir.emit_python_callback(
        context,
        partial(_on_host, static=static),
        None,
        list(operands),
        context.avals_in,
        context.avals_out,
        has_side_effect=False,
        returns_token=False,
    )[0]


mlir.register_lowering(_solve_p, _for_any_device)
mlir.register_lowering(_solve_p, _for_cpu, platform="cpu")
