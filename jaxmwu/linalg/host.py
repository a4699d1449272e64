"""The host: its cores, and NumPy arrays that JAX can use on a CPU without copying them."""

from __future__ import annotations

import math
import os
from typing import Any, TypeVar

import jax
import numpy as np

from jaxmwu.linalg.arrays import on_accelerator

Tree = TypeVar("Tree")

_ALIGNMENT = 64
_LEAST_ALIGNED_BYTES = 1 << 16


def aligned(shape: tuple[int, ...], dtype: Any, make: Any = np.empty) -> np.ndarray:
    """By default, an array that is not yet filled in."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = make(size + _ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    is_small = 8 * math.prod(shape) < _LEAST_ALIGNED_BYTES
    return np.zeros(shape, dtype) if is_small else aligned(shape, dtype, np.zeros)


def frozen(array: Any, dtype: Any = None) -> np.ndarray:
    """A read-only copy."""
    plain = type(array) is np.ndarray and array.dtype.kind in "biuf"
    if plain and array.nbytes >= _LEAST_ALIGNED_BYTES:
        copy = aligned(array.shape, dtype or array.dtype)
        copy[...] = array
    else:
        copy = np.array(array, dtype)
    copy.flags.writeable = False
    return copy


def padded(array: Any, shape: tuple[int, ...], fill: float = 0) -> Any:
    """The array at the start of every axis of a larger one."""
    if array.shape == shape:
        return array
    copy = aligned(shape, array.dtype)
    own = tuple(map(slice, array.shape))
    copy[own] = array
    for axis, size in enumerate(array.shape):
        copy[(*own[:axis], slice(size, None))] = fill
    return copy


def kept(tree: Tree) -> Tree:
    """Tables in the form that a compiled program takes without a copy, also during tracing."""
    if on_accelerator() and jax.process_count() == 1:
        with jax.ensure_compile_time_eval():
            return jax.device_put(tree)

    def realigned(leaf: Any) -> Any:
        fits = leaf.nbytes < _LEAST_ALIGNED_BYTES or (
            leaf.flags.c_contiguous and not leaf.ctypes.data % _ALIGNMENT
        )
        return leaf if fits else frozen(leaf)

    return jax.tree.map(realigned, tree)


def cores() -> int:
    """That this process may use."""
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    return len(allowed) if allowed else os.cpu_count() or 1


def has_float64() -> bool:
    return bool(jax.config.jax_enable_x64)  # type: ignore[attr-defined]
