"""Defines size classes, which let one compiled program serve all problems of about one size."""

from __future__ import annotations

import bisect
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import ClassVar

_SIMILAR = 1.6


def size_class(size: int, per_octave: int = 4, grain: int = 4) -> int:
    """Round a size up to its class, by less than `size / per_octave`, or than `grain`."""
    if size <= grain:
        return 1 << (size - 1).bit_length() if size else 0
    step = max((1 << (size - 1).bit_length() - 1) // per_octave, grain)
    return -(-size // step) * step


@dataclass(frozen=True)
class Fit:
    """How closely padded shapes fit the problem, which depends on what will run on them."""

    NUMPY: ClassVar[Fit]  # exactly
    TRACE: ClassVar[Fit]  # exactly, inside a caller's program
    CLASS: ClassVar[Fit]  # padded, for a program that other problems share
    LIST: ClassVar[Fit]  # more padded, for a list of many shapes

    name: str
    ranges: tuple[tuple[int, int], ...] = ()  # of sizes that are padded like their largest

    @property
    def is_class(self) -> bool:
        return self.name in ("class", "list")

    def size(self, size: int, per_octave: int = 4, grain: int = 4) -> int:
        if self.name == "list":
            size = max((high for low, high in self.ranges if low <= size <= high), default=size)
            per_octave = max(per_octave // 2, 1)
        return size_class(size, per_octave, grain) if self.is_class else size

    def joining(self, axes: Iterable[Iterable[int]]) -> Fit:
        """Pad the similar sizes of each axis alike, even across the edge of a class."""
        ranges = []
        for sizes in map(sorted, axes):
            while sizes:
                first = bisect.bisect_left(sizes, sizes[-1] / _SIMILAR)
                ranges.append((sizes[first], sizes[-1]))
                del sizes[first:]
        return replace(self, ranges=tuple(sorted(set(ranges))))

    def columns(self, size: int) -> int:
        """Pad a last axis. A CPU takes twice as long if it does not fill its vectors."""
        return self.size(size, grain=8)

    def least(self, padded: int) -> int:
        """Find the smallest size that is padded to this one."""
        size = padded
        while size > 1 and self.size(size - 1) == padded:
            size -= 1
        return size

    def entries(self, count: int) -> int:
        """Pad a list of entries. No step reads unused ones, so only large lists fit closely."""
        return self.size(max(count, 1), 2 if count < 1 << 20 else 16, 64)


Fit.NUMPY, Fit.TRACE, Fit.CLASS, Fit.LIST = map(Fit, ("numpy", "trace", "class", "list"))
