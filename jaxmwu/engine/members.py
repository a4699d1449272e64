"""Runs code that is written for one member on all lanes."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import jax

from jaxmwu.linalg.lanes import Structure
from jaxmwu.linalg.ops import map_lanes

Result = TypeVar("Result")


def each_member(function: Callable[..., Result], *arguments: object) -> Result:
    """Map over the last axis of the arguments, and give every result that axis.

    `Structure` nodes have no lanes and are passed whole. A single lane is not mapped over, so
    that the function's conditionals stay conditionals.
    """
    leaves, shape = jax.tree.flatten(arguments, is_leaf=lambda node: isinstance(node, Structure))
    mapped = [not isinstance(leaf, Structure) and leaf.shape[-1] > 1 for leaf in leaves]
    leaves = [
        leaf if is_mapped or isinstance(leaf, Structure) else leaf[..., 0]
        for leaf, is_mapped in zip(leaves, mapped, strict=True)
    ]

    def call(*leaves: object) -> Result:
        return function(*jax.tree.unflatten(shape, leaves))

    if not any(mapped):
        return jax.tree.map(lambda leaf: leaf[..., None], call(*leaves))
    return map_lanes(call, leaves, mapped)
