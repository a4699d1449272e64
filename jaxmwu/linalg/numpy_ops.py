"""Implements the operations of `ops.py` in NumPy. Loops and products count their work."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import jax
import numpy as np
from numpy import ndarray
from scipy import sparse

from jaxmwu.linalg.arrays import charge, on_jax

Tree = TypeVar("Tree")
Body = Callable[[Tree], Tree]

# The work of a loop's turn: some dozens of calls, and a few passes over its state.
_CALLS_WORK, _ENTRY_WORK = 40_000, 2

take_along = np.take_along_axis


def _call(function: Callable[..., Tree], *arguments: object) -> Tree:
    return function(*arguments)


def _unchanged(value: Tree) -> Tree:
    return value


fenced = shapes_of = _call
barrier = compiled = _unchanged


def unless_on_numpy(make: object) -> None:
    return None


def by_platform(
    on_cpu: Callable[[], Tree], _: object, on_numpy: Callable[[], Tree] | None = None
) -> Tree:
    return (on_numpy or on_cpu)()


def _turn_work(carry: object) -> float:
    return _CALLS_WORK + _ENTRY_WORK * sum(map(np.size, jax.tree.leaves(carry)))


def while_loop(
    holds: Callable[[Tree], bool], body: Body[Tree], carry: Tree, block: int = 0
) -> Tree:
    work = _turn_work(carry)
    while holds(carry):
        charge(work)
        carry = body(carry)
    return carry


def fori_loop(
    start: int, stop: int, body: Callable[[np.int32, Tree], Tree], carry: Tree, block: int = 0
) -> Tree:
    charge(_turn_work(carry) * max(int(stop) - int(start), 0))
    for index in np.arange(start, stop, dtype=np.int32):
        carry = body(index, carry)
    return carry


def cond(condition: bool, then: Callable[[], Tree], otherwise: Callable[[], Tree]) -> Tree:
    return then() if condition else otherwise()


sweeps = while_loop


def choose(condition: ndarray, first: Tree, second: Tree) -> Tree:
    return jax.tree.map(functools.partial(np.where, condition), first, second)


def map_lanes(
    function: Callable[..., Tree], arguments: Sequence[ndarray], mapped: Sequence[bool]
) -> Tree:
    marked = list(zip(arguments, mapped, strict=True))
    results = [
        function(*(array[..., lane] if is_mapped else array for array, is_mapped in marked))
        for lane in range(arguments[mapped.index(True)].shape[-1])
    ]
    return jax.tree.map(lambda *parts: np.stack(parts, -1), *results)


@functools.lru_cache(maxsize=16)
def _compiled_map(function: Callable[..., Tree]) -> Callable[..., Tree]:
    return jax.jit(jax.vmap(function, -1, -1))


def map_user_function(function: Callable[..., Tree], *arguments: ndarray) -> Tree:
    charge(_CALLS_WORK)
    with on_jax():
        return jax.tree.map(np.asarray, _compiled_map(function)(*arguments))


def call_on_host(function: Callable[[ndarray], ndarray], array: ndarray, like: ndarray) -> ndarray:
    with on_jax():
        return function(array)


def take(array: ndarray, index: ndarray) -> ndarray:
    return array.take(index, 0, mode="clip")


def slice_of(array: ndarray, start: int, size: int, axis: int = 0) -> ndarray:
    return array[(slice(None),) * axis + (slice(start, start + size),)]


def matmul(left: ndarray, right: ndarray) -> ndarray:
    charge(max(left.size, right.size) / 2)
    return left @ right


def products(matrices: ndarray, vectors: ndarray, transposed: bool) -> ndarray:
    return matmul(vectors[:, None], matrices if transposed else matrices.mT)[:, 0]


def pair_sums(rows: ndarray, cols: ndarray, values: ndarray, size: int) -> ndarray:
    return np.bincount(rows * size + cols, values, size**2).astype(values.dtype).reshape(size, size)


def column_sums(array: ndarray) -> ndarray:
    """Sum each column in float64, since NumPy adds down a column one term after another."""
    return array.sum(0, np.float64).astype(array.dtype, copy=False)


def divide(numerator: ndarray, denominator: ndarray, otherwise: float = 0.0) -> ndarray:
    """Divide, counting subnormal numbers as 0, as XLA does."""
    positive = denominator >= np.finfo(denominator.dtype).smallest_normal
    return np.where(positive, numerator / denominator, otherwise)


def top_k(score: ndarray, count: int) -> ndarray:
    return np.argsort(-score, kind="stable")[:count].astype(np.int32)


def kth_largest(score: ndarray, rank: int) -> ndarray:
    return np.partition(score, len(score) - rank)[len(score) - rank]


def positions(mask: ndarray, size: int) -> tuple[ndarray, ndarray]:
    places = np.flatnonzero(mask)[:size].astype(np.int32)
    return np.pad(places, (0, size - len(places)), constant_values=len(mask)), mask.cumsum(
        dtype=np.int32
    )


def rank_and_select(mask: ndarray) -> tuple[Callable[[ndarray], ndarray], ...]:
    places, count = positions(mask, len(mask))
    return partial(take, np.pad(count, (1, 0))), partial(take, places)


def inverse_order(order: ndarray) -> ndarray:
    return order_of(order, len(order))


def order_of(keys: ndarray, limit: int) -> ndarray:
    """Find the order by SciPy's counting sort, which takes linear time."""
    count = np.arange(len(keys) + 1, dtype=np.int32)
    marks = sparse.csc_array((np.ones(len(keys), bool), keys, count), (limit, len(keys)))
    return marks.tocsr().indices.astype(np.int32, copy=False)


def search(ordered: ndarray, wanted: ndarray) -> ndarray:
    return ordered.searchsorted(wanted, "right").astype(np.int32)


def cholesky(matrices: ndarray) -> ndarray:
    from scipy.linalg.lapack import dpotrf  # slow to import

    charge(matrices.size * matrices.shape[1] / 20)
    factors = (dpotrf(matrix, lower=True) for matrix in matrices)
    return np.stack([factor * np.nan if failure else factor for factor, failure in factors])


def cholesky_solve(factors: ndarray, vectors: ndarray) -> ndarray:
    from scipy.linalg.lapack import dpotrs

    charge(factors.size + _CALLS_WORK / 10 * len(factors))
    return np.stack([dpotrs(*pair, lower=True)[0] for pair in zip(factors, vectors, strict=True)])
