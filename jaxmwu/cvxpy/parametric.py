"""`Parametric`: solves a CVXPY model for a batch of parameter values, or as a layer."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import cvxpy
import jax
import numpy as np
from scipy import sparse

from jaxmwu.cvxpy.compiling import compiled
from jaxmwu.diff.failure import OnFailure
from jaxmwu.diff.layer import layer
from jaxmwu.engine.running import beside
from jaxmwu.front_ends.adapter import DEFAULT_EPS
from jaxmwu.linalg.host import readable
from jaxmwu.papers.options import MethodChoice
from jaxmwu.problems.affine import Affine
from jaxmwu.problems.foreign import for_tensors, has_tensors
from jaxmwu.problems.inputs import (
    allowing_non_finite,
    as_floats,
    check_entries,
    common_batch,
    namespace,
)
from jaxmwu.problems.matrix import SparseMatrix
from jaxmwu.problems.program import LinearProgram
from jaxmwu.problems.solution import Status
from jaxmwu.solving import solve


class Result(NamedTuple):
    """The answers of `Parametric.solve`. Every array has the batch's axes first."""

    values: tuple[Any, ...]  # of each variable
    objective: Any
    status: Any
    duals: tuple[Any, ...]  # of each of the model's constraints, with CVXPY's signs
    bound: Any
    gap: Any
    by_simplex: Any


class Parametric:
    """A CVXPY LP that is compiled once, and then solved for whole batches of parameter values.

    Parameters may enter the costs, the limits and the matrix, by CVXPY's DPP rules. A value has
    its parameter's shape after any batch axes, which broadcast. Values may be NumPy's, JAX's or
    PyTorch's, and results are of the same kind. NumPy's are solved in float64.

    Args:
        parameters: All of the model's, in the order of the values.
        variables: Those to return.
    """

    def __init__(
        self,
        problem: cvxpy.Problem,
        parameters: Sequence[cvxpy.Parameter],
        variables: Sequence[cvxpy.Variable],
    ) -> None:
        if not isinstance(problem, cvxpy.Problem):
            raise ValueError(f"Parametric: expected a cvxpy.Problem, not {type(problem).__name__}.")
        self._parameters = _leaves("parameters", parameters, problem.parameters())
        self._variables = _leaves("variables", variables, problem.variables())
        listed = [parameter.id for parameter in self._parameters]
        for parameter in problem.parameters():
            if (count := listed.count(parameter.id)) != 1:
                raise ValueError(
                    f"Parametric: parameters lists {parameter.name()} {count} times, but must "
                    "list each of the model's once."
                )
        if not self._variables:
            raise ValueError("Parametric: variables is empty.")
        self._constraint_shapes = [constraint.shape for constraint in problem.constraints]
        self._sense = -1 if isinstance(problem.objective, cvxpy.Maximize) else 1
        self._lp = compiled(problem, self._parameters, self._variables)
        cols, count = self._lp.pattern.cols, len(self._lp.pattern.cols)
        entries = np.ones(count), (cols, np.arange(count))
        self._column_sums = Affine(sparse.csr_array(entries, (self._lp.pattern.shape[1], count)))

    def solve(
        self, *values: Any, eps: Any = DEFAULT_EPS, method: MethodChoice = "auto", **options: Any
    ) -> Result:
        """Solve every member, without gradients. Options are those of `jaxmwu.solve`.

        The result has `values`, one array for each variable, and `duals`, one for each constraint.
        Its `objective`, `status`, `bound`, `gap` and `by_simplex` are as in a `Solution`.
        """
        options |= {"eps": eps, "method": method}
        run = partial(self._solve, options)
        if has_tensors(values):
            return for_tensors("finding").without_gradients("Parametric.solve", run, values)
        if _has_jax_arrays(values):
            return beside(run(jax.lax.stop_gradient(values)), values)
        return jax.tree.map(np.asarray, self._solve({"precision": "float64"} | options, values))

    def layer(
        self, *values: Any, temperature: Any = 1e-2, on_failure: OnFailure = "zero", **options: Any
    ) -> Any:
        """Give a tuple of the variables' smoothed values, differentiable in every parameter.

        Options are those of `jaxmwu.layer`. With `return_info`, it gives `(values, LayerInfo)`.
        """
        options |= {"temperature": temperature, "on_failure": on_failure}
        with allowing_non_finite(on_failure == "nan"):
            if has_tensors(values):
                torch = for_tensors()
                found = torch.layer(torch.LinearProgram(**self._fields(values)), **options)
            elif _has_jax_arrays(values):
                found = layer(LinearProgram(**self._fields(values)), **options)
            else:
                with jax.enable_x64(True):
                    found = layer(LinearProgram(**self._fields(values)), **options)
                found = jax.tree.map(np.asarray, found)
        if options.get("return_info"):
            return self._values(found[0]), found[1]
        return self._values(found)

    def _fields(self, values: Sequence[Any]) -> dict[str, Any]:
        if len(values) != len(self._parameters):
            names = ", ".join(parameter.name() for parameter in self._parameters)
            raise ValueError(f"Parametric: got {len(values)} values for the parameters ({names}).")
        if has_tensors(values):
            values = for_tensors("tensors").all_as_tensors(values)
        flat = list(map(_flattened, self._parameters, values))
        axes = [
            (p.name(), tuple(v.shape[:-1])) for p, v in zip(self._parameters, flat, strict=True)
        ]
        common_batch("Parametric", axes)
        fields, pattern = (
            {name: f.at(flat) for name, f in self._lp.fields.items()},
            self._lp.pattern,
        )
        fields["A"] = SparseMatrix(fields["A"], None, pattern, pattern.shape)
        return fields

    def _solve(self, options: dict[str, Any], values: Sequence[Any]) -> Result:
        fields = self._fields(values)
        found = jax.tree.map(readable, solve(lp := LinearProgram(**fields), **options))
        xp = namespace(*jax.tree.leaves((lp, found)))
        cost = xp.where((found.status == Status.INFEASIBLE)[..., None], 0, readable(lp.c))
        terms = readable(fields["A"].data) * found.y[..., self._lp.pattern.rows]
        reduced = (cost - self._column_sums(terms)).astype(found.y.dtype)
        parts = xp.concatenate([found.y, xp.maximum(reduced, 0), xp.minimum(reduced, 0)], -1)
        duals = map(_reshaped, (dual(parts) for dual in self._lp.duals), self._constraint_shapes)
        return Result(
            self._values(found.x), self._sense * found.objective, found.status, tuple(duals),
            self._sense * found.bound, found.gap, found.by_simplex,
        )  # fmt: skip

    def _values(self, x: Any) -> tuple[Any, ...]:
        pairs = zip(self._lp.values, self._variables, strict=True)
        return tuple(_reshaped(select(x), variable.shape) for select, variable in pairs)


