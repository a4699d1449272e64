"""Runs an operation on a mesh with explicit axes, which is what `jax.make_mesh` makes."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import jax
from jax.sharding import NamedSharding, PartitionSpec, auto_axes, reshard

from jaxmwu.engine.place import is_tracing
from jaxmwu.problems.inputs import is_traced


def on_automatic_axes(run: Callable[..., Any], *arguments: Any) -> Any:
    """Leave it to the compiler to shard the solves, which slice and gather across members.

    The results, which have the batch's axes first, are sharded like the data's members.
    """
    arrays = (leaf for leaf in jax.tree.leaves(arguments) if isinstance(leaf, jax.Array))
    sharded = [array for array in arrays if any(jax.typeof(array).sharding.spec)]
    if not sharded:
        return run(*arguments)
    first: Any = max(sharded, key=lambda array: array.ndim)
    mesh, spec = jax.typeof(first).sharding.mesh, jax.typeof(first).sharding.spec
    with ExitStack() as stack:
        if jax.sharding.get_abstract_mesh().empty and (is_tracing() or is_traced(arguments)):
            stack.enter_context(jax.sharding.use_abstract_mesh(mesh))
        elif jax.sharding.get_abstract_mesh().empty:
            stack.enter_context(jax.set_mesh(first.sharding.mesh))
        found = auto_axes(run, axes=mesh.explicit_axes, out_sharding=PartitionSpec())(*arguments)

        def dealt(leaf: jax.Array) -> jax.Array:
            is_batch = leaf.shape[:1] == first.shape[:1]
            return reshard(leaf, NamedSharding(mesh, PartitionSpec(spec[0]))) if is_batch else leaf

        return jax.tree.map(dealt, found)
