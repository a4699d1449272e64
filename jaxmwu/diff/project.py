"""`project`: checks its arguments, and finds the nearest feasible point differentiably."""

from __future__ import annotations

from typing import Any

from jax import Array
from numpy.typing import ArrayLike

from jaxmwu.diff.failure import OnFailure
from jaxmwu.diff.general import operations as general
from jaxmwu.diff.layer import Decision
from jaxmwu.diff.operation import Arguments, Gradient, Operation, Outcome
from jaxmwu.kernels.loading import kernels
from jaxmwu.problems.inputs import as_vector, batch_to_solve


def project(problem: Decision, point: ArrayLike, *, on_failure: OnFailure = "zero") -> Array:
    """The feasible `x[..., cols]` that is nearest to `point`, by the Euclidean distance.

    It is differentiable in the point and in the constraints, in both modes and twice. The objective
    is ignored, and so are its masks. For a `MinCostFlow`, both are loads, `[..., edges]`.

    Args:
        on_failure: As for `layer`.

    Examples:
        >>> simplex = LinearProgram([[1.0, 1.0, 1.0]], 1.0, 1.0, c=0.0)
        >>> [round(x, 3) for x in project(simplex, [1.0, 0.5, -2.0]).tolist()]
        [0.75, 0.25, 0.0]
    """
    return PROJECT.failing_by(on_failure).result(problem, point=point)[0]


def _checked(problem: Any, point: Any) -> Arguments:
    if not isinstance(problem, Decision):
        raise ValueError(
            "project: expected a LinearProgram, a Packing, a Covering, a Mixed or a MinCostFlow, "
            f"but got {type(problem).__name__}."
        )
    cols = general.decided_in(problem)
    point = as_vector("project", "point", point, cols, "variable", signed=True)
    batch_to_solve("project", [*problem._batch_axes(), ("point", point.shape[:-1])])
    return {"point": point}


def _attach(found: Outcome, problem: Any, point: Array) -> Array:
    return general.attach_projected(kernels() is not None, found, problem, point)


_GRADIENT = Gradient("point", general.gradient_in_point)
PROJECT = Operation("project", _checked, general.find_projected, _attach, lambda _: _GRADIENT)
