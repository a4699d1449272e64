"""Defines compact convex sets of nonnegative vectors, for `MinMax` and `MaxMin`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxmwu.linalg.host import frozen
from jaxmwu.linalg.pattern import ByContent
from jaxmwu.problems.inputs import as_floats, check_entries, is_traced


def _require_size(owner: str, size: object) -> None:
    if not isinstance(size, int | np.integer) or size < 1:
        raise ValueError(f"{owner}: size is {size!r}, but must be a positive whole number.")


class Box(ByContent):
    """`lower <= x <= upper`, for finite nonnegative vectors `[cols]`."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        if is_traced((lower, upper)):
            raise ValueError("Box: lower and upper are part of the structure and cannot be traced.")
        ends = [as_floats("Box", "lower", lower), as_floats("Box", "upper", upper)]
        for name, end in zip(("lower", "upper"), ends, strict=True):
            check_entries("Box", name, end)
        self.lower, self.upper = (frozen(end, np.float64) for end in np.broadcast_arrays(*ends))
        if self.lower.ndim != 1:
            raise ValueError(f"Box: the bounds must be vectors, but have shape {self.lower.shape}.")
        if (self.lower > self.upper).any():
            index = int(np.argmax(self.lower > self.upper))
            raise ValueError(f"Box: lower[{index}] is above upper[{index}].")
        self.size = len(self.lower)
        self.diameter = float(np.linalg.norm(self.upper - self.lower))
        self._identify(self.lower, self.upper)

    def __repr__(self) -> str:
        return f"Box(size={self.size})"


@dataclass(frozen=True)
class Simplex:
    """`size` nonnegative entries that add up to `total`."""

    size: int
    total: float = 1.0

    def __post_init__(self) -> None:
        _require_size("Simplex", self.size)
        check_entries("Simplex", "total", np.asarray(self.total))

    @property
    def diameter(self) -> float:
        return self.total * 2**0.5


@dataclass(frozen=True)
class ConvexSet:
    """Any compact convex set of nonnegative vectors, given by its Euclidean projection.

    `project` is a JAX function from a vector of `size` entries to the nearest point of the set.
    No two points may be further apart than `diameter`; the bound relies on that.
    """

    project: Callable[[Any], Any]
    size: int
    diameter: float

    def __post_init__(self) -> None:
        _require_size("ConvexSet", self.size)
        check_entries("ConvexSet", "diameter", np.asarray(self.diameter))


@dataclass(frozen=True, init=False)
class Product:
    """Vectors made of one point of each factor, end to end."""

    factors: tuple[Any, ...]

    def __init__(self, *factors: Any) -> None:
        if not factors or not all(isinstance(factor, Domain) for factor in factors):
            raise ValueError("Product: pass one or more of Box, Simplex, ConvexSet and Product.")
        object.__setattr__(self, "factors", factors)

    @property
    def size(self) -> int:
        return sum(factor.size for factor in self.factors)

    @property
    def diameter(self) -> float:
        return float(np.linalg.norm([factor.diameter for factor in self.factors]))


Domain = Box | Simplex | ConvexSet | Product


def blocks(domain: Domain, offset: int = 0) -> list[tuple[Box | Simplex | ConvexSet, slice]]:
    """List the plain factors of a set, each with its place in the vector."""
    if not isinstance(domain, Product):
        return [(domain, slice(offset, offset + domain.size))]
    found = []
    for factor in domain.factors:
        found += blocks(factor, offset)
        offset += factor.size
    return found
