"""Runs JAX functions without derivatives on tensors, also inside `torch.func`.

Its transformations wrap every tensor, and only an `autograd.Function` sees the numbers.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import torch

from jaxmwu.torch.chunks import Axes, Tensors, in_chunks
from jaxmwu.torch.tensors import (
    device_of,
    is_sparse,
    moved,
    on_host,
    precision_of,
    reachable,
    to_jax,
    to_torch,
)


class Peeked(NamedTuple):  # the result of `peek`
    result: Any
    is_mapped: bool


def peek(function: Callable[[Any], Any], tree: object) -> Peeked:
    """Call `function` on the tree as arrays. Under `vmap` it sees the first member."""
    if (viewed := on_host(tree)) is not None:
        return Peeked(function(viewed), False)
    leaves, structure = jax.tree.flatten(tree)
    places = [
        place
        for place, leaf in enumerate(leaves)
        if isinstance(leaf, torch.Tensor) and not is_sparse(leaf)
    ]
    seen = []

    def look(tensors: Tensors, is_mapped: bool) -> None:
        plain = dict(enumerate(leaves)) | dict(zip(places, tensors, strict=True))
        arrays = jax.tree.unflatten(structure, map(to_jax, plain.values()))
        seen.append(Peeked(function(arrays), is_mapped))

    # Without a tensor, the transformations would not step aside.
    _Peek.apply(look, False, torch.empty(0), *(leaves[place].detach() for place in places))
    return seen[0]


def without_gradients(name: str, function: Callable[[Any], Any], tree: object) -> Any:
    """Run a function of arrays on tensors, and give its results on their device."""
    device = device_of(tree)

    def together(leaf: Any) -> Any:
        return reachable(leaf.to(device)) if isinstance(leaf, torch.Tensor) else leaf

    with precision_of(tree):
        result, is_mapped = peek(
            lambda data: moved(function(data), device), jax.tree.map(together, tree)
        )
    if is_mapped:
        raise ValueError(f"{name} does not work under torch.func.vmap. Pass it a batch.")
    return result


class _WithoutGradient(torch.autograd.Function):  # an autograd function with no derivative
    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        pass


class _Peek(_WithoutGradient):  # runs `peek`, also under `vmap`
    @staticmethod
    def forward(look: Callable[..., None], is_mapped: bool, *tensors: torch.Tensor) -> Any:
        look(tensors[1:], is_mapped)
        return tensors[0].clone()

    @staticmethod
    def vmap(info: Any, dims: Axes, look: Callable[..., None], _: bool, *tensors: Any) -> Any:
        pairs = zip(tensors, dims[2:], strict=True)
        first = [tensor if dim is None else tensor.select(dim, 0) for tensor, dim in pairs]
        return _Peek.apply(look, True, *first), None


@dataclass(frozen=True)
class Finder:
    """A function of a flat batch, whose results have the members first."""

    function: Callable[[list[Any]], list[Any]]
    batch_shape: tuple[int, ...]  # one axis or none
    axes: Axes
    program: Hashable | None  # if it compiles for each size of batch
    report: Callable[[Tensors], None]  # sees the results of the true members

    def __call__(self, tensors: Tensors) -> Tensors:
        return _Find.apply(self, *(tensor.detach() for tensor in tensors))


class _Find(_WithoutGradient):  # runs a `Finder`, also under `vmap`
    @staticmethod
    def forward(finder: Finder, *tensors: torch.Tensor) -> Any:
        def run(chunk: Tensors) -> Tensors:
            return list(map(to_torch, finder.function(list(map(to_jax, chunk)))))

        is_whole = finder.program is None
        results = run(tensors) if is_whole else in_chunks(run, finder.program, tensors, finder.axes)
        finder.report(results)
        return tuple(results)

    @staticmethod
    def vmap(info: Any, dims: Axes, finder: Finder, *tensors: torch.Tensor) -> Any:
        """Fold the mapped axis into the members."""
        shape, folded, axes = (info.batch_size, *finder.batch_shape), [], []
        for tensor, dim, axis in zip(tensors, dims[1:], finder.axes, strict=True):
            axes.append(None if dim is None and axis is None else 0)
            if axes[-1] is not None:
                tensor = tensor[None] if dim is None else tensor.movedim(dim, 0)
                tensor = tensor[:, None] if axis is None and finder.batch_shape else tensor
                member = tensor.shape[len(shape) :]
                tensor = tensor.expand((*shape, *member)).reshape(math.prod(shape), *member)
            folded.append(tensor)
        found = replace(finder, batch_shape=(math.prod(shape),), axes=tuple(axes))(folded)
        return tuple(result.unflatten(0, shape) for result in found), (0,) * len(found)
