"""`layer`: checks its arguments, and solves the smoothed LP differentiably."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxmwu.diff.failure import OnFailure
from jaxmwu.diff.general import operations as general
from jaxmwu.diff.operation import Arguments, Gradient, Operation, Outcome, objective_of
from jaxmwu.diff.positive import operations as positive
from jaxmwu.diff.positive.forward import Found
from jaxmwu.engine.batching import working_dtype
from jaxmwu.engine.running import beside
from jaxmwu.kernels.loading import kernels
from jaxmwu.linalg.host import readable
from jaxmwu.problems.flows import MinCostFlow
from jaxmwu.problems.inputs import as_floats, batch_to_solve, check_entries, is_traced
from jaxmwu.problems.linear import LinearProblem
from jaxmwu.problems.program import LinearProgram
from jaxmwu.problems.solution import Status
from jaxmwu.solving import checked_eps, checked_max_steps

Decision = LinearProblem | LinearProgram | MinCostFlow


class LayerInfo(NamedTuple):
    """Diagnostics of `layer` for each member. Pass it back as `warm_start`."""

    status: Array
    steps: Array
    multipliers: Array  # of the rows, in the smoothed problem's own units

    @property
    def solved(self) -> Array:
        return self.status == int(Status.SOLVED)

    @classmethod
    def of(cls, outcome: Outcome) -> LayerInfo:
        found = outcome.details
        duals = found.multipliers if isinstance(found, Found) else found.point.y
        return cls(found.status, found.steps, duals)


def layer(
    problem: Decision,
    temperature: ArrayLike = 1e-2,
    *,
    eps: ArrayLike = 1e-3,
    max_steps: int = 200,
    warm_start: LayerInfo | None = None,
    return_info: bool = False,
    on_failure: OnFailure = "zero",
) -> Any:
    """A feasible, smoothed `x[..., cols]`, differentiable in all data, in both modes and twice.

    For a `MinCostFlow` it is the load, `[..., edges]`. As the temperature falls, the objective
    tends to the optimum; the layer's page of the manual gives the bound. A huge or infinite cost
    masks its variable, which gets zero and changes nothing else. An unbounded member still gets a
    finite, feasible point.

    Args:
        temperature: Relative to the typical effect of one variable on the objective, so it has no
            unit.
        eps: By how much a `Mixed` problem's packing rows may be exceeded. For a `LinearProgram` or
            a flow, by how much rows may conflict before the member is infeasible.
        max_steps: Newton steps.
        warm_start: Speeds up a `Packing`, a `Covering` or a `Mixed`. Other problems ignore it.
        return_info: Whether to return `(x, LayerInfo)`.
        on_failure: For an infeasible or invalid member. "zero" gives zeros and no gradient, with a
            warning. "nan" gives NaN in both, also for scores that are not finite. "raise" raises a
            `ValueError`.
    """
    x, found = LAYER.failing_by(on_failure).result(
        problem, temperature=temperature, eps=eps, max_steps=max_steps, warm_start=warm_start
    )
    return (x, beside(LayerInfo.of(found), x)) if return_info else x


def require_objective(name: str, problem: object) -> Any:
    """Give the objective of a problem that makes one decision, or raise an error."""
    if not isinstance(problem, Decision) or getattr(problem, objective_of(problem)) is None:
        raise ValueError(
            f"{name}: expected a Packing, a Covering, a Mixed with an objective c, a LinearProgram "
            "or a MinCostFlow. PathRouting turns other flows into a Packing."
        )
    return getattr(problem, objective_of(problem))


def _checked(
    problem: Any, temperature: Any, eps: Any, max_steps: Any, warm_start: Any
) -> Arguments:
    require_objective("layer", problem)
    temperature = as_floats("layer", "temperature", temperature)
    check_entries("layer", "temperature", temperature)
    arguments = {
        "temperature": temperature,
        "eps": checked_eps(eps, working_dtype(problem)),
        "max_steps": checked_max_steps(max_steps),
    }
    batch_shape = batch_to_solve("layer", problem._batch_axes(**arguments))
    if not is_traced(temperature) and readable(temperature).astype(np.float32).min() == 0:
        raise ValueError("layer: temperature must be positive. `solve` gives the exact solution.")
    if warm_start is not None:
        rows, given = problem._answer_shapes()[1], getattr(warm_start, "multipliers", np.zeros(()))
        if not isinstance(problem, LinearProblem) and isinstance(warm_start, LayerInfo):
            warm_start = None
        elif given.shape not in (rows, (*batch_shape, *rows)):
            raise ValueError("layer: warm_start must be the LayerInfo of a problem of this shape.")
    return arguments | {"warm_start": warm_start}


def _find(problem: Any, warns: str | None, warm_start: Any, **arguments: Array) -> Outcome:
    if isinstance(problem, LinearProblem):
        return positive.find(problem, warns, warm_start and warm_start.multipliers, **arguments)
    return general.find_smoothed(problem, warns, **arguments)


def _attach(found: Outcome, problem: Any, **arguments: Array) -> Array:
    if isinstance(problem, LinearProblem):
        return positive.attach(kernels() is not None, found, problem, arguments)
    return general.attach_smoothed(kernels() is not None, found, problem, arguments["temperature"])


def _gradient(problem: Any) -> Gradient | None:
    if isinstance(problem, LinearProblem):
        return None
    return Gradient(objective_of(problem), general.gradient_in_costs)


LAYER = Operation("layer", _checked, _find, _attach, _gradient)
