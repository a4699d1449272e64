"""Pads arrays to their size class, and trims the results."""

from __future__ import annotations

from typing import Any, NamedTuple

from jax import Array

from jaxmwu.linalg.shapes import AnyArray
from jaxmwu.linalg.sizes import Fit


class Axis(NamedTuple):
    """An axis with `size` entries as the user sees it, and `padded` as the solver does."""

    size: int
    padded: int
    then: Axis | None = None  # a second run of entries, with its own padding

    @staticmethod
    def of(size: int, fit: Fit) -> Axis:
        return Axis(size, fit.size(size))

    def reversed(self) -> Axis:
        return Axis(self.padded, self.size, self.then and self.then.reversed())


# Those after the members' axis. Further axes stay as they are.
Axes = tuple[Axis, ...]


def pad(array: AnyArray, axes: Axes, fill: float = 0) -> Any:
    """Pad each axis, or cut it if its `padded` is the smaller."""
    if axes and (then := axes[0].then) is not None:
        size, wanted, _ = axes[0]
        parts = pad(array[:, :size], (Axis(size, wanted),)), pad(array[:, size:], (then,))
        return array.__array_namespace__().concatenate(parts, axis=1)
    shape = (len(array), *(axis.padded for axis in axes), *array.shape[1 + len(axes) :])
    if array.shape == shape:
        return array
    array = array[tuple(map(slice, shape))]
    spare = [(0, wanted - size) for wanted, size in zip(shape, array.shape, strict=True)]
    return array.__array_namespace__().pad(array, spare, constant_values=fill)


def cut(array: AnyArray, axes: Axes) -> Array:
    return pad(array, tuple(axis.reversed() for axis in axes))
