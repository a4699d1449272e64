"""NumPy arrays that JAX can use on a CPU without copying them."""

from __future__ import annotations

import math
from typing import Any

import jax
import numpy as np

_ALIGNMENT = 64
_LEAST_ALIGNED_BYTES = 1 << 16


def aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An array that is not yet filled in."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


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


def on_device(tree: Any) -> Any:
    """Concrete device arrays, also during tracing, so that they can be cached."""
    if jax.process_count() > 1:
        return tree  # each process holds its own copy, as the arguments of a global computation
    with jax.ensure_compile_time_eval():
        return jax.device_put(tree)
