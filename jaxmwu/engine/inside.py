"""Solves inside a caller's program, under any of JAX's transformations."""

from __future__ import annotations

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh

from jaxmwu.engine.batching import count_members, fold_vmap, for_all
from jaxmwu.engine.chunks import Request, chunk_of, cut_solution, even_size, padded_members
from jaxmwu.engine.driver import BY_DEVICE, on_each_device
from jaxmwu.engine.flat_solve import Members, Plan, solve_members
from jaxmwu.engine.form import Blueprint
from jaxmwu.engine.place import Place
from jaxmwu.linalg.sizes import Fit
from jaxmwu.problems.solution import Solution


def inside_program(request: Request, place: Place) -> Solution:
    form, batch = request.form_type(request.problem, Fit.TRACE), count_members(request.arrays)
    work = form.blueprint(), padded_members(form, request.members(form))
    most = request.most_at_once(form, place)
    return cut_solution(form, _folded(request.plan(form), most, place.devices, *work), batch)


@partial(jax.jit, static_argnums=(1, 2))
def _folded(
    plan: Plan, most: int, devices: tuple[jax.Device, ...], blueprint: Blueprint, members: Members
) -> Solution:
    return fold_vmap(partial(_in_chunks, plan, most, devices))(
        blueprint, lax.stop_gradient(members)
    )


def _in_chunks(
    plan: Plan, most: int, devices: tuple[jax.Device, ...], blueprint: Blueprint, members: Members
) -> Solution:
    batch, shards = count_members(members), max(len(devices), 1)
    size = even_size(batch, most, shards)
    turns = -(-batch // (size * shards))
    whole = chunk_of(members, 0, batch, shards * turns * size)

    def in_turns(blueprint: Blueprint, share: Members) -> Solution:
        def of_chunk(start: Array) -> Solution:
            part = partial(lax.dynamic_slice_in_dim, start_index=start, slice_size=size)
            chunk = jax.tree.map(lambda leaf: leaf if len(leaf) == 1 else part(leaf), share)
            return solve_members(plan, blueprint, chunk)

        if turns == 1:
            return solve_members(plan, blueprint, share)
        return jax.tree.map(_flattened, lax.map(of_chunk, size * jnp.arange(turns)))

    def copied(leaf: Array) -> Array:
        return for_all(leaf[None], shards)

    def dealt(leaf: Array) -> Array:
        return copied(leaf) if len(leaf) == 1 else leaf.reshape(shards, -1, *leaf.shape[1:])

    if not devices:
        return jax.tree.map(lambda leaf: leaf[:batch], in_turns(blueprint, whole))
    sharded = on_each_device(in_turns, Mesh(np.array(devices), tuple(BY_DEVICE)))
    found = sharded(jax.tree.map(copied, blueprint), jax.tree.map(dealt, whole))
    return jax.tree.map(lambda leaf: _flattened(leaf)[:batch], found)


def _flattened(leaf: Array) -> Array:
    return leaf.reshape(-1, *leaf.shape[2:])
