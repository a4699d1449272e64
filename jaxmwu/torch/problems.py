"""Defines the problems that are made of PyTorch's tensors."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, Self

import jax

from jaxmwu.problems import flows, linear, program
from jaxmwu.problems.base import Problem, rebuilt
from jaxmwu.problems.foreign import Foreign
from jaxmwu.problems.graph import Graph, Nodes
from jaxmwu.torch.finding import peek
from jaxmwu.torch.tensors import (
    TensorLike,
    device_of,
    joined,
    outside_compile,
    precision_of,
    to_torch,
)


class TorchProblem(Foreign):  # the base of problems that are made of PyTorch's tensors
    _kind: ClassVar[Any]

    @outside_compile
    def __init__(self, **fields: object) -> None:
        vars(self).update(fields)
        with self._native():
            pass

    @contextmanager
    def _native(self) -> Iterator[Problem]:
        """Build the JAX problem anew, since an optimiser changes tensors in place."""
        fields = fields_of(self)
        with precision_of(fields):
            yield peek(lambda arrays: self._kind(**arrays), fields).result

    def replace(self, **changes: Any) -> Self:
        """Copy the problem with some of the constructor's arguments replaced, and check it anew."""
        return rebuilt(self, dict(vars(self)), changes)

    def _returned(self, tree: object) -> Any:
        device = device_of(vars(self))
        return jax.tree.map(lambda array: to_torch(array).to(device), tree)

    def __repr__(self) -> str:
        with self._native() as native:
            return f"torch.{native!r}"


class Packing(TorchProblem):
    """`jaxmwu.Packing` on tensors. `A` may be sparse."""

    _kind = linear.Packing

    def __init__(
        self, A: TensorLike, b: TensorLike, c: TensorLike, upper: TensorLike | None = None
    ) -> None:
        super().__init__(A=A, b=b, c=c, upper=upper)


class Covering(TorchProblem):
    """`jaxmwu.Covering` on tensors. `A` may be sparse."""

    _kind = linear.Covering

    def __init__(
        self, A: TensorLike, b: TensorLike, c: TensorLike, upper: TensorLike | None = None
    ) -> None:
        super().__init__(A=A, b=b, c=c, upper=upper)


class Mixed(TorchProblem):
    """`jaxmwu.Mixed` on tensors. The matrices may be sparse."""

    _kind = linear.Mixed

    def __init__(
        self,
        A_pack: TensorLike,
        b_pack: TensorLike,
        A_cover: TensorLike,
        b_cover: TensorLike,
        c: TensorLike | None = None,
        upper: TensorLike | None = None,
        maximize: bool = False,
    ) -> None:
        sides = {"A_pack": A_pack, "b_pack": b_pack, "A_cover": A_cover, "b_cover": b_cover}
        super().__init__(**sides, c=c, upper=upper, maximize=maximize)


class LinearProgram(TorchProblem):
    """`jaxmwu.LinearProgram` on tensors, for `solve`, `value` and the losses."""

    _kind = program.LinearProgram

    def __init__(
        self,
        A: TensorLike,
        row_lower: TensorLike,
        row_upper: TensorLike,
        c: TensorLike,
        lower: TensorLike = 0.0,
        upper: TensorLike = float("inf"),
        maximize: bool = False,
    ) -> None:
        rows = {"A": A, "row_lower": row_lower, "row_upper": row_upper}
        super().__init__(**rows, c=c, lower=lower, upper=upper, maximize=maximize)


class MinCostFlow(TorchProblem):
    """`jaxmwu.MinCostFlow` on tensors, for `solve`, `value` and the losses."""

    _kind = flows.MinCostFlow

    def __init__(
        self,
        graph: Graph,
        capacity: TensorLike,
        sources: Nodes,
        sinks: Nodes,
        demand: TensorLike,
        cost: TensorLike,
    ) -> None:
        super().__init__(
            graph=graph, capacity=capacity, sources=sources, sinks=sinks, demand=demand, cost=cost
        )


def fields_of(problem: object) -> dict[str, Any]:
    if not isinstance(problem, TorchProblem):
        raise ValueError(f"Expected a problem of jaxmwu.torch, but got {type(problem).__name__}.")
    return {name: joined(name, field) for name, field in vars(problem).items()}
