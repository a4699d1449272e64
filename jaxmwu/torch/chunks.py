"""Runs batches of any size through one compiled function, padded or in chunks."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field

import torch

# Of each tensor's members, or None where all share it.
Axes = tuple[int | None, ...]
Tensors = Sequence[torch.Tensor]

_MAX_CHUNKS = 16
# A size that fits badly this often in a row is no last batch, and gets a program of its own.
_PATIENCE = 32


@dataclass
class _Sizes:  # chooses batch sizes that are compiled already
    compiled: set[int] = field(default_factory=set)
    last: int = 0
    repeats: int = 0

    def choose(self, members: int) -> int:
        self.last, self.repeats = members, self.repeats + 1 if members == self.last else 0
        roomy = (size for size in self.compiled if size >= members)
        size = min(roomy, default=max(self.compiled, default=0))
        fits_well = members <= size <= 2 * members
        if size * _MAX_CHUNKS < members or (self.repeats >= _PATIENCE and not fits_well):
            self.compiled.add(size := members)
        return size


@functools.lru_cache(maxsize=64)
def _sizes_of(signature: Hashable) -> _Sizes:
    return _Sizes()


def in_chunks(
    run: Callable[[Tensors], Tensors],
    program: Hashable,
    tensors: Tensors,
    axes: Axes,
    result_axes: Axes | None = None,
    data: int | None = None,
) -> Tensors:
    """Run in chunks. The first `data` tensors are padded with their last member, others with 0.

    Results are linear in those others, and a shared one is a sum over the members. By default all
    tensors are data, and all results have the members first.
    """
    pairs = list(zip(tensors, axes, strict=True))
    members = next((tensor.shape[axis] for tensor, axis in pairs if axis is not None), None)
    if members is None:
        return run(tensors)
    shapes = tuple(
        (tensor.dtype, tensor.device, *(-1 if k == axis else n for k, n in enumerate(tensor.shape)))
        for tensor, axis in pairs
    )
    size = _sizes_of((program, shapes)).choose(members)
    if size == members:
        return run(tensors)

    def chunk(place: int, start: int) -> torch.Tensor:
        tensor, axis = pairs[place]
        if axis is None:
            return tensor
        index = torch.arange(start, start + size, device=tensor.device)
        part, used = tensor.index_select(axis, index.clamp(max=members - 1)), members - start
        if data is not None and place >= data and used < size:
            part.narrow(axis, used, size - used).zero_()
        return part

    results = [
        run([chunk(place, start) for place in range(len(pairs))])
        for start in range(0, members, size)
    ]
    return [
        torch.stack(parts).sum(0)
        if axis is None
        else torch.cat(parts, axis).narrow(axis, 0, members)
        for *parts, axis in zip(*results, result_axes or [0] * len(results[0]), strict=True)
    ]
