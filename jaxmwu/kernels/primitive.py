"""Calls the kernels from a caller's JAX program: through `jax.ffi` on a CPU. Elsewhere, and in an
exported program, it runs tensor code, which is traced only if it is needed.
"""

from __future__ import annotations

import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import mlir

from jaxmwu.engine.batching import fold_vmap
from jaxmwu.engine.running import beside
from jaxmwu.engine.watching import Watch, watched
from jaxmwu.kernels import ffi
from jaxmwu.kernels.calling import KernelWork
from jaxmwu.kernels.loading import kernels
from jaxmwu.linalg.host import is_off_host

_solve_p = Primitive("jaxmwu_solve")
_solve_p.multiple_results = True


def call_in_program(work: KernelWork, members: object) -> Any:
    """Run work in the caller's program, without a gradient. A `vmap` only adds members."""

    def bind(_: None, members: object) -> Any:
        leaves, structure = jax.tree.flatten(members)
        # Under `shard_map`, this varies along every axis that any operand does.
        varying = sum(jnp.zeros_like(leaf, jnp.int32, shape=()) for leaf in leaves)
        results = _solve_p.bind(varying, *leaves, work=work, structure=structure)
        return jax.tree.unflatten(jax.tree.structure(work.shapes(members)), results)

    return fold_vmap(bind)(None, lax.stop_gradient(members))


def _on_leaves(function: Callable[[Any], Any], structure: Any, leaves: Any) -> list[Any]:
    return jax.tree.leaves(function(jax.tree.unflatten(structure, leaves)))


def _on_host(work: KernelWork, structure: Any, operands: Sequence[Any]) -> list[np.ndarray]:
    """Do the work for XLA. Its threads get no signal from Python, so the kernels listen for it."""
    with _listening() as has_come, watched(Watch(is_interrupted=has_come)) as watch:
        results = _on_leaves(work.on_host, structure, operands[1:])
        watch.raise_if_interrupted()
    return results


@contextmanager
def _listening() -> Iterator[Callable[[], bool]]:
    """Give a test for Ctrl-C, unless the program has a handler with other plans for it."""
    module = kernels()
    if module is None or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield lambda: False
        return
    module.listen()
    try:
        before = module.interrupts()
        yield lambda: module.interrupts() != before
    finally:
        module.stop_listening()


def _as_tensors(_: Array, *leaves: Array, work: KernelWork, structure: Any) -> list[Array]:
    return _on_leaves(work.as_tensors, structure, leaves)


@_solve_p.def_abstract_eval
def _shapes(varying: Any, *leaves: Any, work: KernelWork, structure: Any) -> list[Any]:
    return [
        varying.update(shape=like.shape, dtype=like.dtype, weak_type=False)
        for like in _on_leaves(work.shapes, structure, leaves)
    ]


@_solve_p.def_impl
def _eagerly(_: Array, *leaves: Any, work: KernelWork, structure: Any) -> list[Array]:
    if any(map(is_off_host, leaves)):
        return _compiled(_, *leaves, work=work, structure=structure)
    return beside(_on_leaves(work.on_host, structure, map(np.asarray, leaves)), leaves)


_compiled = jax.jit(
    lambda *operands, work, structure: _solve_p.bind(*operands, work=work, structure=structure),
    static_argnames=("work", "structure"),
)
_for_any_device = mlir.lower_fun(_as_tensors, multiple_results=True)


def _for_cpu(context: Any, *operands: Any, work: KernelWork, structure: Any) -> Any:
    if context.module_context.lowering_parameters.for_export:
        return _for_any_device(context, *operands, work=work, structure=structure)
    function = partial(_on_host, work, structure)
    number = ffi.number_of((work, structure), function, context.avals_in, context.avals_out)
    return jax.ffi.ffi_lowering(ffi.TARGET)(context, *operands, call=number)


mlir.register_lowering(_solve_p, _for_any_device)
mlir.register_lowering(_solve_p, _for_cpu, platform="cpu")
