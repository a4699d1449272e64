"""Defines the problems that are made of PyTorch's tensors."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, Self

import numpy as np
import torch

from jaxmwu.problems import design, flows, linear, program
from jaxmwu.problems.base import Problem, rebuilt
from jaxmwu.problems.foreign import Foreign
from jaxmwu.problems.graph import Graph, Nodes
from jaxmwu.problems.inputs import NotFinite, allowing_non_finite, allows_non_finite
from jaxmwu.problems.routing import PathRouting
from jaxmwu.torch.finding import peek
from jaxmwu.torch.tensors import (
    MIN_SHARED_SIZE,
    TensorLike,
    all_as_tensors,
    device_of,
    joined,
    moved,
    outside_compile,
    precision_of,
    tensors_in,
)


class TorchProblem(Foreign):  # the base of problems that are made of PyTorch's tensors
    _kind: ClassVar[Any]
    __slots__ = ("_last",)  # the fields' bytes when they were last checked, and that JAX problem

    @outside_compile
    def __init__(self, **fields: object) -> None:
        vars(self).update(fields)
        try:
            with self._native():
                pass
        except NotFinite as error:
            # A model may have made it, and `on_failure="nan"` asks for no error.
            tensors, is_objective = tensors_in(fields.get(error.name)), error.name in ("c", "cost")
            if not any(is_objective or tensor.requires_grad for tensor in tensors):
                raise

    @contextmanager
    def _native(self) -> Iterator[Problem]:
        """Look at the tensors anew, since an optimiser changes them in place."""
        fields = fields_of(self)
        with precision_of(fields):
            yield peek(self._checked, fields).result

    def _checked(self, arrays: dict[str, Any]) -> Problem:
        """Build the JAX problem from the fields as arrays, unless none has changed."""
        contents = [(name, _content(field)) for name, field in arrays.items()]
        last, native = getattr(self, "_last", (None, None))
        if native is None or contents != last:
            native = self._kind(**arrays)
            native._raise_deferred()
            if not allows_non_finite():
                self._last = contents, native
        return native

    def replace(self, **changes: Any) -> Self:
        """Copy the problem with some of the constructor's arguments replaced, and check it anew."""
        return rebuilt(self, dict(vars(self)), changes)

    def _returned(self, tree: object) -> Any:
        return moved(tree, device_of(vars(self)))

    def __repr__(self) -> str:
        with self._native() as native:
            return f"torch.{native!r}"


def _content(field: object) -> object:
    """Give what compares equal only as long as the field is sure to be unchanged."""
    if type(field) is np.ndarray and field.size < MIN_SHARED_SIZE:
        return field.dtype, field.shape, field.tobytes()
    is_immutable = field is None or isinstance(field, int | float | str | Graph)
    return (type(field), field) if is_immutable else object()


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
    """`jaxmwu.LinearProgram` on tensors."""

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
    """`jaxmwu.MinCostFlow` on tensors."""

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


class MaxFlow(TorchProblem):
    """`jaxmwu.MaxFlow` on tensors, for `solve` and `value`."""

    _kind = flows.MaxFlow

    def __init__(self, graph: Graph, capacity: TensorLike, source: Nodes, sink: Nodes) -> None:
        super().__init__(graph=graph, capacity=capacity, source=source, sink=sink)


class MulticommodityFlow(TorchProblem):
    """`jaxmwu.MulticommodityFlow` on tensors, for `solve` and `value`."""

    _kind = flows.MulticommodityFlow

    def __init__(
        self,
        graph: Graph,
        capacity: TensorLike,
        sources: Nodes,
        sinks: Nodes,
        demand: TensorLike | None = None,
        weight: TensorLike | None = None,
    ) -> None:
        network = {"graph": graph, "capacity": capacity, "sources": sources, "sinks": sinks}
        super().__init__(**network, demand=demand, weight=weight)


class ConcurrentFlow(TorchProblem):
    """`jaxmwu.ConcurrentFlow` on tensors, for `solve` and `value`."""

    _kind = flows.ConcurrentFlow

    def __init__(
        self,
        graph: Graph,
        capacity: TensorLike,
        sources: Nodes,
        sinks: Nodes,
        demand: TensorLike,
        cost: TensorLike | None = None,
        budget: TensorLike | None = None,
    ) -> None:
        network = {"graph": graph, "capacity": capacity, "sources": sources, "sinks": sinks}
        super().__init__(**network, demand=demand, cost=cost, budget=budget)


class NetworkDesign(TorchProblem):
    """`jaxmwu.NetworkDesign` on tensors, for `solve` and `value`.

    A function as `requirement` gets NumPy's or JAX's masks.
    """

    _kind = design.NetworkDesign

    def __init__(
        self,
        graph: Graph,
        cost: TensorLike,
        sources: Nodes | None = None,
        sinks: Nodes | None = None,
        requirement: TensorLike = 1.0,
        upper: TensorLike | None = None,
        built: TensorLike | None = None,
    ) -> None:
        network = {"graph": graph, "cost": cost, "sources": sources, "sinks": sinks}
        super().__init__(**network, requirement=requirement, upper=upper, built=built)


class SpreadingMetric(TorchProblem):
    """`jaxmwu.SpreadingMetric` on tensors, for `solve` and `value`."""

    _kind = design.SpreadingMetric

    def __init__(self, graph: Graph, cost: TensorLike, spread: TensorLike) -> None:
        super().__init__(graph=graph, cost=cost, spread=spread)

    @classmethod
    def linear_arrangement(cls, graph: Graph, cost: TensorLike) -> SpreadingMetric:
        return cls(graph, cost, cls._kind.linear_arrangement(graph, 1.0).spread)

    @classmethod
    def separator(cls, graph: Graph, cost: TensorLike, rho: float) -> SpreadingMetric:
        return cls(graph, cost, cls._kind.separator(graph, 1.0, rho).spread)


@outside_compile
def routing_problem(routing: PathRouting, *given: TensorLike) -> Packing:
    """Build `routing.problem(capacity, demand, weight)` with PyTorch's own operations."""
    given = tuple(map(joined, ("capacity", "demand", "weight"), given))
    with precision_of(given), allowing_non_finite():
        checked = peek(lambda arrays: routing._checked(*arrays), given).result
    tensors = all_as_tensors(given)
    *limits, weight = (
        tensor.expand(like.shape) for tensor, like in zip(tensors, checked, strict=True)
    )
    batch = torch.broadcast_shapes(*(part.shape[:-1] for part in limits))
    b = torch.cat([part.expand(*batch, -1) for part in limits], -1)
    return Packing(routing._matrix, b, weight[..., torch.tensor(routing.pair)])  # type: ignore[arg-type]


def fields_of(problem: object) -> dict[str, Any]:
    if not isinstance(problem, TorchProblem):
        raise ValueError(f"Expected a problem of jaxmwu.torch, but got {type(problem).__name__}.")
    fields = {name: joined(name, field) for name, field in vars(problem).items()}
    if isinstance(fields.get("spread"), torch.Tensor):  # as the JAX problem stores it
        fields["spread"] = fields["spread"].clamp(min=0)
    return fields
