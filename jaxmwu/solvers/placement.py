"""Spreading a batch over devices and cores, and cutting it into chunks that fit in memory."""

from __future__ import annotations

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxmwu.problems.inputs import is_traced
from jaxmwu.problems.solution import Solution
from jaxmwu.solvers.batching import count_members
from jaxmwu.solvers.family import Members, Plan, solve_in_stages, solve_members

_AXIS = "members"
# The share of a device's memory that a chunk may plan to use.
_MEMORY_SHARE = 0.25
_ASSUMED_MEMORY = 8 << 30


def solve_placed(
    plan: Plan, tables: Any, members: Members, chunk_size: int | None, devices: Sequence[Any] | None
) -> Solution:
    if chunk_size is not None and (not isinstance(chunk_size, int | np.integer) or chunk_size < 1):
        raise ValueError(f"solve: chunk_size is {chunk_size!r}, but must be a positive integer.")
    if devices is not None and not (
        len(devices) and all(isinstance(d, jax.Device) for d in devices)
    ):
        raise ValueError("solve: devices must be a list of JAX devices, such as jax.devices().")
    batch = count_members(members)
    # A constant is traced only under jit, where the caller's program decides the placement.
    traced = is_traced((members, lax.add(0, 0)))
    if devices is None and batch > 1 and not traced and jax.device_count() > 1:
        devices = jax.devices()
    if chunk_size is None:
        needed = plan.family.member_bytes(members.problem) * members.limits.eps.dtype.itemsize // 4
        chunk_size = max(1, int(_MEMORY_SHARE * _device_memory()) // needed)
    shards = 1 if devices is None else len(devices)
    threads = 1 if traced or devices is not None else _threads(plan, members, batch)
    chunks = max(-(-batch * threads // (chunk_size * shards)), threads)
    chunks = min(chunks, batch)
    size = shards * -(-batch // (chunks * shards))
    solve = partial(solve_members if traced else solve_in_stages, plan, tables)
    if devices is not None:
        solve = partial(_on_devices, plan, Mesh(np.array(devices), (_AXIS,)), tables)
    if size == batch:
        return solve(members)
    starts = range(0, batch, size)
    if traced:
        whole = _chunk(members, 0, len(starts) * size, batch)

        def one_chunk(start: jax.Array) -> Solution:
            own = partial(lax.dynamic_slice_in_dim, start_index=start, slice_size=size)
            return solve(jax.tree.map(lambda leaf: leaf if len(leaf) == 1 else own(leaf), whole))

        stacked = lax.map(one_chunk, jnp.array(starts))
        return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:batch], stacked)

    wide = jax.config.read("jax_enable_x64")

    def on_host(start: int) -> Solution:
        with jax.enable_x64(wide):  # a thread does not inherit the caller's context
            return jax.device_get(solve(_chunk(members, start, size, batch)))

    with ThreadPoolExecutor(threads) as pool:
        parts = list(pool.map(on_host, starts) if threads > 1 else map(on_host, starts))
    joined = jax.tree.map(lambda *leaves: np.concatenate(leaves)[:batch], *parts)
    # What did not fit on an accelerator in one piece stays on the host.
    fits = len(parts) == 1 or jax.default_backend() == "cpu"
    return jax.tree.map(jnp.asarray, joined) if fits else joined


def _threads(plan: Plan, members: Members, batch: int) -> int:
    """XLA splits only large operations over a CPU's cores. Small ones get a chunk for each core."""
    if jax.default_backend() != "cpu":
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    least = plan.family.members_per_thread(members.problem)
    return 1 if least is None else max(1, min(cores or 1, batch // least))


def _device_memory() -> int:
    statistics = jax.local_devices()[0].memory_stats()
    if statistics and "bytes_limit" in statistics:
        return statistics["bytes_limit"]
    if jax.process_count() > 1 or not hasattr(os, "sysconf"):
        return _ASSUMED_MEMORY  # all processes must cut the batch alike
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // jax.local_device_count()


def _chunk(members: Members, start: int, size: int, batch: int) -> Members:
    """Past the end of the batch come copies of the last member that take no steps."""
    index = np.arange(start, start + size)

    def part(leaf: Any) -> Any:
        if len(leaf) == 1:
            return leaf
        leaf = leaf if is_traced(leaf) else np.asarray(leaf)
        return (
            leaf[start : start + size]
            if start + size <= batch
            else leaf[np.minimum(index, batch - 1)]
        )

    chunk = jax.tree.map(part, members)
    max_steps = (chunk.limits.max_steps * (index < batch)).astype(np.int32)
    return chunk._replace(limits=chunk.limits._replace(max_steps=max_steps))


def _on_devices(plan: Plan, mesh: Mesh, tables: Any, members: Members) -> Solution:
    if not is_traced((members, lax.add(0, 0))):

        def place(leaf: Any, spec: PartitionSpec) -> jax.Array:
            leaf = np.asarray(leaf)
            return jax.make_array_from_callback(
                leaf.shape, NamedSharding(mesh, spec), leaf.__getitem__
            )

        tables = jax.tree.map(lambda leaf: place(leaf, PartitionSpec()), tables)
        members = jax.tree.map(lambda leaf: place(leaf, _spec(leaf)), members)
    return sharded_solve(plan, mesh, tables, members)


def _spec(leaf: Any) -> PartitionSpec:
    return PartitionSpec() if len(leaf) == 1 else PartitionSpec(_AXIS)


@partial(jax.jit, static_argnums=(0, 1))
def sharded_solve(plan: Plan, mesh: Mesh, tables: Any, members: Members) -> Solution:
    """Each device runs its own loop on its own members, so nothing is sent until they end."""
    solution = jax.shard_map(
        partial(solve_members, plan),
        mesh=mesh,
        in_specs=(PartitionSpec(), jax.tree.map(_spec, members)),
        out_specs=PartitionSpec(_AXIS),
        check_vma=False,
    )(tables, members)
    if jax.process_count() == 1:
        return solution
    return lax.with_sharding_constraint(solution, NamedSharding(mesh, PartitionSpec()))
