"""From any batch axes, and from `vmap`, to one axis of members and back."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap

from jaxmwu.problems.base import Problem
from jaxmwu.problems.matrix import SparseMatrix

AnyProblem = TypeVar("AnyProblem", bound=Problem)


def working_dtype(problem: Problem) -> np.dtype:
    """float64 if JAX has it switched on and some field is float64, else float32."""
    wide = any(leaf.dtype == np.float64 for leaf in jax.tree.leaves(problem))
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64 if wide else np.float32))


def as_members(array: Any, own_axes: int, batch_shape: tuple[int, ...], dtype: Any) -> Any:
    """The array with one leading axis: of members, or of length 1 if all share it."""
    split = array.ndim - own_axes
    own = array.shape[split:]
    if math.prod(array.shape[:split]) == 1:
        return array.reshape(1, *own).astype(dtype, copy=False)
    module = jnp if isinstance(array, Array) else np
    full = module.broadcast_to(array.astype(dtype, copy=False), (*batch_shape, *own))
    return full.reshape(math.prod(batch_shape), *own)


def flatten_batch(problem: AnyProblem, batch_shape: tuple[int, ...], dtype: Any) -> AnyProblem:
    def flatten(name: str, field: Any) -> Any:
        if isinstance(field, SparseMatrix):
            places = field.places
            places = None if places is None else as_members(places, 2, batch_shape, np.int32)
            return replace(field, data=as_members(field.data, 1, batch_shape, dtype), places=places)
        return as_members(field, problem._numeric[name], batch_shape, dtype)

    fields = {}
    for name, field in problem._fields().items():
        try:
            with np.errstate(over="raise"):
                fields[name] = flatten(name, field)
        except FloatingPointError:
            raise ValueError(
                f"{type(problem).__name__}: {name} has an entry too large for float32. Rescale "
                "it, write infinity as np.inf, or set JAX_ENABLE_X64=1."
            ) from None
    return problem._with(**fields)


def restore_batch(tree: Any, batch_shape: tuple[int, ...]) -> Any:
    if len(batch_shape) == 1:
        return tree
    return jax.tree.map(lambda leaf: leaf.reshape(*batch_shape, *leaf.shape[1:]), tree)


def count_members(members: Any) -> int:
    return max(len(leaf) for leaf in jax.tree.leaves(members))


def sanitized(problem: AnyProblem, signed: tuple[str, ...] = ()) -> tuple[AnyProblem, Array]:
    """The flat problem with bad entries replaced by 1, and which members had none."""
    valid, fields = jnp.ones(1, bool), {}
    for name, field in problem._fields().items():
        values = field.data if isinstance(field, SparseMatrix) else field
        good = (values > -jnp.inf) if name in signed else (values >= 0)
        if name not in problem._unbounded:
            good &= values < jnp.inf
        valid &= good.all(tuple(range(1, good.ndim)))
        values = jnp.where(good, values, 1)
        fields[name] = replace(field, data=values) if isinstance(field, SparseMatrix) else values
    return problem._with(**fields), valid


def fold_vmap(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Make `vmap` of `function(tables, members)` one call on more members.

    Leaves of `members` and of the result have a leading axis of members. `tables` describe a
    structure that is never mapped over.
    """
    folded = custom_vmap(function)

    @folded.def_vmap
    def _rule(outer: int, mapped: Any, tables: Any, members: Any) -> tuple[Any, Any]:
        inner = max(
            leaf.shape[int(is_mapped)]
            for leaf, is_mapped in zip(*map(jax.tree.leaves, (members, mapped[1])), strict=True)
        )

        def fold(leaf: Array, is_mapped: bool) -> Array:
            if not is_mapped and len(leaf) == 1:
                return leaf
            own = leaf.shape[1 + is_mapped :]
            return jnp.broadcast_to(leaf, (outer, inner, *own)).reshape(outer * inner, *own)

        def unfold(leaf: Array) -> Array:
            return leaf.reshape(outer, inner, *leaf.shape[1:])

        result = jax.tree.map(unfold, folded(tables, jax.tree.map(fold, members, mapped[1])))
        return result, jax.tree.map(lambda _: True, result)

    return folded


def one_lane_each(function: Callable[[Any], Any], members: Any) -> Any:
    """Apply a function of members to each member alone, for those that share no structure."""
    axes = jax.tree.map(lambda leaf: None if len(leaf) == 1 else 0, members)
    alone = jax.tree.map(lambda leaf: leaf if len(leaf) == 1 else leaf[:, None], members)
    return jax.tree.map(lambda leaf: leaf[:, 0], jax.vmap(function, (axes,))(alone))
