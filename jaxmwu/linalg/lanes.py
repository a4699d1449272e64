"""Arrays whose last axis runs over members of a batch, called lanes.

An array that all members share has one lane and broadcasts.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, Self, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
from jax import Array, lax

Tree = TypeVar("Tree")


def static(**options: Any) -> Any:
    """Mark a field of a `struct` as a compile-time constant."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def struct(cls: type[Tree]) -> type[Tree]:
    """Make a class a frozen dataclass and a pytree."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True)(cls))


class Structure:
    """A pytree node that is the same for all members, and has no lane axis."""

    def select_lanes(self, lanes: Array) -> Self:
        return self


def take(array: Array, index: Array) -> Array:
    """`array[index]` for indices known to be in range, without the code that checks them."""
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def select_lanes(tree: Tree, lanes: Array) -> Tree:
    """Keep the given lanes of every array. Nodes with a `select_lanes` method do it themselves."""

    def selects_itself(node: Any) -> bool:
        return hasattr(node, "select_lanes")

    def select(node: Any) -> Any:
        if selects_itself(node):
            return node.select_lanes(lanes)
        return node if node.shape[-1] == 1 else jnp.take(node, lanes, axis=-1, mode="clip")

    return jax.tree.map(select, tree, is_leaf=selects_itself)


def choose(condition: Array, first: Tree, second: Tree) -> Tree:
    """Lane by lane, `first` where the condition holds and `second` elsewhere."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


def join(top: Array, bottom: Array) -> Array:
    """One array above another, either of which may be shared."""
    lanes = max(top.shape[1], bottom.shape[1])
    return jnp.concatenate([jnp.broadcast_to(part, (len(part), lanes)) for part in (top, bottom)])


def lanes_last(array: Array) -> Array:
    return _by_gather(jnp.moveaxis(array, 0, -1))


def lanes_first(array: Array) -> Array:
    return _by_gather(jnp.moveaxis(array, -1, 0))


def _by_gather(transposed: Array) -> Array:
    """The same array. On a CPU, a transposition alone takes seven times as long to compile."""
    if sum(size > 1 for size in transposed.shape) < 2:
        return transposed
    return take(transposed, jnp.arange(len(transposed)))


def fenced(function: Callable[[], Array]) -> Array:
    """`function()`, kept apart from the code that made its inputs.

    XLA's CPU compiler fuses through optimisation barriers, but not through a conditional.
    """
    like = jax.eval_shape(function)
    always = lax.optimization_barrier(jnp.array(True))
    return lax.cond(always, function, lambda: jnp.zeros(like.shape, like.dtype))


def _reduce(array: Array, reduction: Any, neutral: float) -> Array:
    flat = array.reshape(-1, array.shape[-1])
    if flat.shape[1] < 8 and len(flat) > 256:
        # On a CPU, a reduction fused with arithmetic on so few lanes is ten times slower.
        by_lane = flat.T
        return fenced(lambda: reduction(by_lane, axis=1, initial=neutral))
    return reduction(flat, axis=0, initial=neutral)


def total(array: Array) -> Array:
    """The sum of each lane."""
    return _reduce(array, jnp.sum, 0.0)


def largest(array: Array) -> Array:
    return _reduce(array, jnp.max, -jnp.inf)


def smallest(array: Array) -> Array:
    return _reduce(array, jnp.min, jnp.inf)


def anywhere(mask: Array) -> Array:
    """Whether each lane holds a true entry."""
    return total(mask.astype(jnp.float32)) > 0


def any_at_all(mask: Array) -> Array:
    """`mask.any()`. On a CPU, a large sum of floats is several times faster."""
    return mask.any() if mask.size < 8192 else mask.astype(jnp.float32).sum() > 0


def divide(numerator: Array | float, denominator: Array, otherwise: Array | float = 0.0) -> Array:
    """The quotient where the denominator is positive, with no NaN in values or gradients."""
    positive = denominator > 0
    return jnp.where(positive, numerator / jnp.where(positive, denominator, 1), otherwise)


def priced(price: Array | float, amount: Array) -> Array:
    """`price * amount`, where none of something with an infinite price costs nothing."""
    return jnp.where(amount > 0, price * amount, 0)


def ulp(array: Array) -> float:
    """The spacing of the array's floats at 1."""
    return float(jnp.finfo(array.dtype).eps)


def rounding_pad(array: Array) -> float:
    """The relative margin that repairs leave for rounding in the data and in one product."""
    return 12 * ulp(array) if array.dtype == jnp.float32 else 1e-14


def huge(array: Array) -> float:
    """A stand-in for infinity that gives 0, not NaN, when multiplied by 0."""
    return float(jnp.finfo(array.dtype).max)
