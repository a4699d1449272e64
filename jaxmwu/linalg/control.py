"""Loops and branches: XLA's in a compiled program, and Python's on NumPy."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmwu.linalg.arrays import charge, is_numpy, on_accelerator, on_jax

Tree = TypeVar("Tree")

# The work of a loop's turn on NumPy: some dozens of calls, and a few passes over its state.
_CALLS_WORK, _ENTRY_WORK = 40_000, 2


def _turn_work(carry: Any) -> float:
    entries = sum(getattr(leaf, "size", 1) for leaf in jax.tree.leaves(carry))
    return _CALLS_WORK + _ENTRY_WORK * entries


def while_loop(holds: Callable[[Tree], Any], body: Callable[[Tree], Tree], carry: Tree) -> Tree:
    if not is_numpy():
        return lax.while_loop(holds, body, carry)
    work = _turn_work(carry)
    while holds(carry):
        charge(work)
        carry = body(carry)
    return carry


def fori_loop(start: Any, stop: Any, body: Callable[[Any, Tree], Tree], carry: Tree) -> Tree:
    if not is_numpy():
        return lax.fori_loop(start, stop, body, carry)
    charge(_turn_work(carry) * max(int(stop) - int(start), 0))
    for index in np.arange(start, stop, dtype=np.int32):
        carry = body(index, carry)
    return carry


def cond(condition: Any, then: Callable[[], Tree], otherwise: Callable[[], Tree]) -> Tree:
    if is_numpy():
        return then() if condition else otherwise()
    return lax.cond(condition, then, otherwise)


def fenced(function: Callable[[], Array]) -> Array:
    """`function()`, kept apart from the code that made its inputs.

    XLA's CPU compiler fuses through optimisation barriers, but not through a conditional.
    """
    if is_numpy():
        return function()
    if on_accelerator():
        return lax.optimization_barrier(function())
    like = jax.eval_shape(function)
    always = lax.optimization_barrier(jnp.array(True))
    return lax.cond(always, function, lambda: jnp.zeros(like.shape, like.dtype))


def shapes_of(function: Callable[..., Tree], *arguments: Any) -> Tree:
    """Leaves with the shapes and types of the result. NumPy has to compute it."""
    return function(*arguments) if is_numpy() else jax.eval_shape(function, *arguments)


def traced_once(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """Let JAX reuse the trace of a function of pytrees that a program calls in several places."""
    jitted = jax.jit(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Tree:
        return function(*arguments) if is_numpy() else jitted(*arguments)

    return call


def map_user_function(function: Callable[..., Tree], *arguments: Array) -> Tree:
    """A user's JAX function of one member, on the last axis of the arguments and results."""
    if not is_numpy():
        return jax.vmap(function, -1, -1)(*arguments)
    charge(_CALLS_WORK)
    with on_jax():
        return jax.tree.map(np.asarray, _compiled_map(function)(*arguments))


@functools.lru_cache(maxsize=16)
def _compiled_map(function: Callable[..., Any]) -> Callable[..., Any]:
    return jax.jit(jax.vmap(function, -1, -1))
