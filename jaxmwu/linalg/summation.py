"""Sums very many small terms, which plain float32 would round away."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
from jax import Array

from jaxmwu.linalg.arrays import xp


class RunningSum(NamedTuple):
    """A pytree of sums with Kahan's compensation."""

    value: Any
    lost: Any

    @staticmethod
    def zeros_like(shapes: Any) -> RunningSum:
        zeros = jax.tree.map(lambda leaf: xp.zeros(leaf.shape, leaf.dtype), shapes)
        return RunningSum(zeros, zeros)

    def plus(self, terms: Any) -> RunningSum:
        terms = jax.tree.map(xp.subtract, terms, self.lost)
        value = jax.tree.map(xp.add, self.value, terms)
        return RunningSum(value, jax.tree.map(_lost, value, self.value, terms))


def _lost(new: Array, old: Array, term: Array) -> Array:
    return xp.where(xp.isfinite(new), (new - old) - term, 0)
