"""Implements the operations of `ops.py` in JAX. Their contracts are here."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmwu.linalg.shapes import Count, Flag, Indices

Tree = TypeVar("Tree")
Test = Callable[[Tree], Flag]
Body = Callable[[Tree], Tree]

while_loop, cond, barrier = lax.while_loop, lax.cond, lax.optimization_barrier
shapes_of, slice_of = jax.eval_shape, lax.dynamic_slice_in_dim
compiled = cache(jax.jit)  # of a function that lives as long as the process


def unless_on_numpy(make: Callable[[], Tree]) -> Tree | None:
    """Apply a step that only compiled code needs."""
    return make()


def by_platform(
    on_cpu: Callable[[], Tree], elsewhere: Callable[[], Tree], on_numpy: object = None
) -> Tree:
    """Give a CPU other code, which is chosen when the program is lowered. Nothing else does."""
    return lax.platform_dependent(cpu=on_cpu, default=elsewhere)


def sweeps(holds: Test[Tree], body: Body[Tree], carry: Tree, block: int = 10) -> Tree:
    """Run a `while_loop` whose body is short.

    The host waits for an accelerator at every test of a loop, unless the number of turns is a
    constant. There the turns run in blocks. On a CPU, the surplus would slow the layer down.
    """
    loop, body = partial(lax.while_loop, holds, init_val=carry), jax.jit(body)
    return by_platform(partial(loop, body), partial(loop, partial(_block, block, holds, body)))


def _block(turns: int, holds: Test[Tree], body: Body[Tree], carry: Tree) -> Tree:
    def turn(_: Array, carry: Tree) -> Tree:
        return jax.tree.map(partial(jnp.where, holds(carry)), body(carry), carry)

    return lax.fori_loop(0, turns, turn, carry)


def fori_loop(
    start: int, stop: Count | int, body: Callable[[Array, Tree], Tree], carry: Tree, block: int = 10
) -> Tree:
    if isinstance(stop, int):
        return lax.fori_loop(start, stop, body, carry)
    counted = jnp.int32(start), carry
    return sweeps(lambda c: c[0] < stop, lambda c: (c[0] + 1, body(*c)), counted, block)[1]


def choose(condition: Array, first: Tree, second: Tree) -> Tree:
    """Select, lane by lane, `first` where the condition holds and `second` elsewhere."""
    return jax.tree.map(partial(jnp.where, condition), first, second)


def fenced(function: Callable[[], Array]) -> Array:
    """Compile a function apart from its inputs' code. A CPU would fuse through a barrier."""
    like = jax.eval_shape(function)
    return lax.cond(barrier(jnp.array(True)), function, lambda: jnp.zeros(like.shape, like.dtype))


def map_lanes(
    function: Callable[..., Tree], arguments: Sequence[Array], mapped: Sequence[bool]
) -> Tree:
    """Map over the last axis of the `mapped` arguments and of the results."""
    return jax.vmap(function, [-1 if is_mapped else None for is_mapped in mapped], -1)(*arguments)


def map_user_function(function: Callable[..., Tree], *arguments: Array) -> Tree:
    """Map a user's JAX function of one member over the last axis of arguments and results."""
    return jax.vmap(function, -1, -1)(*arguments)


def call_on_host(function: Callable[[np.ndarray], np.ndarray], array: Array, like: Array) -> Array:
    return jax.pure_callback(function, jax.typeof(like), array, vmap_method="sequential")


def take(array: Array, index: Array) -> Array:
    """Gather `array[index]` without checking the indices. One out of range reads an end."""
    return jnp.asarray(array).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def take_along(array: Array, index: Array, axis: int) -> Array:
    return jnp.take_along_axis(array, index, axis, mode="promise_in_bounds")


def matmul(left: Array, right: Array) -> Array:
    """Multiply matrices at full precision, which is not a GPU's default."""
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


def products(matrices: Array, vectors: Array, transposed: bool) -> Array:
    """Multiply each matrix by its vector."""
    axes = "lji,lj->li" if transposed else "lij,lj->li"
    return jnp.einsum(axes, matrices, vectors, precision=lax.Precision.HIGHEST)


def pair_sums(rows: Indices, cols: Indices, values: Array, size: int) -> Array:
    """Sum entries into a square matrix without a scatter, which is slow and unordered on a GPU."""

    def by_product() -> Array:
        at_row, at_col = (jax.nn.one_hot(end, size, dtype=values.dtype) for end in (rows, cols))
        return matmul(at_row.T * values, at_col)

    zeros = jnp.zeros((size, size), values.dtype)
    return by_platform(lambda: zeros.at[rows, cols].add(values), by_product)


def column_sums(array: Array) -> Array:
    """Sum each column, with an error that grows slowly with the number of rows."""
    return array.sum(0)


def divide(numerator: Array | float, denominator: Array, otherwise: Array | float = 0.0) -> Array:
    """Divide where the denominator is positive, with no NaN in values or gradients."""
    positive = denominator > 0
    return jnp.where(positive, numerator / jnp.where(positive, denominator, 1), otherwise)


def top_k(score: Array, count: int) -> Indices:
    """Find the indices of the best scores, best first."""
    return lax.top_k(score, count)[1]


def order_of(keys: Indices, limit: int) -> Indices:
    """Find the stable order that sorts keys below `limit`."""
    count = len(keys)
    if limit * count >= 2**31:
        return jnp.argsort(keys).astype(jnp.int32)
    # XLA sorts one array several times faster than keys with their places.
    return lax.sort(keys * count + jnp.arange(count, dtype=jnp.int32), is_stable=False) % count


def search(ordered: Indices, wanted: Indices) -> Indices:
    """Count the entries that are at most each wanted one."""
    method = "compare_all" if len(ordered) <= 64 else "scan"
    return jnp.searchsorted(ordered, wanted, "right", method=method).astype(jnp.int32)


def cholesky(matrices: Array) -> Array:
    """Compute each matrix's lower Cholesky factor, or NaN if it is not positive definite."""
    return _by_lapack(partial(lax.linalg.cholesky, symmetrize_input=False), matrices)


def cholesky_solve(factors: Array, vectors: Array) -> Array:
    """Solve with each factor for its vector."""

    def both_ways(factor: Array, vector: Array) -> Array:
        solve = partial(lax.linalg.triangular_solve, factor, left_side=True, lower=True)
        return solve(solve(vector[..., None]), transpose_a=True)[..., 0]

    return _by_lapack(both_ways, factors, vectors)


def _by_lapack(function: Callable[..., Array], *batches: Array) -> Array:
    """Map over members on a CPU, where batched LAPACK calls can deadlock XLA's threads."""
    return by_platform(
        lambda: lax.map(lambda one: function(*one), batches), lambda: function(*batches)
    )
