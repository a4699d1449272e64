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
Lookup = Callable[[Indices], Indices]
_MAX_SORTED = 1 << 14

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


def kth_largest(score: Array, rank: int) -> Array:
    """Find the nonnegative score of that rank, from 1. A long sort is slow, so bit by bit there."""
    if len(score) <= _MAX_SORTED:
        return lax.top_k(score, rank)[0][-1]
    bits = score.astype(jnp.float32).view(jnp.int32)

    def next_bit(turn: Array, found: Array) -> Array:
        tried = found | jnp.int32(1) << (30 - turn).astype(jnp.int32)
        return jnp.where((bits >= tried).sum() >= rank, tried, found)

    return lax.fori_loop(0, 31, next_bit, jnp.zeros_like(bits[0])).view(jnp.float32)


def positions(mask: Array, size: int) -> tuple[Indices, Indices]:
    """Find the first `size` true places, followed by `len(mask)`, and the mask's running count."""
    count, ranks = jnp.cumsum(mask, dtype=jnp.int32), jnp.arange(size, dtype=jnp.int32)

    def scattered() -> Indices:
        """A CPU takes ten times as long over a search for each of millions of places."""
        places, none = jnp.arange(len(mask), dtype=jnp.int32), jnp.full_like(ranks, len(mask))
        return none.at[jnp.where(mask, count - 1, size)].set(places, mode="drop")

    return by_platform(scattered, partial(search, count, ranks)), count


def rank_and_select(mask: Array) -> tuple[Lookup, Lookup]:
    """Index a long mask: how many true places precede a place, and where the one of a rank is.

    Packed into words, it takes a 32nd of the running sums that `positions` would.
    """
    words, before = _packed(mask)

    def select(rank: Indices) -> Indices:
        word = by_platform(lambda: _word_of(words, before, rank), lambda: search(before, rank) - 1)
        bits, rest, place = take(words, word), rank - take(before, word), jnp.zeros_like(rank)
        for half in (16, 8, 4, 2, 1):
            place = jnp.where(_ones_below(bits, place + half) <= rest, place + half, place)
        return 32 * word + place

    return partial(_rank, words, before), select


def _packed(mask: Array) -> tuple[Array, Indices]:
    """Pack a mask into words, with a spare one, and count the true places before each."""
    bits = jnp.pad(mask, (0, 32 - len(mask) % 32)).reshape(-1, 32).astype(jnp.uint32)
    words = (bits << jnp.arange(32, dtype=jnp.uint32)).sum(1, dtype=jnp.uint32)
    return words, _counts_before(words)


def _counts_before(words: Array) -> Indices:
    counts = lax.population_count(words).astype(jnp.int32)
    return jnp.cumsum(counts, dtype=jnp.int32) - counts


def _ones_below(word: Array, bit: Indices) -> Indices:
    return lax.population_count(word & (jnp.uint32(1) << bit.astype(jnp.uint32)) - 1).astype(
        jnp.int32
    )


def _rank(words: Array, before: Indices, place: Indices) -> Indices:
    return take(before, place >> 5) + _ones_below(take(words, place >> 5), place & 31)


def _word_of(words: Array, before: Indices, rank: Indices) -> Indices:
    """Find the word that holds each rank, from a mask of the words' first ranks."""
    marks = (words > 0).astype(jnp.uint32) << (before & 31).astype(jnp.uint32)
    firsts = jnp.zeros_like(words).at[before >> 5].add(marks)
    return take(
        positions(words > 0, len(words))[0], _rank(firsts, _counts_before(firsts), rank + 1) - 1
    )


def inverse_order(order: Indices) -> Indices:
    """Invert a permutation."""
    places = jnp.arange(len(order), dtype=jnp.int32)
    return by_platform(lambda: places.at[order].set(places), partial(order_of, order, len(order)))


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
