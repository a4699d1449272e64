"""Loops and branches: XLA's in a compiled program, and Python's on NumPy."""

from __future__ import annotations

import functools
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmwu.linalg.arrays import charge, is_eager, is_numpy, on_accelerator, on_jax

Tree = TypeVar("Tree")

# The work of a loop's turn on NumPy: some dozens of calls, and a few passes over its state.
_CALLS_WORK, _ENTRY_WORK = 40_000, 2
# The turns of a short loop that an accelerator takes before the host looks at the result.
_BLOCK = 10


def _turn_work(carry: Any) -> float:
    entries = sum(getattr(leaf, "size", 1) for leaf in jax.tree.leaves(carry))
    return _CALLS_WORK + _ENTRY_WORK * entries


def while_loop(holds: Callable[[Tree], Any], body: Callable[[Tree], Tree], carry: Tree) -> Tree:
    if not is_eager():
        return lax.while_loop(holds, body, carry)
    work = _turn_work(carry)
    while holds(carry):
        charge(work)
        carry = body(carry)
    return carry


def sweeps(
    holds: Callable[[Tree], Any], body: Callable[[Tree], Tree], carry: Tree, block: int = _BLOCK
) -> Tree:
    """`while_loop` for a short body.

    The host waits for an accelerator at every test of a loop, unless the number of turns is a
    constant. There the turns run in blocks, and those past the end are discarded.
    """
    if not on_accelerator():
        return while_loop(holds, body, carry)
    return lax.while_loop(holds, partial(_block, block, holds, body), carry)


def _block(
    turns: int, holds: Callable[[Tree], Any], body: Callable[[Tree], Tree], carry: Tree
) -> Tree:
    def turn(_: Array, carry: Tree) -> Tree:
        return jax.tree.map(partial(jnp.where, holds(carry)), body(carry), carry)

    return lax.fori_loop(0, turns, turn, carry)


def repeat(count: Any, most: int, body: Callable[[Tree], Tree], carry: Tree) -> Tree:
    """`count` turns, which an accelerator takes as one block of `most`."""
    if not on_accelerator():
        return fori_loop(0, count, lambda _, carry: body(carry), carry)
    counted = jnp.int32(0), carry
    return _block(most, lambda c: c[0] < count, lambda c: (c[0] + 1, body(c[1])), counted)[1]


def fori_loop(start: Any, stop: Any, body: Callable[[Any, Tree], Tree], carry: Tree) -> Tree:
    if on_accelerator() and not isinstance(stop, int):
        first = jnp.int32(start), carry
        return sweeps(lambda c: c[0] < stop, lambda c: (c[0] + 1, body(*c)), first)[1]
    if not is_numpy():
        return lax.fori_loop(start, stop, body, carry)
    charge(_turn_work(carry) * max(int(stop) - int(start), 0))
    for index in np.arange(start, stop, dtype=np.int32):
        carry = body(index, carry)
    return carry


def cond(condition: Any, then: Callable[[], Tree], otherwise: Callable[[], Tree]) -> Tree:
    if is_eager():
        return then() if condition else otherwise()
    return lax.cond(condition, then, otherwise)


def skippable(needed: Any, then: Callable[[], Tree], otherwise: Callable[[], Tree]) -> Tree:
    """`cond` inside a short loop, where an accelerator would rather compute both than wait."""
    if not on_accelerator():
        return cond(needed, then, otherwise)
    return jax.tree.map(partial(jnp.where, needed), then(), otherwise())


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
