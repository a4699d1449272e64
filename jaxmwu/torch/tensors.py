"""Converts between PyTorch's tensors and JAX's arrays."""

from __future__ import annotations

import functools
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np
import torch
from numpy.typing import ArrayLike
from torch.autograd import forward_ad

from jaxmwu.engine.place import host_device
from jaxmwu.linalg.host import is_off_host
from jaxmwu.linalg.pattern import Pattern
from jaxmwu.problems.affine import Affine
from jaxmwu.problems.matrix import SparseMatrix

TensorLike = torch.Tensor | ArrayLike
Given = ParamSpec("Given")
Result = TypeVar("Result")
Tree = TypeVar("Tree")
MIN_SHARED_SIZE = 1 << 16
_ALIGNMENT = 16  # bytes. XLA on a GPU refuses other buffers, as a slice may have.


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
    leaf = _widened(reachable(leaf.detach()))
    if leaf.is_cpu and (leaf.ndim == 0 or not leaf.is_floating_point()):
        return leaf.numpy(force=True)  # JAX would compile to broadcast or cast it
    if leaf.is_cpu and leaf.is_pinned():  # which DLPack calls a device of its own
        return jax.device_put(leaf.numpy(force=True), host_device())
    leaf = leaf.resolve_neg().contiguous()
    leaf = leaf.clone() if leaf.data_ptr() % _ALIGNMENT else leaf
    # PyTorch exports only from its current GPU.
    with torch.cuda.device(leaf.device) if leaf.is_cuda else nullcontext():
        return jax.dlpack.from_dlpack(leaf)


def reachable(leaf: Any) -> Any:
    """Move a tensor to the host if JAX cannot use its device, keeping its gradient."""
    is_usable = not isinstance(leaf, torch.Tensor) or leaf.is_cpu or _jax_can_use(leaf.device)
    return leaf if is_usable else leaf.cpu()


@functools.cache
def _jax_can_use(device: torch.device) -> bool:
    """Look for the device among JAX's, and say once if it is missing."""
    try:
        gpus = jax.local_devices(backend="gpu") if device.type == "cuda" else []
    except RuntimeError:
        gpus = []
    if any(gpu.local_hardware_id == (device.index or 0) for gpu in gpus):
        return True
    advice = ' The extra "cuda12" or "cuda13" gives it CUDA.' if device.type == "cuda" else ""
    warnings.warn(
        f"jaxmwu.torch: JAX cannot use {device}, so its tensors are solved on the host.{advice}",
        stacklevel=2,
    )
    return False


def on_device_of(tensors: Sequence[torch.Tensor]) -> Any:
    """Keep a compiled function on the host if its tensors are, since they go as NumPy arrays."""
    return jax.default_device(host_device()) if tensors[0].is_cpu else nullcontext()


def on_host(tree: Tree) -> Tree | None:
    """View the tensors as arrays. None if any is off the host, or inside a transformation."""

    def view(leaf: object) -> Any:
        if not isinstance(leaf, torch.Tensor):
            return leaf
        if not leaf.is_cpu or forward_ad.unpack_dual(leaf).tangent is not None:
            raise RuntimeError
        if is_sparse(leaf):
            return jax.tree.map(view, stored(leaf.detach()))
        array = _widened(leaf.detach()).numpy()  # fails for the wrappers of `torch.func`
        # A problem copies a NumPy array, but not a JAX array, which takes longer to make.
        return array if array.size < MIN_SHARED_SIZE else to_jax(leaf)

    try:
        torch.empty(0).numpy()  # inside `torch.func.grad`, even this is wrapped
        return jax.tree.map(view, tree)
    except RuntimeError:
        return None


def _widened(tensor: torch.Tensor) -> torch.Tensor:
    return tensor.float() if tensor.dtype in (torch.float16, torch.bfloat16) else tensor


def mapped(affine: Affine, vector: torch.Tensor) -> torch.Tensor:
    """Apply an affine map to the last axis, with PyTorch's own operations."""
    vector = _widened(vector) if vector.is_floating_point() else vector.float()
    pattern, device = affine.pattern, vector.device
    rows, cols = (torch.tensor(index, device=device) for index in (pattern.rows, pattern.cols))
    values, offset = (
        torch.tensor(part, dtype=vector.dtype, device=device)
        for part in (affine.values, affine.offset)
    )
    terms = vector.index_select(-1, cols) * values
    return offset.expand(*vector.shape[:-1], -1).index_add(-1, rows, terms)


def all_as_tensors(values: Sequence[Any], beside: object = None) -> list[torch.Tensor]:
    """Make all values tensors of one device and precision, which those `beside` them share."""
    is_wide = any(tensor.dtype is torch.float64 for tensor in tensors_in((values, beside)))
    dtype, device = torch.float64 if is_wide else torch.float32, device_of((values, beside))
    parts = (joined("a value", value) for value in values)
    return [to_torch(part).to(device, dtype) for part in parts]


def for_program(tensor: torch.Tensor) -> Any:
    """Convert an argument of a compiled function, which takes a small NumPy array fastest."""
    is_small = tensor.is_cpu and tensor.numel() < MIN_SHARED_SIZE
    return tensor.numpy(force=True) if is_small else to_jax(tensor)


def moved(tree: Tree, device: torch.device) -> Tree:
    """Make tensors on a device of a result's arrays."""
    return jax.tree.map(lambda array: to_torch(array).to(device), tree)


def to_torch(array: Any) -> torch.Tensor:
    if isinstance(array, torch.Tensor):
        return array
    if is_off_host(array) or (isinstance(array, jax.Array) and array.size >= MIN_SHARED_SIZE):
        return torch.from_dlpack(array)
    return torch.from_numpy(np.array(array))
