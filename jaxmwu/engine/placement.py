"""Giving a batch to an executor, in padded chunks that fit in memory, over cores and devices."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmwu.engine import executors
from jaxmwu.engine.batching import count_members, restore_batch
from jaxmwu.engine.chunks import chunk_of, cut_solution, note_finished, on_threads, padded_members
from jaxmwu.engine.driver import Driver
from jaxmwu.engine.form import Arrays, Form
from jaxmwu.engine.loop import Method
from jaxmwu.engine.program import Members, Plan
from jaxmwu.engine.progress import Limits
from jaxmwu.engine.sharding import on_devices
from jaxmwu.engine.watching import current_watch
from jaxmwu.linalg.arrays import Meter, on_accelerator
from jaxmwu.linalg.host import aligned, cores
from jaxmwu.linalg.sizes import Fit, size_class
from jaxmwu.problems.inputs import is_tracing
from jaxmwu.problems.solution import Solution

Jit = bool | Literal["auto"]
# The share of a device's memory that a chunk may plan to use.
_MEMORY_SHARE = 0.25
_ASSUMED_MEMORY = 8 << 30


@dataclass(frozen=True)
class Request:
    """A flat batch, and how to solve it."""

    form_type: Callable[[Any, Fit], Form]
    problem: Any
    limits: Limits
    start: Arrays | None
    methods: tuple[Method, ...]
    history: bool
    chunk_size: int | None
    devices: Sequence[Any] | None
    name: object = field(default_factory=object)  # under which its progress is noted

    @property
    def arrays(self) -> Any:
        return self.problem, self.limits, self.start

    def plan(self, form: Form) -> Plan:
        unbounded = tuple(name for name, own in form.fields.items() if own.unbounded)
        signed = tuple(name for name, own in form.fields.items() if own.signed)
        return Plan(
            self.methods,
            self.history,
            form.footprint.lanes,
            unbounded,
            signed,
            form.footprint.light_set_up,
        )

    def members(self, form: Form) -> Members:
        data = {name: own.values for name, own in form.fields.items()}
        return Members(data, self.limits, self.start)

    def most_at_once(self, form: Form) -> int:
        """On one device."""
        if self.chunk_size is not None:
            return self.chunk_size
        needed = form.footprint.floats * self.limits.eps.dtype.itemsize
        return max(1, int(_MEMORY_SHARE * _device_memory()) // needed)


def solve_placed(request: Request, jit: Jit, batch_shape: tuple[int, ...]) -> Solution:
    solution = restore_batch(solve_flat(request, jit), batch_shape)
    if not isinstance(solution.status, np.ndarray):
        return solution
    # What does not fit on an accelerator in one piece stays on the host.
    form = on_accelerator() and request.form_type(request.problem, Fit.CLASS)
    too_large = form and solution.status.size > request.most_at_once(form) * jax.device_count()
    return solution if too_large else jax.device_put(solution)


def solve_flat(request: Request, jit: Jit) -> Solution:
    if is_tracing(request.arrays):
        return inside_program(request)
    if not jit:
        return solve_on_numpy(request, Meter())
    batch = count_members(request.arrays)
    spread = request.devices
    if spread is None and batch > 1 and jax.device_count() > 1:
        spread = jax.devices()
    placed = request.devices is not None or jax.process_count() > 1 or off_host(request.arrays)
    if not (on_accelerator() and spread is None):
        request = on_host(request)
    form = request.form_type(request.problem, Fit.CLASS)
    expected = batch * form.footprint.work
    if expected > 2 * executors.COMPILING_WORK:
        form = request.form_type(request.problem, Fit.CLOSE_CLASS)
    cutting = _cutting(request, form, batch, spread)
    key = _size_class(request, form, cutting.size)
    if jit == "auto" and not placed:
        solution = executors.LEDGER.try_on_numpy(key, expected, partial(solve_on_numpy, request))
        if solution is not None:
            return solution
    executors.LEDGER.note(key, math.inf)
    if spread is not None:
        return _in_chunks(request, form, cutting, lambda _, *work: on_devices(spread, *work))
    return _in_chunks(request, form, cutting, executors.compiled)


def off_host(arrays: Any) -> bool:
    return any(
        isinstance(leaf, jax.Array) and any(device.platform != "cpu" for device in leaf.devices())
        for leaf in jax.tree.leaves(arrays)
    )


def on_host(request: Request) -> Request:
    problem, limits, start = jax.tree.map(np.asarray, request.arrays)
    return replace(request, problem=problem, limits=limits, start=start)


@dataclass(frozen=True)
class _Cutting:
    members: int  # in a chunk
    size: int  # with its padding
    threads: int
    shards: int


def _cutting(request: Request, form: Form, batch: int, devices: Sequence[Any] | None) -> _Cutting:
    """XLA splits only large operations over a CPU's cores, so each core gets its own chunk."""
    shards, threads = 1 if devices is None else len(devices), 1
    if form.fit.is_class and devices is None and not on_accelerator():
        threads = max(1, min(cores(), batch // form.footprint.per_thread))
    most = max(1, request.most_at_once(form) // threads)
    chunks = threads * -(-batch // (most * shards * threads))
    each = -(-batch // (chunks * shards))
    size = each
    if form.fit.is_class:
        # Padding that waits for a lane takes no steps, so it may be coarser.
        waits = each > 2 * form.footprint.lanes and not on_accelerator()
        size = min(size_class(each, 2 if waits else 4, 8), most)
    return _Cutting(each * shards, size * shards, threads, shards)


def _size_class(request: Request, form: Form, size: int) -> Any:
    fields = tuple(
        (name, len(own.values) > 1, *(axis.padded for axis in own.axes))
        for name, own in form.fields.items()
    )
    answer = tuple(axis.padded for axis in form.answer["x"])
    dtype, warm = request.limits.eps.dtype, request.start is not None
    return type(request.problem), request.plan(form), fields, answer, size, dtype, warm


def solve_on_numpy(request: Request, meter: Meter) -> Solution:
    request = on_host(request)
    form = request.form_type(request.problem, Fit.NUMPY)
    cutting = _cutting(request, form, count_members(request.arrays), None)
    return _in_chunks(request, form, cutting, partial(executors.interpreted, meter))


def _in_chunks(
    request: Request, form: Form, cutting: _Cutting, execute: Callable[..., Solution]
) -> Solution:
    plan, blueprint, members = request.plan(form), form.blueprint(), request.members(form)
    batch = count_members(request.arrays)
    starts, watch = range(0, batch, cutting.members), current_watch()
    stays = len(starts) == 1 and (on_accelerator() or cutting.shards > 1)

    def solve_chunk(start: int) -> Solution:
        stop = min(start + cutting.members, batch)
        chunk = padded_members(form, chunk_of(members, start, stop, cutting.size))
        solution = execute(Driver(True, watch, (request.name, start)), plan, blueprint, chunk)
        solution = cut_solution(form, solution if stays else jax.device_get(solution), stop - start)
        note_finished(watch, (request.name, start), solution)
        return solution

    if len(starts) == 1:
        return solve_chunk(0)
    parts = on_threads(solve_chunk, starts, cutting.threads, watch)

    def joined(*leaves: np.ndarray) -> np.ndarray:
        return np.concatenate(leaves, out=aligned((batch, *leaves[0].shape[1:]), leaves[0].dtype))

    return jax.tree.map(joined, *parts)


def inside_program(request: Request) -> Solution:
    form, batch = request.form_type(request.problem, Fit.TRACE), count_members(request.arrays)
    execute = executors.traced if request.devices is None else partial(on_devices, request.devices)
    solve = partial(execute, request.plan(form), form.blueprint())
    size = _cutting(request, form, batch, request.devices).size
    chunks = -(-batch // size)
    whole = padded_members(form, chunk_of(request.members(form), 0, batch, chunks * size))
    if chunks == 1:
        return cut_solution(form, solve(whole), batch)

    def one_chunk(start: jax.Array) -> Solution:
        own = partial(lax.dynamic_slice_in_dim, start_index=start, slice_size=size)
        return solve(jax.tree.map(lambda leaf: leaf if len(leaf) == 1 else own(leaf), whole))

    stacked = lax.map(one_chunk, size * jnp.arange(chunks))
    return cut_solution(
        form, jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), stacked), batch
    )


def _device_memory() -> int:
    statistics = jax.local_devices()[0].memory_stats()
    if statistics and "bytes_limit" in statistics:
        return statistics["bytes_limit"]
    if jax.process_count() > 1 or not hasattr(os, "sysconf"):
        return _ASSUMED_MEMORY  # all processes must cut the batch alike
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // jax.local_device_count()