def _leaves(name: str, given: Any, known: Sequence[Any]) -> list[Any]:
    if not isinstance(given, list | tuple):
        raise ValueError(f"Parametric: {name} must be a list, not {type(given).__name__}.")
    for place, leaf in enumerate(given):
        if not any(leaf is other for other in known):
            raise ValueError(f"Parametric: {name}[{place}] is {leaf}, none of the model's {name}.")
    return list(given)


def _has_jax_arrays(values: Sequence[Any]) -> bool:
    return any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(values))


def _flattened(parameter: Any, value: Any) -> Any:
    """Check a parameter's value, and flatten the parameter's own axes."""
    name = parameter.name()
    if not has_tensors(value):
        value = as_floats("Parametric", name, value.toarray() if sparse.issparse(value) else value)
        # The model's convexity may rest on the sign.
        check_entries("Parametric", name, value, infinite=True, signed=not parameter.is_nonneg())
    split = value.ndim - parameter.ndim
    if split < 0 or tuple(value.shape[split:]) != parameter.shape:
        raise ValueError(
            f"Parametric: the value of {name} has shape {tuple(value.shape)}, but must end in "
            f"{parameter.shape}. Batch axes go first."
        )
    return value.reshape((*value.shape[:split], parameter.size))


def _reshaped(flat: Any, shape: tuple[int, ...]) -> Any:
    return flat.reshape((*flat.shape[:-1], *shape))
