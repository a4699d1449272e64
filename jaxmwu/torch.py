"""Problems, `solve`, the layer and the losses, on PyTorch's tensors.

Arguments are those of the JAX functions of the same names. Data cross by DLPack, without a copy
where both libraries can use the same memory. Any float64 tensor makes a call float64.
"""

from __future__ import annotations

import functools
import os
from collections.abc import Callable
from typing import Any, ClassVar

from jaxmwu.papers.options import MethodChoice
from jaxmwu.problems.base import Problem
from jaxmwu.problems.graph import Graph, Nodes

try:
    import torch
except ImportError as error:
    raise ImportError(
        'jaxmwu.torch needs the extra "torch": pip install "jaxmwu[torch]".'
    ) from error

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxmwu import solving
from jaxmwu.diff import losses
from jaxmwu.diff.layer import layer as jax_layer
from jaxmwu.diff.value import value as jax_value
from jaxmwu.engine.batching import working_dtype
from jaxmwu.linalg.pattern import Pattern
from jaxmwu.problems import flows, linear, program
from jaxmwu.problems.inputs import as_floats, check_entries
from jaxmwu.problems.matrix import SparseMatrix

__all__ = [
    "Covering",
    "LinearProgram",
    "MinCostFlow",
    "Mixed",
    "Packing",
    "layer",
    "regret",
    "solve",
    "spo_plus",
    "value",
]

TensorLike = torch.Tensor | ArrayLike

# JAX reads this when it first uses a GPU, and would otherwise take most of its memory.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def _stored(matrix: Any) -> Any:
    """A sparse tensor as its values on one pattern, which all members then share."""
    if not isinstance(matrix, torch.Tensor) or matrix.layout == torch.strided:
        return matrix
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


def _to_jax(leaf: object) -> Any:
    if not isinstance(leaf, torch.Tensor):
        return leaf
    is_half = leaf.dtype in (torch.float16, torch.bfloat16)
    return jax.dlpack.from_dlpack((leaf.float() if is_half else leaf).detach().contiguous())


def _to_torch(tree: object) -> Any:
    return jax.tree.map(torch.from_dlpack, tree)


def _precision_of(tree: object) -> Any:
    return jax.enable_x64(
        any(getattr(leaf, "dtype", None) is torch.float64 for leaf in jax.tree.leaves(tree))
    )


class _Problem:
    _kind: ClassVar[Any]

    def __init__(self, **fields: object) -> None:
        vars(self).update(fields)
        self._in_jax(_given(self))

    def _in_jax(self, fields: dict[str, Any]) -> Problem:
        """Built anew for each call, since an optimiser changes tensors in place."""
        with _precision_of(fields):
            return self._kind(**jax.tree.map(_to_jax, fields))

    def __repr__(self) -> str:
        return f"torch.{self._in_jax(_given(self))!r}"


class Packing(_Problem):
    """`jaxmwu.Packing` on tensors. `A` may be sparse."""

    _kind = linear.Packing

    def __init__(
        self, A: TensorLike, b: TensorLike, c: TensorLike, upper: TensorLike | None = None
    ) -> None:
        super().__init__(A=A, b=b, c=c, upper=upper)


class Covering(_Problem):
    """`jaxmwu.Covering` on tensors. `A` may be sparse."""

    _kind = linear.Covering

    def __init__(
        self, A: TensorLike, b: TensorLike, c: TensorLike, upper: TensorLike | None = None
    ) -> None:
        super().__init__(A=A, b=b, c=c, upper=upper)


class Mixed(_Problem):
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


class LinearProgram(_Problem):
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


class MinCostFlow(_Problem):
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


def _given(problem: object) -> dict[str, Any]:
    if not isinstance(problem, _Problem):
        raise ValueError(f"Expected a problem of jaxmwu.torch, but got {type(problem).__name__}.")
    return {name: _stored(field) for name, field in vars(problem).items()}


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _with_pull_back(
    function: Any, settings: Any, moving: tuple[str, ...], problem: Any, arguments: Any
) -> Any:
    def of_moving(moved: dict[str, Any]) -> Any:
        fields = {name: part for name, part in moved.items() if name not in arguments}
        changed = {name: moved.get(name, part) for name, part in arguments.items()}
        result = function(problem._with(**fields), **changed, **dict(settings))
        return result if isinstance(result, tuple) else (result, None)

    known = problem._fields() | arguments
    return jax.vjp(of_moving, {name: known[name] for name in moving}, has_aux=True)


_pull = jax.jit(lambda pull_back, cotangent: pull_back(cotangent)[0])


