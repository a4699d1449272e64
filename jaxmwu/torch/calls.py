"""Runs an `Operation` on tensors: flattens the batch, solves, and attaches derivatives."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import torch
from jax import Array

from jaxmwu.diff.operation import VECTORS, Arguments, Operation, Outcome
from jaxmwu.engine.batching import working_dtype
from jaxmwu.kernels.loading import kernels
from jaxmwu.problems.base import Problem
from jaxmwu.problems.inputs import batch_to_solve
from jaxmwu.problems.matrix import SparseMatrix
from jaxmwu.torch.chunks import Axes, Tensors
from jaxmwu.torch.derivatives import Arrays, Program
from jaxmwu.torch.finding import Finder, peek
from jaxmwu.torch.problems import TorchProblem, fields_of
from jaxmwu.torch.tensors import (
    device_of,
    is_sparse,
    joined,
    on_host,
    precision_of,
    reachable,
    tensors_in,
    to_torch,
)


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
            name: _inputs(name, given[1][name], argument, int(name in VECTORS))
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


def call(operation: Operation, problem: TorchProblem, **arguments: object) -> tuple[Any, Outcome]:
    """Run an operation, and give its result and what the solve found, as arrays or tensors."""
    given = fields_of(problem), {name: joined(name, part) for name, part in arguments.items()}
    if (device := device_of(given)).type == "cpu":
        return _call(operation, problem, given)
    result, found = _call(operation, problem, jax.tree.map(reachable, given))
    return result.to(device), found


def _call(operation: Operation, problem: TorchProblem, given: Any) -> tuple[Any, Outcome]:
    def check(fields: Arguments, options: Arguments) -> tuple[Problem, Arguments]:
        native = problem._checked(fields)
        return native, operation.check(native, **options)

    with precision_of(given), operation.lenient():
        if kernels() is not None and (arrays := on_host(given)) is not None:
            return _directly(operation, given, check(*arrays))
        (first, checked), is_mapped = peek(lambda arrays: (arrays, check(*arrays)), given)

        def find(native: Problem, options: Arguments) -> Outcome:
            if is_mapped:  # only the first member has been checked
                check(first[0] | native._fields(), options)
            return operation.find(native, **options)

        batch = _Batch.of(given, checked)
        found = _found(operation, find, batch)
    return _attached(operation, batch, found), jax.tree.map(batch.restored, found)


def _found(operation: Operation, find: Callable[..., Outcome], batch: _Batch) -> Outcome:
    tensors, structure = jax.tree.flatten((batch.problem, batch.arguments))
    outlines = []

    def of_leaves(arrays: list[Any]) -> list[Any]:
        leaves, outline = jax.tree.flatten(find(*jax.tree.unflatten(structure, arrays)))
        outlines.append(outline)
        return leaves

    def report(leaves: Tensors) -> None:
        if operation.on_failure is not None:
            found = jax.tree.unflatten(outlines[0], leaves)
            operation.report(found.status.cpu().numpy(), found.usable.cpu().numpy())

    program = None if _has_kernels(tensors) else (operation, structure)
    leaves = Finder(of_leaves, batch.flat_shape, batch.axes_of(tensors), program, report)(tensors)
    return jax.tree.unflatten(outlines[0], leaves)


def _has_kernels(tensors: Tensors) -> bool:
    return kernels() is not None and tensors[0].is_cpu


def _attached(operation: Operation, batch: _Batch, found: Outcome) -> torch.Tensor:
    """Give the result, with every derivative, in the batch's shape."""
    options = {name: part for name, part in batch.arguments.items() if name != "warm_start"}
    tensors, structure = jax.tree.flatten((found, batch.problem, options))
    axes, settings = batch.axes_of(tensors), (operation, structure, _has_kernels(tensors))
    (result,) = Program(_attach, settings, axes, axes[:1], len(axes), is_known=True).apply(tensors)
    return batch.restored(result)


