"""Decides where a solve runs. No other code decides that: it only reads the `Place`."""

from __future__ import annotations

import enum
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import mlir

from jaxmwu.engine.watching import current_watch
from jaxmwu.linalg import host
from jaxmwu.problems.inputs import is_traced

Jit = bool | Literal["auto"]
# The share of a device's memory that a chunk may plan to use.
_MEMORY_SHARE = 0.25
_CHEAP_FLOPS_ON_CPU, CHEAP_FLOPS_ELSEWHERE = 2e6, 2e8
_first_user: list[int] = []  # the process in which JAX's threads run


class Executor(enum.Enum):  # what runs the tensor methods
    NUMPY = enum.auto()
    NUMPY_FIRST = enum.auto()  # until the work would have paid for compiling
    XLA = enum.auto()
    CALLER = enum.auto()  # the caller's program, under any of JAX's transformations


class Place(NamedTuple):  # where and how a solve runs
    on_kernels: bool
    executor: Executor  # of the tensor methods, also for what the kernels leave open
    devices: tuple[jax.Device, ...] = ()  # that share the members; none for the caller's program,
    # or for the kernels until they leave members open
    is_pinned: bool = False  # whether the data or the caller chose them, so that results stay there
    for_cpu: bool = True  # which takes few members at a time, and shares its memory with NumPy
    threads: int = 1  # that each drive chunks of their own
    most_stacked: int = 1  # problems of different structure that one device solves side by side
    cheap_flops: float = _CHEAP_FLOPS_ON_CPU  # of dense algebra, for one step of one member

    @property
    def home(self) -> jax.Device | None:
        """The first of the devices that belongs to this process."""
        mine = (one for one in self.devices if one.process_index == jax.process_index(one.client))
        return next(mine, None)

    @property
    def memory(self) -> int:
        """The bytes that a chunk may take. All processes of a job must cut a batch alike."""
        if jax.process_count() > 1:
            return int(_MEMORY_SHARE * host.ASSUMED_MEMORY)
        statistics = (self.devices or jax.devices())[0].memory_stats() or {}
        of_host = host.memory_bytes() // jax.device_count()
        return int(_MEMORY_SHARE * statistics.get("bytes_limit", of_host))

    @property
    def device_memory(self) -> int:
        """The same as `memory`, or zero if the device shares it with NumPy."""
        return 0 if self.for_cpu else self.memory


ON_NUMPY = Place(False, Executor.NUMPY)


def choose_place(
    data: object,
    jit: Jit,
    devices: Sequence[jax.Device] | None,
    has_kernels: bool,
    is_large: Callable[[], bool],
) -> Place:
    """Choose a place from the data's location and the options, as in `docs/scaling.md`.

    `is_large` says whether compiling for an accelerator would pay. Work that is not, and that the
    kernels take, is placed without asking JAX for a device, which would start the accelerator.
    """
    executor = Executor.NUMPY_FIRST if has_jax_threads() and jit else Executor.NUMPY
    is_forced = (jit and jit != "auto") or devices is not None or (jit and _is_distributed())
    arrays = [leaf for leaf in jax.tree.leaves(data) if isinstance(leaf, jax.Array)]
    if is_traced(arrays) or is_tracing():
        # A traced array has no device yet. The kernels' call becomes tensor code off a CPU.
        for_cpu = host.is_cpu(devices[0]) if devices else jax.default_backend() == "cpu"
        flops = _CHEAP_FLOPS_ON_CPU if for_cpu else CHEAP_FLOPS_ELSEWHERE
        where: tuple[Any, ...] = tuple(devices or ()), True, for_cpu, 1, 1, flops
        return Place(has_kernels and not is_forced, Executor.CALLER, *where)
    holders = {device for leaf in arrays if leaf.committed for device in leaf.devices()}
    pinned = tuple(devices or sorted(holders, key=lambda device: device.id))
    needs_xla = is_forced or (jit and any(map(host.is_off_host, arrays)))
    if has_kernels and not (
        needs_xla or pinned or (executor is Executor.NUMPY_FIRST and is_large())
    ):
        return Place(True, executor, threads=current_watch().threads())
    chosen = pinned or _default_devices()
    for_cpu = host.is_cpu(chosen[0])
    # XLA splits only large operations over a CPU's cores.
    threads = current_watch().threads() if for_cpu and len(chosen) == 1 else 1
    capacity = (1, _CHEAP_FLOPS_ON_CPU) if for_cpu else (sys.maxsize, CHEAP_FLOPS_ELSEWHERE)
    where = chosen, bool(pinned), for_cpu, threads, *capacity
    if needs_xla or (has_kernels and jit and not for_cpu):
        require_jax_threads()
        return Place(False, Executor.XLA, *where)
    return Place(has_kernels, executor, *where)


def _is_distributed() -> bool:
    return jax.distributed.is_initialized() and jax.process_count() > 1


def _default_devices() -> tuple[jax.Device, ...]:
    """Give the device that `jax.default_device` has chosen, or else all of the default backend."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    default = jax.local_devices(backend=chosen)[0] if isinstance(chosen, str) else chosen
    return tuple(jax.devices()) if default in (None, jax.local_devices()[0]) else (default,)


def host_device() -> jax.Device | None:
    """Give the CPU that NumPy's results go to. None if JAX has been told to use no CPU."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if isinstance(chosen, jax.Device) and host.is_cpu(chosen):
        return chosen
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None


_probe_p = Primitive("jaxmwu_probe")
_probe_p.def_impl(lambda: None)
_probe_p.def_abstract_eval(lambda: jax.core.ShapedArray((), np.int32))
mlir.register_lowering(_probe_p, mlir.lower_fun(lambda: np.int32(0), multiple_results=False))


def is_tracing() -> bool:
    """Whether `jit` is tracing the caller, which it does even to a constant."""
    return _probe_p.bind() is not None


def has_jax_threads() -> bool:
    """Whether JAX's threads exist in this process. A fork leaves them behind."""
    if not _first_user:
        _first_user.append(os.getpid())
    return _first_user[0] == os.getpid()


def require_jax_threads() -> None:
    if not has_jax_threads():
        raise RuntimeError(
            "This process was forked from one that had used JAX, so compiling would hang. Start "
            'workers with multiprocessing.get_context("spawn").'
        )