class _Differentiated(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, run: Callable[[], Any], names: tuple[str, ...], *tensors: Any) -> Any:
        result, ctx.pull_back = run()
        ctx.names, ctx.wide = names, result.dtype == np.float64
        ctx.save_for_backward(
            *tensors
        )  # JAX shares their memory, so PyTorch must watch for changes
        return torch.from_dlpack(result)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, cotangent: Any) -> Any:
        with jax.enable_x64(ctx.wide):
            pulled = _pull(ctx.pull_back, _to_jax(cotangent))
        gradients = (torch.from_dlpack(jax.tree.leaves(pulled[name])[0]) for name in ctx.names)
        pairs = zip(gradients, ctx.saved_tensors, strict=True)
        return None, None, *(gradient.sum_to_size(like.shape).to(like) for gradient, like in pairs)


def _call(function: Any, problem: _Problem, arguments: dict[str, Any], **settings: Any) -> Any:
    """`arguments` may change from call to call, and `settings` are compiled in."""
    fields = _given(problem)
    tensors = {
        name: tensor
        for name, field in (fields | arguments).items()
        if isinstance(
            tensor := field.data if isinstance(field, SparseMatrix) else field, torch.Tensor
        )
        and tensor.requires_grad
        and torch.is_grad_enabled()
    }
    with _precision_of((fields, arguments)):
        posed, arguments = problem._in_jax(fields), jax.tree.map(_to_jax, arguments)
        if not tensors:
            return _to_torch(function(posed, **arguments, **settings))
        # Inside the program they would be traced, and so not checked.
        for name in arguments.keys() & {"predicted", "temperature"}:
            arguments[name] = as_floats(function.__name__, name, arguments[name])
            check_entries(function.__name__, name, arguments[name], signed=name == "predicted")
        solving.checked_eps(arguments["eps"], working_dtype(posed))
        extras = []

        def run() -> Any:
            result, pull_back, extra = _with_pull_back(
                function, tuple(settings.items()), tuple(tensors), posed, arguments
            )
            extras.append(extra)
            return result, pull_back

        result = _Differentiated.apply(run, tuple(tensors), *tensors.values())
    return result if extras[0] is None else (result, _to_torch(extras[0]))


def solve(
    problem: Any,
    eps: TensorLike = 1e-3,
    method: MethodChoice = "auto",
    max_steps: TensorLike | None = None,
    warm_start: Any = None,
    **options: Any,
) -> Any:
    """A `Solution` of tensors, without gradients; or a list of them for a list of problems."""
    listed = problem if isinstance(problem, list | tuple) else [problem]
    fields = [_given(member) for member in listed]
    with _precision_of(fields):
        posed = [member._in_jax(given) for member, given in zip(listed, fields, strict=True)]
        eps, max_steps, warm_start = jax.tree.map(_to_jax, (eps, max_steps, warm_start))
        one_or_all: Any = posed if listed is problem else posed[0]
        return _to_torch(solving.solve(one_or_all, eps, method, max_steps, warm_start, **options))


def value(
    problem: _Problem,
    eps: TensorLike = 1e-3,
    method: MethodChoice = "auto",
    max_steps: TensorLike | None = None,
    warm_start: Any = None,
) -> torch.Tensor:
    """The optimal value, `[...]`, with gradients in all the problem's tensors."""
    arguments = {"max_steps": max_steps, "warm_start": warm_start}
    return _call(jax_value, problem, arguments | {"eps": eps}, method=method)


def layer(
    problem: _Problem,
    temperature: TensorLike = 1e-2,
    *,
    eps: TensorLike = 1e-3,
    max_steps: int = 200,
    warm_start: Any = None,
    return_info: bool = False,
) -> Any:
    """A smoothed solution, `[..., cols]`, with gradients in the problem and the temperature."""
    arguments = {"temperature": temperature, "max_steps": max_steps, "warm_start": warm_start}
    return _call(jax_layer, problem, arguments | {"eps": eps}, return_info=return_info)


def spo_plus(
    problem: _Problem,
    predicted: TensorLike,
    *,
    optimum: TensorLike | None = None,
    eps: TensorLike = 1e-3,
) -> torch.Tensor:
    """The SPO+ loss, `[...]`, of the `predicted` objective `[..., cols]`."""
    arguments = {"predicted": predicted, "optimum": optimum}
    return _call(losses.spo_plus, problem, arguments | {"eps": eps})


def regret(
    problem: _Problem,
    predicted: TensorLike,
    *,
    optimum: TensorLike | None = None,
    eps: TensorLike = 1e-3,
) -> torch.Tensor:
    """The true objective lost by deciding on the `predicted` one, `[...]`."""
    arguments = {"predicted": predicted, "optimum": optimum}
    return _call(losses.regret, problem, arguments | {"eps": eps})
