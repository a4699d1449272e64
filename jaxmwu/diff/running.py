"""Runs the solves of `layer` and `project`, and of their derivatives. Members come first."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import lax

from jaxmwu.diff.failure import report
from jaxmwu.engine.batching import fold_vmap
from jaxmwu.engine.place import Executor, Place, require_jax_threads
from jaxmwu.kernels.calling import KernelWork
from jaxmwu.kernels.primitive import call_in_program


def run_at(place: Place, work: KernelWork, members: Any, warns: str | None) -> Any:
    """Run a solve whose result has a `status` and a `usable`. The kernels give NumPy arrays."""
    if place.on_kernels and place.executor is not Executor.CALLER:
        return work.on_host(members)
    require_jax_threads()
    if place.is_pinned and len(place.devices) == 1:
        members = jax.device_put(members, place.home)
    return _compiled(_Warning(work, warns) if warns else work, members, place.on_kernels)


def in_program(work: KernelWork, members: Any, on_kernels: bool) -> Any:
    """Run a solve in the caller's program, without a gradient. A `vmap` only adds members."""
    if on_kernels:
        return call_in_program(work, members)
    return fold_vmap(lambda _, folded: work.as_tensors(folded))(None, lax.stop_gradient(members))


_compiled = jax.jit(in_program, static_argnums=(0, 2))


@dataclass(frozen=True)
class _Warning:
    """Work that warns of failed members on the host, where their values are known."""

    work: KernelWork
    name: str

    def shapes(self, members: Any) -> Any:
        return self.work.shapes(members)

    def on_host(self, members: Any) -> Any:
        found = self.work.on_host(members)
        report(self.name, "zero", found.status, found.usable)
        return found

    def as_tensors(self, members: Any) -> Any:
        return self.work.as_tensors(members)


def filled(build: Callable[..., Any], dtype: np.dtype, fill: Callable[[Any], None]) -> Any:
    """Let a kernel fill in `build(np.zeros, float64)`, and cast its floats to `dtype`."""
    fill(arrays := build(np.zeros, np.float64))
    with np.errstate(over="ignore"):
        return jax.tree.map(partial(narrowed, dtype=dtype), arrays)


def narrowed(array: Any, dtype: np.dtype) -> Any:
    return array.astype(dtype, copy=False) if array.dtype == np.float64 else array
