"""Defines size classes, which let one compiled program serve all problems of about one size."""

from __future__ import annotations

import enum


def size_class(size: int, per_octave: int = 4, grain: int = 4) -> int:
    """Round a size up to its class, by less than `size / per_octave`, or than `grain`."""
    if size <= grain:
        return 1 << (size - 1).bit_length() if size else 0
    step = max((1 << (size - 1).bit_length() - 1) // per_octave, grain)
    return -(-size // step) * step


class Fit(enum.Enum):
    """How closely padded shapes fit the problem, which depends on what will run on them."""

    NUMPY = enum.auto()  # exactly
    TRACE = enum.auto()  # exactly, inside a caller's program
    CLASS = enum.auto()  # padded, for a program that other problems share
    WIDE_CLASS = enum.auto()  # more padded, for a list of many shapes

    @property
    def is_class(self) -> bool:
        return self not in (Fit.NUMPY, Fit.TRACE)

    def size(self, size: int, per_octave: int = 4, grain: int = 4) -> int:
        if self is Fit.WIDE_CLASS:
            per_octave = max(per_octave // 2, 1)
        return size_class(size, per_octave, grain) if self.is_class else size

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
