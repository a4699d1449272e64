"""Flattens batch axes, also those of `vmap`, to one axis of members, and restores them."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap
from numpy.typing import DTypeLike

from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.host import readable
from jaxmwu.linalg.jax_ops import by_platform, take
from jaxmwu.linalg.shapes import AnyArray, LaneMask
from jaxmwu.problems.base import Problem
from jaxmwu.problems.matrix import SparseMatrix

AnyProblem = TypeVar("AnyProblem", bound=Problem)
Shared = TypeVar("Shared")
Tree = TypeVar("Tree")
Result = TypeVar("Result")


def working_dtype(data: object) -> np.dtype:
    """Choose float64 if JAX has it switched on and some field is float64, else float32."""
    wide = any(leaf.dtype == np.float64 for leaf in jax.tree.leaves(data))
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64 if wide else np.float32))


def as_members(
    array: AnyArray, member_axes: int, batch_shape: tuple[int, ...], dtype: DTypeLike | None
) -> Array:
    """Reshape an array to one leading axis: of members, or of length 1 if all share it.

    Without a `dtype`, float32 and float64 stay as they are.
    """
    dtype = dtype or (np.float32 if array.dtype.itemsize <= 4 else np.float64)
    array, split = readable(array), array.ndim - member_axes
    shape = array.shape[split:]
    if math.prod(array.shape[:split]) == 1:
        return array.reshape(1, *shape).astype(dtype, copy=False)
    full = array.__array_namespace__().broadcast_to(
        array.astype(dtype, copy=False), (*batch_shape, *shape)
    )
    return full.reshape(math.prod(batch_shape), *shape)


def flatten_batch(
    problem: AnyProblem, batch_shape: tuple[int, ...], dtype: DTypeLike | None
) -> AnyProblem:
    def flatten(name: str, field: Any) -> Any:
        if isinstance(field, SparseMatrix):
            places = field.places
            places = None if places is None else as_members(places, 2, batch_shape, np.int32)
            return replace(field, data=cast(name, field.data, 1), places=places)
        return cast(name, field, problem._numeric[name])

    def cast(name: str, values: AnyArray, member_axes: int) -> Array:
        if name in problem._exact_if_integer and dtype == np.float32:
            values = _narrowed_off_integers(readable(values))
        return as_members(values, member_axes, batch_shape, dtype)

    fields = {}
    for name, field in problem._fields().items():
        if dtype is None:
            fields[name] = flatten(name, field)
            continue
        try:
            # A limit beyond the range of the floats is none.
            with np.errstate(over="ignore" if name in problem._unbounded else "raise"):
                fields[name] = flatten(name, field)
        except FloatingPointError:
            raise ValueError(
                f"{type(problem).__name__}: {name} has an entry too large for float32. Rescale "
                "it, or set JAX_ENABLE_X64=1."
            ) from None
    return problem._with(**fields)


def _narrowed_off_integers(values: AnyArray) -> AnyArray:
    """Round float64 to float32, but never to an integer that the value was not."""
    if not isinstance(values, np.ndarray) or values.dtype != np.float64:
        return values
    narrow = values.astype(np.float32)
    misleads = (narrow == np.rint(narrow)) & (narrow != values) & (np.abs(narrow) < 2**24)
    if not misleads.any():
        return narrow
    neighbour = np.nextafter(narrow, np.where(values > narrow, np.inf, -np.inf).astype(np.float32))
    # XLA counts subnormal numbers as zero.
    neighbour = np.copysign(np.maximum(np.abs(neighbour), np.finfo(np.float32).tiny), neighbour)
    return np.where(misleads, neighbour, narrow)


def restore_batch(tree: Tree, batch_shape: tuple[int, ...]) -> Tree:
    if len(batch_shape) == 1:
        return tree
    return jax.tree.map(lambda leaf: leaf.reshape((*batch_shape, *leaf.shape[1:])), tree)


def count_members(members: object) -> int:
    return max(leaf.shape[0] for leaf in jax.tree.leaves(members))


def sanitized(
    data: Mapping[str, Array],
    unbounded: Collection[str],
    signed: Collection[str],
    masks: Mapping[str, float],
) -> tuple[dict[str, Array], LaneMask]:
    """Replace bad entries of the fields by 1, and say which members had none."""
    valid, fields = xp.ones(1, bool), dict(data)
    for name, values in data.items():
        if values.dtype.kind == "f":
            good = values >= (-xp.inf if name in signed else 0)
            good = good if name in unbounded else good & xp.isfinite(values)
            good = good | (values == masks[name]) if name in masks else good
            valid = valid & good.reshape(len(good), -1).all(1)
            fields[name] = xp.where(good, values, 1)
    return fields, valid


def fold_vmap(function: Callable[[Shared, Tree], Result]) -> Callable[[Shared, Tree], Result]:
    """Make `vmap` of `function(structure, members)` one call on more members.

    Leaves of `members` and of the result have a leading axis of members. `structure` is never
    mapped over.
    """
    folded = custom_vmap(function)

    @folded.def_vmap
    def _rule(outer: int, mapped: Any, structure: Shared, members: Tree) -> tuple[Result, Result]:
        inner = max(
            leaf.shape[int(is_mapped)]
            for leaf, is_mapped in zip(*map(jax.tree.leaves, (members, mapped[1])), strict=True)
        )

        def fold(leaf: Array, is_mapped: bool) -> Array:
            if not is_mapped and len(leaf) == 1:
                return leaf
            shape = leaf.shape[1 + is_mapped :]
            return jnp.broadcast_to(leaf, (outer, inner, *shape)).reshape(outer * inner, *shape)

        def unfold(leaf: Array) -> Array:
            return leaf.reshape(outer, inner, *leaf.shape[1:])

        result = jax.tree.map(unfold, folded(structure, jax.tree.map(fold, members, mapped[1])))
        return result, jax.tree.map(lambda _: True, result)

    return folded


def differ_in_structure(data: object) -> bool:
    return any(leaf.dtype.kind == "i" and len(leaf) > 1 for leaf in jax.tree.leaves(data))


def for_all(leaf: Array, count: int) -> Array:
    return leaf.__array_namespace__().broadcast_to(leaf, (count, *leaf.shape[1:]))


def over_stack(function: Callable[..., Result], *arguments: object) -> Result:
    """Map over a first axis: in sequence on a CPU, which is several times faster there."""
    traced = jax.jit(function)
    in_turns = partial(lax.map, lambda each: traced(*each), arguments)
    return by_platform(in_turns, lambda: jax.vmap(traced)(*arguments))


def one_at_a_time(function: Callable[[Tree], Result], members: Tree) -> Result:
    """Apply a function of members to each member alone, for those that share no structure."""

    def of_member(index: Array) -> Result:
        member = jax.tree.map(
            lambda leaf: leaf if len(leaf) == 1 else take(leaf, index[None]), members
        )
        return jax.tree.map(lambda leaf: leaf[0], function(member))

    return over_stack(of_member, jnp.arange(count_members(members)))
