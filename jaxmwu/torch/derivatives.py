"""Wraps a JAX function for PyTorch's autograd, in any order and any mix of modes."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import torch
from jax import Array

from jaxmwu.torch.chunks import Axes, Tensors, in_chunks
from jaxmwu.torch.tensors import for_program, on_device_of, precision_of, to_torch

Arrays = Sequence[Array]


@dataclass(frozen=True)
class Program:
    """A JAX function on tensors, from which its derivatives are built."""

    function: Callable[..., Arrays]  # of `settings` and the inputs
    settings: tuple[Hashable, ...]
    axes: Axes
    result_axes: Axes
    data: int  # the inputs after these are tangents and cotangents
    is_known: bool = False  # whether its one result is its first input

    def __call__(self, inputs: Arrays) -> Arrays:
        return self.function(*self.settings, inputs)

    def apply(self, tensors: Tensors) -> Tensors:
        return _Apply.apply(self, *tensors)

    def pulled(self, moving: tuple[int, ...]) -> Program:
        axes, moving_axes = self.axes + self.result_axes, tuple(self.axes[k] for k in moving)
        return Program(_pull, (self, moving), axes, moving_axes, self.data)

    def pushed(self, moving: tuple[int, ...]) -> Program:
        axes = self.axes + tuple(self.axes[k] for k in moving)
        return Program(_push, (self, moving), axes, self.result_axes, self.data)

    def mapped(self, dims: Axes) -> Program:
        """Map over a first axis of the inputs whose `dims` are 0."""

        def after(axis: int | None, dim: int | None = 0) -> int | None:
            return axis if axis is None or dim is None else axis + 1

        axes = tuple(map(after, self.axes, dims)), tuple(map(after, self.result_axes))
        return Program(_map, (self, dims), *axes, self.data, self.is_known and dims[0] == 0)


def _in_some(program: Program, moving: tuple[int, ...], inputs: Arrays, *moved: Array) -> Arrays:
    changed = dict(zip(moving, moved, strict=True))
    return list(program([changed.get(k, inputs[k]) for k in range(len(program.axes))]))


def _pull(program: Program, moving: tuple[int, ...], inputs: Arrays) -> Arrays:
    function = partial(_in_some, program, moving, inputs)
    return jax.vjp(function, *(inputs[k] for k in moving))[1](list(inputs[len(program.axes) :]))


def _push(program: Program, moving: tuple[int, ...], inputs: Arrays) -> Arrays:
    function = partial(_in_some, program, moving, inputs)
    return jax.jvp(function, [inputs[k] for k in moving], list(inputs[len(program.axes) :]))[1]


def _map(program: Program, dims: Axes, inputs: Arrays) -> Arrays:
    return jax.vmap(lambda *mapped: program(mapped), dims)(*inputs)


_compiled = jax.jit(Program.__call__, static_argnums=0)


class _Apply(torch.autograd.Function):  # runs a JAX function in autograd, in both modes
    @staticmethod
    def forward(program: Program, *tensors: torch.Tensor) -> Any:
        if program.is_known:
            return (tensors[0].clone(),)

        def run(chunk: Tensors) -> Tensors:
            return list(map(to_torch, _compiled(program, list(map(for_program, chunk)))))

        with precision_of(tensors), on_device_of(tensors):
            layout = program.axes, program.result_axes, program.data
            return tuple(in_chunks(run, program, tensors, *layout))

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        ctx.program, *tensors = inputs
        ctx.results = [(result.shape, result.dtype) for result in output]
        ctx.save_for_backward(*tensors)
        ctx.save_for_forward(*tensors)
        ctx.set_materialize_grads(False)  # a zero tangent would count as a derivative in its field

    @staticmethod
    def backward(ctx: Any, *cotangents: torch.Tensor | None) -> Any:
        tensors, needed = ctx.saved_tensors, ctx.needs_input_grad[1:]
        moving = tuple(k for k, is_needed in enumerate(needed) if is_needed)
        filled = [
            torch.zeros(shape, dtype=dtype, device=tensors[0].device) if given is None else given
            for given, (shape, dtype) in zip(cotangents, ctx.results, strict=True)
        ]
        pulled = ctx.program.pulled(moving).apply([*tensors, *filled])
        return None, *map(dict(zip(moving, pulled, strict=True)).get, range(len(tensors)))

    @staticmethod
    def jvp(ctx: Any, _: None, *tangents: torch.Tensor | None) -> Any:
        moves = {k: tangent for k, tangent in enumerate(tangents) if tangent is not None}
        return ctx.program.pushed(tuple(moves)).apply([*ctx.saved_tensors, *moves.values()])

    @staticmethod
    def vmap(info: Any, dims: Axes, program: Program, *tensors: torch.Tensor) -> Any:
        pairs = list(zip(tensors, dims[1:], strict=True))
        first = [tensor if dim is None else tensor.movedim(dim, 0) for tensor, dim in pairs]
        results = program.mapped(tuple(None if dim is None else 0 for _, dim in pairs)).apply(first)
        return results, (0,) * len(results)