def _attach(operation: Operation, structure: Any, has_kernels: bool, inputs: Arrays) -> Arrays:
    """Attach the derivatives. `has_kernels` only keeps compiled functions apart."""
    found, problem, options = jax.tree.unflatten(structure, inputs)
    return [operation.attach(found, problem, **options)]


@dataclass(frozen=True)
class _Solved:
    """A call on plain tensors on the host, which has been solved in NumPy's arrays."""

    operation: Operation
    given: tuple[Arguments, Arguments]
    checked: tuple[Problem, Arguments]
    found: Outcome

    def gradient(self, moving: Tensors, cotangent: torch.Tensor) -> torch.Tensor | None:
        """Compute the gradient without JAX, if the operation can for what moves."""
        (problem, arguments), found = self.checked, self.found
        rule = self.operation.gradient(problem)
        if rule is None or len(moving) > 1 or torch.is_grad_enabled():
            return None
        is_plain = self.operation.on_failure != "nan" or found.usable.all()
        if not is_plain or not _moves((self.given[0] | self.given[1])[rule.of]):
            return None
        with precision_of(self.given):
            if (pull := on_host(cotangent)) is None:
                return None
            slope = rule.compute(found, np.asarray(pull), problem, **arguments)
        return torch.from_numpy(slope).sum_to_size(moving[0].shape)

    def gradients(self, moving: Tensors, cotangent: torch.Tensor) -> Tensors:
        """Compute any gradients by the compiled rule, differentiably if autograd is recording."""
        is_recorded = torch.is_grad_enabled()
        with torch.enable_grad(), precision_of(self.given):
            # An alias keeps autograd from following one input on to another that it was made of.
            aliases = [tensor.view_as(tensor) for tensor in moving]
            each = iter(aliases)
            given = jax.tree.map(lambda leaf: next(each) if _moves(leaf) else leaf, self.given)
            batch = _Batch.of(given, self.checked)

            def flat(leaf: np.ndarray) -> torch.Tensor:
                return to_torch(leaf.reshape(batch.flat_shape + leaf.shape[len(batch.shape) :]))

            result = _attached(self.operation, batch, jax.tree.map(flat, self.found))
        return torch.autograd.grad(
            result, aliases, cotangent, create_graph=is_recorded, allow_unused=True
        )


def _moves(leaf: object) -> bool:
    return isinstance(leaf, torch.Tensor) and leaf.requires_grad


def _directly(
    operation: Operation, given: tuple[Arguments, Arguments], checked: tuple[Problem, Arguments]
) -> tuple[torch.Tensor, Outcome]:
    """Solve at once, and leave all else to the backward pass, which most steps keep short."""
    found = jax.tree.map(np.asarray, operation.find(checked[0], **checked[1]))
    operation.report(found.status, found.usable)
    moving = list(filter(_moves, tensors_in(given))) if torch.is_grad_enabled() else []
    solved = _Solved(operation, given, checked, found)
    return _Direct.apply(solved, *moving) if moving else to_torch(found.result), found


class _Direct(torch.autograd.Function):
    """Records a `_Solved`. It has no `setup_context`, which would double the cost of a call."""

    @staticmethod
    def forward(ctx: Any, solved: _Solved, *moving: torch.Tensor) -> torch.Tensor:
        ctx.solved, ctx.count = solved, len(moving)
        # Constants are saved too, so that autograd notices one that is changed in place.
        constants = (each for each in tensors_in(solved.given) if not each.requires_grad)
        ctx.save_for_backward(*moving, *(each for each in constants if not each.is_inference()))
        return to_torch(solved.found.result)

    @staticmethod
    def backward(ctx: Any, cotangent: torch.Tensor) -> Any:
        moving = ctx.saved_tensors[: ctx.count]
        slope = ctx.solved.gradient(moving, cotangent)
        return None, *(ctx.solved.gradients(moving, cotangent) if slope is None else [slope])
