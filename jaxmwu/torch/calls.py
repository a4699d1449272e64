"""Runs an `Operation` on tensors: flattens the batch, solves, and attaches derivatives."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import jax
import torch
from jax import Array

from jaxmwu.diff.operation import Arguments, Operation
from jaxmwu.engine.batching import working_dtype
from jaxmwu.kernels.loading import kernels
from jaxmwu.problems.base import Problem
from jaxmwu.problems.inputs import batch_to_solve
from jaxmwu.problems.matrix import SparseMatrix
from jaxmwu.torch.chunks import Axes, Tensors
from jaxmwu.torch.derivatives import Arrays, Program
from jaxmwu.torch.finding import Finder, peek
from jaxmwu.torch.problems import TorchProblem, fields_of
from jaxmwu.torch.tensors import device_of, is_sparse, joined, precision_of, to_torch

_VECTORS = "predicted", "optimum"


@dataclass(frozen=True)
class _Input:  # one array of a call, as the user gave it and as it was checked
    name: str
    given: object
    checked: Array  # the same without gradients, and with a single number spread over a vector
    member_axes: int

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.checked.shape[: self.checked.ndim - self.member_axes]

    def axis(self, members: int) -> int | None:
        """The batch axis. A last batch of one member keeps it, and so is not compiled again."""
        is_shared = math.prod(self.batch_shape) == 1 and (members > 1 or not self.batch_shape)
        return None if is_shared else 0

    def flat(
        self, batch_shape: tuple[int, ...], dtype: torch.dtype, device: torch.device
    ) -> torch.Tensor:
        tensor: Any = self.given
        if not isinstance(tensor, torch.Tensor) or is_sparse(tensor):
            tensor = to_torch(self.checked)
        dtype = tensor.dtype if self.checked.dtype.kind in "biu" else dtype
        tensor, members = tensor.to(device, dtype), math.prod(batch_shape)
        member = self.checked.shape[len(self.batch_shape) :]
        if self.axis(members) is None:
            return tensor.expand(self.checked.shape).reshape(member)
        return tensor.expand((*batch_shape, *member)).reshape(members, *member)


def _inputs(name: str, given: Any, checked: Any, member_axes: int) -> Any:
    """Pair the given arrays with those of `checked`, in its structure."""
    if checked is None:
        return None
    if isinstance(checked, SparseMatrix):
        data = _Input(
            name, given.data if isinstance(given, SparseMatrix) else None, checked.data, 1
        )
        return replace(checked, data=data, places=_inputs(name, None, checked.places, 2))
    if name != "warm_start":
        return _Input(name, given, checked, member_axes)
    batch_axes = checked.status.ndim
    return jax.tree.map(
        lambda tensor, array: _Input(name, tensor, array, array.ndim - batch_axes), given, checked
    )


@dataclass(frozen=True)
class _Batch:
    """A problem and its arguments, in which each tensor has one axis of members or none."""

    problem: Problem
    arguments: Arguments
    shape: tuple[int, ...]  # as it was given
    axes: dict[int, int | None]  # by the tensors' identities

    @classmethod
    def of(cls, given: Any, checked: tuple[Problem, Arguments]) -> _Batch:
        native, arguments = checked
        fields = {
            name: _inputs(name, given[0][name], field, native._numeric[name])
            for name, field in native._fields().items()
        }
        arguments = {
            name: _inputs(name, given[1][name], argument, int(name in _VECTORS))
            for name, argument in arguments.items()
        }
        inputs, structure = jax.tree.flatten((native._with(**fields), arguments))
        shape = batch_to_solve("jaxmwu.torch", ((each.name, each.batch_shape) for each in inputs))
        dtype = getattr(torch, working_dtype(checked).name)
        tensors = [each.flat(shape, dtype, device_of(given)) for each in inputs]
        axes = [each.axis(math.prod(shape)) for each in inputs]
        by_identity = dict(zip(map(id, tensors), axes, strict=True))
        native, arguments = jax.tree.unflatten(structure, tensors)
        return cls(native, arguments, shape, by_identity)

    @property
    def flat_shape(self) -> tuple[int, ...]:
        return (math.prod(self.shape),) if self.shape else ()

    def axes_of(self, tensors: Tensors) -> Axes:
        """Give the batch axes of the inputs. What the solve found has the members first."""
        return tuple(self.axes.get(id(tensor), 0 if self.shape else None) for tensor in tensors)

    def restored(self, tensor: torch.Tensor) -> torch.Tensor:
        return tensor.reshape(self.shape + tensor.shape[len(self.flat_shape) :])


def call(operation: Operation, problem: TorchProblem, **arguments: object) -> tuple[Any, Any]:
    """Run an operation, and give its result and what the solve found."""
    given = fields_of(problem), {name: joined(name, part) for name, part in arguments.items()}

    def check(fields: Arguments, options: Arguments) -> tuple[Problem, Arguments]:
        native = problem._kind(**fields)
        return native, operation.checked(native, **options)

    def find(native: Problem, options: Arguments) -> Any:
        if is_mapped:  # only the first member has been checked
            check(first[0] | native._fields(), options)
        return operation.find(native, **options)

    has_kernels = kernels() is not None and device_of(given).type == "cpu"
    with precision_of(given):
        (first, checked), is_mapped = peek(lambda arrays: (arrays, check(*arrays)), given)
        batch = _Batch.of(given, checked)
        found = _found(find, batch, None if has_kernels else operation.attach)
    options = {name: part for name, part in batch.arguments.items() if name != "warm_start"}
    tensors, structure = jax.tree.flatten((found, batch.problem, options))
    axes, settings = batch.axes_of(tensors), (operation.attach, structure, has_kernels)
    (result,) = Program(_attach, settings, axes, axes[:1], len(axes), is_known=True).apply(tensors)
    return jax.tree.map(batch.restored, (result, found))


def _found(find: Callable[..., Any], batch: _Batch, compiled_as: Hashable | None) -> Any:
    tensors, structure = jax.tree.flatten((batch.problem, batch.arguments))
    outlines = []

    def of_leaves(arrays: list[Any]) -> list[Any]:
        leaves, outline = jax.tree.flatten(find(*jax.tree.unflatten(structure, arrays)))
        outlines.append(outline)
        return leaves

    program = compiled_as and (compiled_as, structure)
    leaves = Finder(of_leaves, batch.flat_shape, batch.axes_of(tensors), program)(tensors)
    return jax.tree.unflatten(outlines[0], leaves)


def _attach(
    attach: Callable[..., Array], structure: Any, has_kernels: bool, inputs: Arrays
) -> Arrays:
    """Attach the derivatives. `has_kernels` only keeps compiled functions apart."""
    found, problem, options = jax.tree.unflatten(structure, inputs)
    return [attach(found, problem, **options)]
