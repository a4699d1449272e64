"""Describes the host, and makes NumPy arrays that JAX can use on a CPU without a copy."""

from __future__ import annotations

import math
import os
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from jaxmwu.linalg.shapes import AnyArray

ASSUMED_MEMORY = 8 << 30
_ALIGNMENT = 64
_MIN_ALIGNED_BYTES = 1 << 16


def zeros(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _MIN_ALIGNED_BYTES:
        return np.zeros(shape, dtype)
    raw = np.zeros(size + _ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def frozen(array: ArrayLike, dtype: DTypeLike | None = None) -> np.ndarray:
    """Make a read-only copy."""
    copy = np.array(array, dtype)
    copy.flags.writeable = False
    return copy


def padded(vector: AnyArray, size: int, fill: float = 0) -> Any:
    return np.pad(vector, (0, size - len(vector)), constant_values=fill)


def is_cpu(device: jax.Device) -> bool:
    return device.platform == "cpu"


def is_off_host(array: object) -> bool:
    """Whether NumPy could not read it without a copy from a device, or at all."""
    is_traced = isinstance(array, jax.core.Tracer)
    return is_traced or (isinstance(array, jax.Array) and not all(map(is_cpu, array.devices())))


def readable(array: AnyArray) -> Any:
    """View as a NumPy array if that takes no copy, so small operations need no compiling."""
    return array if is_off_host(array) else np.asarray(array)


def cores() -> int:
    """Count the cores that this process may use."""
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    return len(allowed) if allowed else os.cpu_count() or 1


def has_float64() -> bool:
    return bool(jax.config.jax_enable_x64)  # type: ignore[attr-defined]


def memory_bytes() -> int:
    """Give this machine's memory in bytes, or a guess."""
    if not hasattr(os, "sysconf"):
        return ASSUMED_MEMORY
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
