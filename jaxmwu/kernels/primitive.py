"""Calls the kernels from a caller's JAX program: through the host on a CPU. Elsewhere, and in an
exported program, it runs tensor code, which is traced only if it is needed.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import mlir

from jaxmwu.engine.batching import fold_vmap
from jaxmwu.kernels.calling import KernelWork

_solve_p = Primitive("jaxmwu_solve")
_solve_p.multiple_results = True


def call_in_program(work: KernelWork, members: object) -> Any:
    """Run work in the caller's program, without a gradient. A `vmap` only adds members."""

    def bind(_: None, members: object) -> Any:
        leaves, structure = jax.tree.flatten(members)
        # Under `shard_map`, this varies along every axis that any operand does.
        varying = sum(jnp.zeros_like(leaf, jnp.int32, shape=()) for leaf in leaves)
        results = _solve_p.bind(varying, *leaves, work=work, structure=structure)
        shapes, outline = jax.tree.flatten(work.shapes(members))
        dtypes = [like.dtype for like in shapes]
        return jax.tree.unflatten(outline, map(_as_type, results, dtypes))

    return fold_vmap(bind)(None, lax.stop_gradient(members))


def _as_type(array: Array, dtype: np.dtype) -> Array:
    return array if array.dtype == dtype else lax.bitcast_convert_type(array, dtype)


def _carried(like: Any) -> tuple[tuple[int, ...], Any]:
    """Float64 travels as pairs of words. `enable_x64` does not reach XLA's threads, on which JAX
    would narrow it."""
    return ((*like.shape, 2), np.uint32) if like.dtype == np.float64 else (like.shape, like.dtype)


def _on_leaves(function: Callable[[Any], Any], structure: Any, leaves: Any) -> list[Any]:
    return jax.tree.leaves(function(jax.tree.unflatten(structure, leaves)))


def _on_host(_: object, *leaves: Any, work: KernelWork, structure: Any) -> tuple[np.ndarray, ...]:
    results = _on_leaves(work.on_host, structure, map(np.asarray, leaves))
    return tuple(
        result.ravel().view(dtype).reshape(shape)
        for result, (shape, dtype) in zip(results, map(_carried, results), strict=True)
    )


def _as_tensors(_: Array, *leaves: Array, work: KernelWork, structure: Any) -> list[Array]:
    results = _on_leaves(work.as_tensors, structure, leaves)
    return [_as_type(result, _carried(result)[1]) for result in results]


@_solve_p.def_abstract_eval
def _shapes(varying: Any, *leaves: Any, work: KernelWork, structure: Any) -> list[Any]:
    return [
        varying.update(shape=shape, dtype=np.dtype(dtype), weak_type=False)
        for shape, dtype in map(_carried, _on_leaves(work.shapes, structure, leaves))
    ]


@_solve_p.def_impl
def _eagerly(*operands: Any, **static: Any) -> list[Array]:
    return jax.device_put(list(_on_host(*operands, **static)))


_for_any_device = mlir.lower_fun(_as_tensors, multiple_results=True)


def _for_cpu(context: Any, *operands: Any, **static: Any) -> Any:
    if context.module_context.lowering_parameters.for_export:
        return _for_any_device(context, *operands, **static)
    # `jax.pure_callback` hands its function JAX arrays, which can hang on one core.
    return mlir.emit_python_callback(
        context,
        partial(_on_host, **static),
        None,
        list(operands),
        context.avals_in,
        context.avals_out,
        has_side_effect=False,
        returns_token=False,
    )[0]


mlir.register_lowering(_solve_p, _for_any_device)
mlir.register_lowering(_solve_p, _for_cpu, platform="cpu")
