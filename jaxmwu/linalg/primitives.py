"""The few operations that NumPy, XLA on a CPU and XLA on a GPU each do best in their own way."""

from __future__ import annotations

from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int, Shaped

from jaxmwu.linalg.arrays import charge, is_numpy, on_accelerator, xp
from jaxmwu.linalg.shapes import Indices

_IN_BOUNDS: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
_LONG_MASK = 1 << 16


def take(array: Any, index: Any) -> Array:
    """`array[index]` without the code that checks the indices. One out of range reads an end."""
    if is_numpy():
        return array.take(index, 0, mode="clip")
    return jnp.asarray(array).at[index].get(**_IN_BOUNDS)


def take_along(array: Any, index: Any, axis: int) -> Any:
    if is_numpy():
        return np.take_along_axis(array, index, axis)
    return jnp.take_along_axis(array, index, axis, mode="promise_in_bounds")


def matmul(left: Any, right: Any) -> Array:
    """At full precision, which is not a GPU's default."""
    if not is_numpy():
        return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)
    charge(max(left.size, right.size) / 2)
    return left @ right


def row_sums(array: Shaped[Array, "rows cols"]) -> Shaped[Array, " rows"]:
    """XLA's CPU code for this product is several times faster than that for the sum."""
    return (
        array.sum(1) if is_numpy() or on_accelerator() else matmul(array, jnp.ones_like(array[0]))
    )


def top_k(score: Shaped[Array, " all"], count: int) -> Indices:
    """Where the best scores are, best first."""
    return xp.argsort(-score)[:count] if is_numpy() else lax.top_k(score, count)[1]


def kth_largest(score: Shaped[Array, " all"], k: int) -> Array:
    """Of nonnegative floats, which are ordered like their bits. XLA's CPU code sorts slowly."""
    if is_numpy():
        return xp.partition(score, -k)[-k]
    if on_accelerator():
        return jnp.sort(score)[-k]
    whole = jnp.dtype(f"int{8 * score.dtype.itemsize}")
    bits, top = lax.bitcast_convert_type(score, whole), 8 * whole.itemsize - 2

    def next_bit(turn: Array, found: Array) -> Array:
        tried = found | jnp.ones((), whole) << (top - turn).astype(whole)
        return jnp.where((bits >= tried).sum() >= k, tried, found)

    found = lax.fori_loop(0, top + 1, next_bit, jnp.zeros((), whole))
    return lax.bitcast_convert_type(found, score.dtype)


def add_at(index: Indices, values: Shaped[Array, " listed"], size: int) -> Shaped[Array, " size"]:
    return _scatter(index, values, size, "add")


def max_at(index: Indices, values: Shaped[Array, " listed"], size: int) -> Shaped[Array, " size"]:
    """Of nonnegative values."""
    return _scatter(index, values, size, "max")


def _scatter(index: Any, values: Any, size: int, combine: Literal["add", "max"]) -> Any:
    if is_numpy():
        result = np.zeros(size, values.dtype)
        (np.add if combine == "add" else np.maximum).at(result, index, values)
        return result
    if on_accelerator():  # a scatter is slow there, and adds in no fixed order
        own = jnp.where(index[:, None] == jnp.arange(size), values[:, None], 0)
        return own.sum(0) if combine == "add" else own.max(0, initial=0)
    return getattr(jnp.zeros(size, values.dtype).at[index], combine)(values, **_IN_BOUNDS)


def with_rows(owned: Any, index: Indices, rows: Array) -> Array:
    """`owned` with these rows, without those out of range. NumPy writes in place. Not for a GPU."""
    if not is_numpy():
        return owned.at[index].set(rows, mode="drop", wrap_negative_indices=False)
    inside = index < len(owned)
    owned[index[inside]] = rows[inside]
    return owned


def inverse(permutation: Indices) -> Indices:
    if on_accelerator():
        return xp.argsort(permutation).astype(xp.int32)
    index = xp.arange(len(permutation), dtype=xp.int32)
    return with_rows(xp.zeros_like(index), permutation, index)


def positions(mask: Bool[Array, " all"], size: int) -> tuple[Indices, Int[Array, " all"]]:
    """The first `size` places where the mask holds, then `len(mask)`; and its running count."""
    count, ranks = _running_count(mask), xp.arange(size, dtype=xp.int32)
    if on_accelerator():
        return search(count, ranks), count
    index = xp.arange(len(mask), dtype=xp.int32)
    if is_numpy():
        return with_rows(xp.full(size, len(mask), xp.int32), count[mask] - 1, index[mask]), count
    # Of the places with the same count before them, the mask holds at the last.
    found = max_at(xp.minimum(count - mask, size), index, size + 1)[:-1]
    return xp.where(ranks < count[-1], found, len(mask)), count


def _running_count(mask: Bool[Array, " all"]) -> Int[Array, " all"]:
    """On a CPU, XLA counts the bits of words twice as fast as it adds up a long mask."""
    if is_numpy() or on_accelerator() or len(mask) < _LONG_MASK:
        return xp.cumsum(mask, dtype=xp.int32)
    bit = jnp.uint32(1) << jnp.arange(32, dtype=jnp.uint32)
    bits = jnp.where(jnp.pad(mask, (0, -len(mask) % 32)).reshape(-1, 32), bit, 0)
    word = bits.sum(1, dtype=jnp.uint32, keepdims=True)
    whole, within = (lax.population_count(w).astype(jnp.int32) for w in (word, word & 2 * bit - 1))
    return (jnp.cumsum(whole, 0, jnp.int32) - whole + within).reshape(-1)[: len(mask)]


def search(ordered: Int[Array, " all"], wanted: Indices) -> Indices:
    """How many entries are at most each wanted one."""
    if is_numpy():
        return ordered.searchsorted(wanted, "right").astype(np.int32)
    method = "compare_all" if len(ordered) <= 64 else "scan"
    return jnp.searchsorted(ordered, wanted, "right", method=method).astype(jnp.int32)
