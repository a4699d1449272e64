"""Converts between PyTorch's tensors and JAX's arrays."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np
import torch
from numpy.typing import ArrayLike

from jaxmwu.linalg.pattern import Pattern
from jaxmwu.problems.matrix import SparseMatrix

TensorLike = torch.Tensor | ArrayLike
Given = ParamSpec("Given")
Result = TypeVar("Result")


def outside_compile(function: Callable[Given, Result]) -> Callable[Given, Result]:
    """Make `torch.compile` end its graph here, without importing its slow tracer."""

    @functools.wraps(function)
    def call(*arguments: Given.args, **options: Given.kwargs) -> Result:
        run = torch.compiler.disable(function) if "torch._dynamo" in sys.modules else function
        return run(*arguments, **options)

    return call


def tensors_in(tree: object) -> list[torch.Tensor]:
    return [leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, torch.Tensor)]


def device_of(tree: object) -> torch.device:
    """Find the tensors' common device. A number on the host may go with any device."""
    devices = (tensor.device for tensor in tensors_in(tree) if tensor.device.type != "cpu")
    return next(devices, torch.device("cpu"))


def precision_of(tree: object) -> Any:
    return jax.enable_x64(any(tensor.dtype is torch.float64 for tensor in tensors_in(tree)))


def is_sparse(value: object) -> bool:
    return isinstance(value, torch.Tensor) and value.layout != torch.strided


def joined(name: str, value: Any) -> Any:
    """Join lists of tensors, and reduce sparse ones to their values, keeping gradients."""
    if type(value) in (list, tuple) and (tensors := tensors_in(value)):
        dtype = functools.reduce(torch.promote_types, (tensor.dtype for tensor in tensors))
        if len(tensors) < len(jax.tree.leaves(value)) and not dtype.is_floating_point:
            dtype = torch.get_default_dtype()
        try:
            value = _stacked(value, dtype, device_of(tensors))
        except (RuntimeError, TypeError, ValueError) as error:
            message = f"jaxmwu.torch: {name} is not a rectangular array of numbers."
            raise ValueError(message) from error
    return stored(value) if is_sparse(value) and value.requires_grad else value


def _stacked(value: Any, dtype: torch.dtype, device: torch.device) -> torch.Tensor:
    if isinstance(value, list | tuple):
        return torch.stack([_stacked(part, dtype, device) for part in value])
    if is_sparse(value):
        value = value.to_sparse_coo()
    return (value if isinstance(value, torch.Tensor) else torch.tensor(value, dtype=dtype)).to(
        device, dtype
    )


def stored(matrix: torch.Tensor) -> SparseMatrix:
    """Store a sparse tensor as its values on one pattern, which all members then share."""
    matrix = matrix.to_sparse_coo().coalesce()
    if matrix.dense_dim() or matrix.ndim < 2:
        raise ValueError(
            "jaxmwu.torch: a sparse matrix needs two or more axes, all of them sparse."
        )
    *members, rows, cols = matrix.indices()
    size, values = (matrix.shape[-2], matrix.shape[-1]), matrix.values()
    if members:
        places, slot = torch.unique(rows * size[1] + cols, return_inverse=True)
        values = values.new_zeros((*matrix.shape[:-2], len(places))).index_put(
            (*members, slot), values
        )
        rows, cols = places // size[1], places % size[1]
    return SparseMatrix(values, None, Pattern(rows.cpu().numpy(), cols.cpu().numpy(), size), size)


def to_jax(leaf: object) -> Any:
    """Convert to a JAX array, without a copy where both libraries can use the same memory."""
    if not isinstance(leaf, torch.Tensor):
        return leaf
    if is_sparse(leaf):
        return jax.tree.map(to_jax, stored(leaf.detach()))
    leaf = leaf.detach()
    leaf = leaf.float() if leaf.dtype in (torch.float16, torch.bfloat16) else leaf
    if leaf.device.type == "cpu" and (leaf.ndim == 0 or not leaf.is_floating_point()):
        return leaf.numpy(force=True)  # JAX would compile to broadcast or cast it
    return jax.dlpack.from_dlpack(leaf.resolve_neg().contiguous())


def to_torch(array: Any) -> torch.Tensor:
    if isinstance(array, jax.Array):
        return torch.from_dlpack(array)
    return torch.from_numpy(np.array(array))
