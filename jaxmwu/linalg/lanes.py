"""Arrays whose last axis runs over members of a batch, called lanes.

An array that all members share has one lane and broadcasts.
"""

from __future__ import annotations

import dataclasses
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar, dataclass_transform

import jax
import numpy as np
from jax import Array
from jaxtyping import Bool, Int

from jaxmwu.linalg.arrays import is_numpy, on_accelerator, xp
from jaxmwu.linalg.control import fenced
from jaxmwu.linalg.primitives import search, take, with_rows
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
    def of(members: Indices, among: int) -> Subset:
        """From ascending members."""
        if not on_accelerator():
            none, places = xp.full(among, -1, xp.int32), xp.arange(len(members), dtype=xp.int32)
            return Subset(members, with_rows(none, members, places))
        each = xp.arange(among, dtype=xp.int32)
        found = xp.maximum(search(members, each) - 1, 0)
        return Subset(members, xp.where(take(members, found) == each, found, -1))

    def narrow(self, array: Array) -> Array:
        return _or_zero(array, self.members, self.members < len(self.place))

    def spread(self, array: Array) -> Array:
        return _or_zero(array, self.place, self.place >= 0)


def _or_zero(array: Array, index: Indices, present: Array) -> Array:
    rows = take(array, xp.where(present, index, 0))
    return xp.where(present.reshape(-1, *(1,) * (array.ndim - 1)), rows, 0)


def select_lanes(tree: Tree, lanes: Indices) -> Tree:
    """Keep the given lanes of every array. Nodes with a `select_lanes` method do it themselves."""

    def selects_itself(node: Any) -> bool:
        return hasattr(node, "select_lanes")

    def select(node: Any) -> Any:
        if selects_itself(node):
            return node.select_lanes(lanes)
        return node if node.shape[-1] == 1 else node.take(lanes, axis=-1, mode="clip")

    return jax.tree.map(select, tree, is_leaf=selects_itself)


def widen(tree: Tree, lanes: int) -> Tree:
    """Every array in all lanes."""

    def wide(leaf: Array) -> Array:
        shape = (*leaf.shape[:-1], lanes)
        return leaf if leaf.shape == shape else xp.broadcast_to(leaf, shape)

    return jax.tree.map(wide, tree)


def choose(condition: Array, first: Tree, second: Tree) -> Tree:
    """Lane by lane, `first` where the condition holds and `second` elsewhere."""
    if is_numpy() and condition.all():
        return jax.tree.map(partial(_spread_over, condition), first, second)
    if is_numpy() and not condition.any():
        return jax.tree.map(partial(_spread_over, condition), second, first)
    return jax.tree.map(lambda a, b: xp.where(condition, a, b), first, second)


def _spread_over(condition: Any, chosen: Any, other: Any) -> Any:
    """What `where` would give, without a pass over the array."""
    if chosen.shape == other.shape and chosen.shape[-1:] >= condition.shape:
        return chosen
    return np.broadcast_to(chosen, np.broadcast(condition, chosen, other).shape)


def join(top: InLanes, bottom: InLanes) -> InLanes:
    """One array above another, either of which may be shared."""
    return xp.concatenate(widen([top, bottom], max(top.shape[1], bottom.shape[1])))


def lanes_last(array: Array) -> Array:
    return _laid_out(array.transpose(*range(1, array.ndim), 0))


def lanes_first(array: Array) -> Array:
    return _laid_out(array.transpose(-1, *range(array.ndim - 1)))


def _laid_out(transposed: Any) -> Any:
    """The same array. On a CPU, a transposition compiles seven times faster as a gather."""
    if is_numpy():
        return np.ascontiguousarray(transposed)
    if on_accelerator() or sum(size > 1 for size in transposed.shape) < 2:
        return transposed
    return take(transposed, xp.arange(len(transposed)))


def _reduce(array: Any, reduction: str, neutral: float) -> Any:
    flat = array.reshape(-1, array.shape[-1])
    if is_numpy():
        # Across lanes NumPy adds one term after another, which float32 does not bear.
        wide = {"dtype": np.float64} if reduction == "sum" else {}
        return getattr(flat, reduction)(0, initial=neutral, **wide).astype(flat.dtype, copy=False)
    if flat.shape[1] < 8 and len(flat) > 256 and not on_accelerator():
        # On a CPU, a reduction fused with arithmetic on so few lanes is ten times slower.
        by_lane = flat.T
        return fenced(lambda: getattr(by_lane, reduction)(1, initial=neutral))
    return getattr(flat, reduction)(0, initial=None if len(flat) else neutral)


def total(array: InLanes) -> PerLane:
    return _reduce(array, "sum", 0.0)


def largest(array: InLanes) -> PerLane:
    return _reduce(array, "max", -np.inf)


def smallest(array: InLanes) -> PerLane:
    return _reduce(array, "min", np.inf)


def count(mask: Bool[Array, "*own lanes"], like: Array) -> PerLane:
    """The true entries of each lane, as floats of the same type as `like`."""
    return total(mask.astype(like.dtype))


def anywhere(mask: Bool[Array, "*own lanes"]) -> LaneMask:
    """Whether each lane holds a true entry."""
    if is_numpy():
        return mask.reshape(-1, mask.shape[-1]).any(0)
    return total(mask.astype(xp.float32)) > 0


def any_at_all(mask: Array) -> Flag:
    """`mask.any()`. Compiled for a CPU, a large sum of floats is several times faster."""
    return mask.any() if is_numpy() or mask.size < 8192 else mask.astype(xp.float32).sum() > 0


def divide(numerator: Array | float, denominator: Array, otherwise: Array | float = 0.0) -> Array:
    """The quotient where the denominator is positive, with no NaN in values or gradients."""
    if is_numpy():  # XLA counts subnormal numbers as 0
        return xp.where(denominator >= tiny(denominator), numerator / denominator, otherwise)
    positive = denominator > 0
    return xp.where(positive, numerator / xp.where(positive, denominator, 1), otherwise)


def priced(price: Array | float, amount: Array) -> Array:
    """`price * amount`, where none of something with an infinite price costs nothing."""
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
