"""Handles arrays whose last axis runs over the members of a batch, called lanes.

An array that all members share has one lane and broadcasts.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar, dataclass_transform

import jax
import numpy as np
from jax import Array
from jaxtyping import Bool, Int

from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.ops import barrier, by_platform, column_sums, fenced, positions, take
from jaxmwu.linalg.shapes import Flag, Indices, InLanes, LaneMask, PerLane

Tree = TypeVar("Tree")
_FLOATS = {np.dtype(kind): np.finfo(kind) for kind in (np.float32, np.float64)}


def static(**options: Any) -> Any:
    """Mark a field of a `struct` as a compile-time constant."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def struct(cls: type[Tree]) -> type[Tree]:
    """Make a class a frozen dataclass and a pytree."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True)(cls))


class Structure:
    """A pytree node that is the same for all members, and has no lane axis."""

    def select_lanes(self, lanes: Indices) -> Self:
        return self


class Subset(NamedTuple):
    """Some entries of a first axis, in a fixed number of places."""

    members: Int[Array, " places"]  # where each is among all; past the end in an unused place
    place: Int[Array, " all"]  # where each of all is among the members, or -1

    @staticmethod
    def of(chosen: Bool[Array, " all"], places: int) -> Subset:
        """Take the first chosen entries, up to the number of places."""
        members, count = positions(chosen, places)
        return Subset(members, xp.where(chosen & (count <= places), count - 1, -1))

    def narrow(self, array: Array) -> Array:
        return _or_zero(array, self.members, self.members < len(self.place))

    def spread(self, array: Array) -> Array:
        return _or_zero(array, self.place, self.place >= 0)


def _or_zero(array: Array, index: Indices, present: Array) -> Array:
    rows = take(array, xp.where(present, index, 0))
    return xp.where(present.reshape(-1, *(1,) * (array.ndim - 1)), rows, 0)


def select_lanes(tree: Tree, lanes: Indices) -> Tree:
    """Keep the given lanes of every array. Nodes with a `select_lanes` method do it themselves."""

    def selects_itself(node: object) -> bool:
        return hasattr(node, "select_lanes")

    def select(node: Any) -> Any:
        if selects_itself(node):
            return node.select_lanes(lanes)
        return node if node.shape[-1] == 1 else node.take(lanes, axis=-1, mode="clip")

    return jax.tree.map(select, tree, is_leaf=selects_itself)


def widen(tree: Tree, lanes: int) -> Tree:
    """Broadcast every array to all lanes."""

    def wide(leaf: Array) -> Array:
        shape = (*leaf.shape[:-1], lanes)
        return leaf if leaf.shape == shape else xp.broadcast_to(leaf, shape)

    return jax.tree.map(wide, tree)


def join(top: InLanes, bottom: InLanes) -> InLanes:
    """Stack one array above another, either of which may be shared."""
    return xp.concatenate(widen([top, bottom], max(top.shape[1], bottom.shape[1])))


def lanes_last(array: Array) -> Array:
    return array.transpose(*range(1, array.ndim), 0).copy()  # in that order, on NumPy


def lanes_first(array: Array) -> Array:
    return array.transpose(-1, *range(array.ndim - 1)).copy()


def _reduce(array: InLanes, reduction: Callable[[Array], Array]) -> PerLane:
    flat = array.reshape(-1, array.shape[-1])
    plain = partial(reduction, flat)
    if flat.shape[1] >= 8 or len(flat) <= 256:
        return plain()
    # On a CPU, a reduction fused with arithmetic on so few lanes is ten times slower.
    return by_platform(partial(fenced, plain), plain)


def total(array: InLanes) -> PerLane:
    return _reduce(array, column_sums)


def fsum(terms: Array) -> Array:
    """Sum a first axis to one rounding, for a bound. Leading bits on one grid add up exactly."""
    # The terms are stored first. XLA could compute them twice, and round them differently.
    flat = barrier(terms if terms.ndim > 1 else terms[:, None])

    def split_sum() -> PerLane:
        shift = 4 * column_sums(xp.abs(flat))
        leading = xp.where(shift < xp.inf, (flat + shift) - shift, 0)
        return column_sums(leading) + column_sums(flat - leading)

    return by_platform(partial(fenced, split_sum), split_sum).reshape(terms.shape[1:])


def largest(array: InLanes) -> PerLane:
    return _reduce(array, lambda flat: flat.max(0, initial=None if len(flat) else -np.inf))


def smallest(array: InLanes) -> PerLane:
    return _reduce(array, lambda flat: flat.min(0, initial=None if len(flat) else np.inf))


def count(mask: Bool[Array, "*entries lanes"], like: Array) -> PerLane:
    """Count the true entries of each lane, as floats of the same type as `like`."""
    return total(mask.astype(like.dtype))


def anywhere(mask: Bool[Array, "*entries lanes"]) -> LaneMask:
    """Whether each lane holds a true entry. XLA adds floats faster than it joins flags."""
    return total(mask.astype(xp.float32)) > 0


def any_at_all(mask: Array) -> Flag:
    return mask.any() if mask.size < 8192 else mask.astype(xp.float32).sum() > 0


def priced(price: Array | float, amount: Array) -> Array:
    """Compute `price * amount`, where an infinite price times 0 is 0."""
    return xp.where(amount > 0, price * amount, 0)


def ulp(array: Array) -> float:
    """The spacing of the array's floats at 1."""
    return float(_FLOATS[array.dtype].eps)


def rounding_pad(array: Array) -> float:
    """The relative margin that repairs leave for rounding in the data and in one product."""
    return 12 * ulp(array) if array.dtype == np.float32 else 1e-14


def huge(array: Array) -> float:
    """A stand-in for infinity that gives 0, not NaN, when multiplied by 0."""
    return float(_FLOATS[array.dtype].max)


def absurd(array: Array) -> float:
    """A size that only a diverged method or a spoilt start reaches, and whose sums are finite."""
    return huge(array) * 1e-8


def tiny(array: Array) -> float:
    return float(_FLOATS[array.dtype].smallest_normal)
