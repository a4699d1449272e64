"""A batch over several devices. Each runs its own loop, so nothing is sent until they end."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxmwu.engine.executors import traced
from jaxmwu.engine.form import Blueprint
from jaxmwu.engine.program import Members, Plan
from jaxmwu.problems.inputs import is_tracing
from jaxmwu.problems.solution import Solution

_AXIS = "members"


def on_devices(
    devices: Sequence[Any], plan: Plan, blueprint: Blueprint, members: Members
) -> Solution:
    mesh = Mesh(np.array(devices), (_AXIS,))

    def place(leaf: Any, spec: PartitionSpec) -> jax.Array:
        leaf = np.asarray(leaf)
        return jax.make_array_from_callback(leaf.shape, NamedSharding(mesh, spec), leaf.__getitem__)

    if not is_tracing(members):
        blueprint = jax.tree.map(lambda leaf: place(leaf, PartitionSpec()), blueprint)
        members = jax.tree.map(lambda leaf: place(leaf, _spec(leaf)), members)
    return sharded_solve(mesh, plan, blueprint, members)


def _spec(leaf: Any) -> PartitionSpec:
    return PartitionSpec() if len(leaf) == 1 else PartitionSpec(_AXIS)


@partial(jax.jit, static_argnums=0)
def sharded_solve(mesh: Mesh, plan: Plan, blueprint: Blueprint, members: Members) -> Solution:
    solution = jax.shard_map(
        partial(traced, plan),
        mesh=mesh,
        in_specs=(PartitionSpec(), jax.tree.map(_spec, members)),
        out_specs=PartitionSpec(_AXIS),
        check_vma=False,
    )(blueprint, members)
    if jax.process_count() == 1:
        return solution
    return lax.with_sharding_constraint(solution, NamedSharding(mesh, PartitionSpec()))
