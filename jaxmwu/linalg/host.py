"""Describes the host, and makes NumPy arrays that JAX can use on a CPU without a copy."""

from __future__ import annotations

import functools
import math
import os
import sys
from pathlib import Path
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
    if isinstance(array, np.ndarray):  # the tests for JAX's types are slow
        return False
    is_traced = isinstance(array, jax.core.Tracer)
    return is_traced or (isinstance(array, jax.Array) and not all(map(is_cpu, array.devices())))


def readable(array: AnyArray) -> Any:
    """View as a NumPy array if that takes no copy, so small operations need no compiling."""
    return array if is_off_host(array) else np.asarray(array)


def cores() -> int:
    """Count the threads to use: the process's cores, within its CPU quota and the variables."""
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    return min(len(allowed) if allowed else os.cpu_count() or 1, _quota(), _asked_for())


def _asked_for() -> int:
    if given := os.environ.get("JAXMWU_NUM_THREADS"):
        if not given.strip().isdecimal() or int(given) < 1:
            raise ValueError(f"JAXMWU_NUM_THREADS is {given!r}, but must be a positive integer.")
        return int(given)
    outermost = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return (outermost.isdecimal() and int(outermost)) or sys.maxsize


@functools.cache
def _quota(root: Path = Path("/")) -> int:
    """Read the least CPU quota of this process's control group and of those above it."""
    least = sys.maxsize
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        group = Path(name.lstrip("/"))
        for folder in (
            root / "sys/fs/cgroup" / controllers / part for part in (group, *group.parents)
        ):
            files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
            numbers = " ".join(_text(folder / file) for file in files).split()
            if len(numbers) == 2 and all(number.isdecimal() and int(number) for number in numbers):
                least = min(least, -(-int(numbers[0]) // int(numbers[1])))
    return least


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def has_float64() -> bool:
    return bool(jax.config.jax_enable_x64)  # type: ignore[attr-defined]


def memory_bytes() -> int:
    """Give this machine's memory in bytes, or a guess."""
    if not hasattr(os, "sysconf"):
        return ASSUMED_MEMORY
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
