"""Provides problems, `solve`, the layer and the losses on PyTorch's tensors.

Arguments are those of the JAX functions of the same names. Data cross by DLPack, without a copy
where both libraries can use the same memory. Any float64 tensor makes a call float64.
"""

from __future__ import annotations

import os
from typing import Any

try:
    import torch
except ImportError as error:
    raise ImportError(
        'jaxmwu.torch needs the extra "torch": pip install "jaxmwu[torch]".'
    ) from error

from jaxmwu import solving
from jaxmwu.diff.failure import OnFailure
from jaxmwu.diff.layer import LAYER, LayerInfo
from jaxmwu.diff.losses import FENCHEL_YOUNG, REGRET, SPO_PLUS, checked_noise
from jaxmwu.diff.project import PROJECT
from jaxmwu.diff.value import value_by
from jaxmwu.papers.options import MethodChoice
from jaxmwu.problems.routing import PathRouting
from jaxmwu.torch.calls import call
from jaxmwu.torch.finding import peek, without_gradients
from jaxmwu.torch.problems import (
    ConcurrentFlow,
    Covering,
    LinearProgram,
    MaxFlow,
    MinCostFlow,
    Mixed,
    MulticommodityFlow,
    NetworkDesign,
    Packing,
    SpreadingMetric,
    TorchProblem,
    fields_of,
)
from jaxmwu.torch.tensors import (
    TensorLike,
    all_as_tensors,
    joined,
    moved,
    outside_compile,
    precision_of,
)
from jaxmwu.torch.tensors import to_jax as _to_jax  # noqa: F401

__all__ = [
    "ConcurrentFlow",
    "Covering",
    "LinearProgram",
    "MaxFlow",
    "MinCostFlow",
    "Mixed",
    "MulticommodityFlow",
    "NetworkDesign",
    "Packing",
    "PathRouting",
    "SpreadingMetric",
    "fenchel_young",
    "layer",
    "project",
    "regret",
    "solve",
    "spo_plus",
    "value",
]

# JAX reads this when it first uses a GPU, and would otherwise take most of its memory.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


@outside_compile
def solve(
    problem: Any,
    eps: TensorLike = 1e-3,
    method: MethodChoice = "auto",
    max_steps: TensorLike | None = None,
    warm_start: Any = None,
    **options: Any,
) -> Any:
    """Solve to a `Solution` of tensors without gradients; or to a list, for a list of problems."""
    listed = problem if isinstance(problem, list | tuple) else [problem]
    fields = [fields_of(member) for member in listed]
    criteria = {"eps": joined("eps", eps), "max_steps": joined("max_steps", max_steps)}

    def solve_all(arrays: Any) -> Any:
        native = [member._checked(given) for member, given in zip(listed, arrays[0], strict=True)]
        one_or_all: Any = native if listed is problem else native[0]
        return solving.solve(one_or_all, method=method, **arrays[1], **options)

    given = fields, criteria | {"warm_start": warm_start}
    if not peek(lambda _: None, given).is_mapped:
        return without_gradients("solve", solve_all, given)
    if listed is problem:
        raise ValueError("solve: under torch.func.vmap, pass one problem and not a list.")
    objective, found = call(value_by(method, **options), problem, **given[1])
    return moved(found.details, objective.device)


@outside_compile
def value(
    problem: TorchProblem,
    eps: TensorLike = 1e-3,
    method: MethodChoice = "auto",
    max_steps: TensorLike | None = None,
    warm_start: Any = None,
) -> torch.Tensor:
    """The optimal value, `[...]`, with gradients in all the problem's tensors."""
    return call(value_by(method), problem, eps=eps, max_steps=max_steps, warm_start=warm_start)[0]


@outside_compile
def layer(
    problem: TorchProblem,
    temperature: TensorLike = 1e-2,
    *,
    eps: TensorLike = 1e-3,
    max_steps: int = 200,
    warm_start: Any = None,
    return_info: bool = False,
    on_failure: OnFailure = "zero",
) -> Any:
    """A smoothed solution, `[..., cols]`, with gradients in the problem and the temperature."""
    arguments = {"temperature": temperature, "max_steps": max_steps, "warm_start": warm_start}
    x, found = call(LAYER.failing_by(on_failure), problem, eps=eps, **arguments)
    return (x, moved(LayerInfo.of(found), x.device)) if return_info else x


@outside_compile
def project(
    problem: TorchProblem, point: TensorLike, *, on_failure: OnFailure = "zero"
) -> torch.Tensor:
    """The nearest feasible point, `[..., cols]`, with gradients in `point` and the constraints."""
    return call(PROJECT.failing_by(on_failure), problem, point=point)[0]


@outside_compile
def spo_plus(
    problem: TorchProblem,
    predicted: TensorLike,
    *,
    optimum: TensorLike | None = None,
    eps: TensorLike = 1e-3,
    on_failure: OnFailure = "zero",
) -> torch.Tensor:
    """The SPO+ loss, `[...]`, of the `predicted` objective `[..., cols]`."""
    operation = SPO_PLUS.failing_by(on_failure)
    return call(operation, problem, predicted=predicted, optimum=optimum, eps=eps)[0]


@outside_compile
def regret(
    problem: TorchProblem,
    predicted: TensorLike,
    *,
    optimum: TensorLike | None = None,
    eps: TensorLike = 1e-3,
    on_failure: OnFailure = "zero",
) -> torch.Tensor:
    """The true objective lost by deciding on the `predicted` one, `[...]`."""
    operation = REGRET.failing_by(on_failure)
    return call(operation, problem, predicted=predicted, optimum=optimum, eps=eps)[0]


@outside_compile
def fenchel_young(
    problem: TorchProblem,
    predicted: TensorLike,
    generator: torch.Generator | None = None,
    sigma: TensorLike = 1.0,
    samples: int = 10,
    *,
    optimum: TensorLike | None = None,
    eps: TensorLike = 1e-3,
    on_failure: OnFailure = "zero",
) -> torch.Tensor:
    """The perturbed Fenchel-Young loss, `[...]`. The noise is from `generator`, or the default."""
    if not isinstance(generator, torch.Generator | None):
        raise ValueError("fenchel_young: generator must be a torch.Generator or None.")
    operation = FENCHEL_YOUNG.failing_by(on_failure)
    named = {"predicted": predicted, "sigma": sigma, "optimum": optimum, "eps": eps}
    given = fields_of(problem), {name: joined(name, part) for name, part in named.items()}

    def check(arrays: Any) -> Any:
        return checked_noise(problem._checked(arrays[0]), samples=samples, **arrays[1])

    with precision_of(given), operation.lenient():
        shape = peek(check, given).result[2]
    mean, spread = all_as_tensors([predicted, sigma], beside=given)
    device, dtype = mean.device, mean.dtype
    source = device if generator is None else generator.device
    noise = torch.randn(shape, generator=generator, dtype=dtype, device=source).to(device)
    scores = mean + spread[..., None] * noise
    return call(operation, problem, predicted=scores, optimum=optimum, eps=eps)[0].mean(0)
