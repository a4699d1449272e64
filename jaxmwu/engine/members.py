"""Running code that is written for one member on all lanes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax

from jaxmwu.linalg.arrays import is_numpy, xp
from jaxmwu.linalg.lanes import Structure


def each_member(function: Callable[..., Any], *arguments: Any) -> Any:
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

    def call(*leaves: Any) -> Any:
        return function(*jax.tree.unflatten(shape, leaves))

    if not any(mapped):
        return jax.tree.map(lambda leaf: leaf[..., None], call(*leaves))
    if is_numpy():
        lanes = max(leaf.shape[-1] for leaf, own in zip(leaves, mapped, strict=True) if own)
        results = (
            call(
                *(
                    leaf[..., lane] if own else leaf
                    for leaf, own in zip(leaves, mapped, strict=True)
                )
            )
            for lane in range(lanes)
        )
        return jax.tree.map(lambda *parts: xp.stack(parts, axis=-1), *results)
    return jax.vmap(call, [-1 if is_mapped else None for is_mapped in mapped], -1)(*leaves)
