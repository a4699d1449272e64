"""The entry point `layer`, and its derivative."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmwu.diff.newton import minimise
from jaxmwu.diff.smoothed import (
    BARRIER_SHARE,
    Columns,
    Smoothed,
    conjugate_gradients,
    response,
    shape_of,
    smoothed,
)
from jaxmwu.engine.batching import (
    as_members,
    count_members,
    differ_in_structure,
    flatten_batch,
    fold_vmap,
    one_at_a_time,
    restore_batch,
    sanitized,
    working_dtype,
)
from jaxmwu.engine.certificate import verdict_where
from jaxmwu.forms.linear.form import LinearForm
from jaxmwu.forms.linear.repair import scale_to_fit, top_up
from jaxmwu.linalg.lanes import divide, lanes_first, lanes_last, largest, total
from jaxmwu.linalg.sizes import Fit
from jaxmwu.problems.inputs import as_floats, check_entries, is_traced
from jaxmwu.problems.linear import LinearProblem, Mixed
from jaxmwu.problems.matrix import SparseMatrix
from jaxmwu.problems.solution import Status
from jaxmwu.solving import checked_eps

_ADJOINT_STEPS = 2000


class LayerInfo(NamedTuple):
    """For each member. Pass it back as `warm_start`."""

    status: Array
    steps: Array
    multipliers: Array  # of the rows, without units

    @property
    def solved(self) -> Array:
        return self.status == int(Status.SOLVED)


class _Settings(NamedTuple):
    temperature: Array
    eps: Array
    max_steps: Array
    start: Array | None


def layer(
    problem: LinearProblem,
    temperature: Any = 1e-2,
    *,
    eps: Any = 1e-3,
    max_steps: int = 200,
    warm_start: LayerInfo | None = None,
    return_info: bool = False,
) -> Any:
    """A feasible, smoothed solution `x`, differentiable in reverse mode in all the data.

    `c` may have any sign. As the temperature falls, the objective tends to the optimum; the
    layer's page of the manual gives the bound. An infeasible or invalid member gets zeros and no
    gradient; an unbounded one still gets a finite, feasible point.

    Args:
        temperature: Relative to the typical size of `c[j] x[j]`, so it has no unit.
        eps: By how much a `Mixed` problem's packing rows may be exceeded.
        max_steps: Newton steps.
        return_info: Whether to return `(x, LayerInfo)`.
    """
    if not isinstance(problem, LinearProblem) or problem.c is None:
        raise ValueError(
            "layer: expected a Packing, a Covering, or a Mixed with an objective c. "
            "PathRouting turns a network into a Packing."
        )
    dtype = working_dtype(problem)
    temperature = as_floats("layer", "temperature", temperature)
    check_entries("layer", "temperature", temperature)
    if not is_traced(temperature) and np.min(temperature) == 0:
        raise ValueError("layer: temperature must be positive. `solve` gives the exact solution.")
    eps = checked_eps(eps, dtype)
    batch_shape = np.broadcast_shapes(problem.batch_shape, temperature.shape, eps.shape)
    if math.prod(batch_shape) == 0:
        raise ValueError(f"layer: the batch is empty; its shape is {batch_shape}.")
    start = None
    if warm_start is not None:
        rows, given = problem._answer_shapes()[1], getattr(warm_start, "multipliers", np.zeros(()))
        if given.shape not in (rows, (*batch_shape, *rows)):
            raise ValueError("layer: warm_start must be the LayerInfo of a problem of this shape.")
        start = as_members(given, 1, batch_shape, dtype)
    settings = _Settings(
        as_members(temperature, 0, batch_shape, dtype),
        as_members(eps, 0, batch_shape, dtype),
        jnp.asarray(max_steps, jnp.int32).reshape(1),
        start,
    )
    flat = flatten_batch(problem, batch_shape, dtype)
    tables = LinearForm(flat, Fit.TRACE).blueprint()
    x, info = restore_batch(_compiled(tables, flat, settings), batch_shape)
    return (x, info) if return_info else x


def _lanes(
    tables: Any, problem: LinearProblem, settings: _Settings
) -> tuple[Smoothed, Array, Array]:
    """The smoothed problem, its temperature in every lane, and which members are valid."""
    fields = LinearForm(lax.optimization_barrier(problem), Fit.TRACE).fields
    data = {name: field.values for name, field in fields.items()}
    data, valid = sanitized(data, ("capacity", "upper"), signed=("c",))
    gain = lanes_last(data["c"]) * (1 if problem.maximize else -1)
    valid &= jnp.broadcast_to(settings.temperature > 0, (count_members((problem, settings)),))
    built = smoothed(
        tables.pack and tables.pack.operator(data),
        lanes_last(data["capacity"]) * _leeway(problem, settings) if tables.pack else gain[:0],
        tables.cover and tables.cover.operator(data),
        lanes_last(data["demand"]) if tables.cover else gain[:0],
        gain,
        lanes_last(data["upper"]) if "upper" in data else jnp.full_like(gain[:, :1], jnp.inf),
    )
    return built, jnp.where(valid, settings.temperature, 1), valid


def _leeway(problem: LinearProblem, settings: _Settings) -> Array | float:
    """Equality rows leave a barrier no room, so a mixed LP uses half of its tolerance."""
    return 1 + settings.eps / 2 if isinstance(problem, Mixed) else 1.0


def _forward(tables: Any, members: tuple[LinearProblem, _Settings]) -> tuple[Array, LayerInfo]:
    problem, settings = members
    lp, temperature, valid = _lanes(tables, problem, settings)
    start = None if settings.start is None else jnp.nan_to_num(lanes_last(settings.start), posinf=0)
    found = minimise(lp, temperature, start, jnp.where(valid, settings.max_steps, 0))

    # At convergence the rows have slack, and this changes nothing.
    x, split, fits = jnp.clip(found.x, 0, lp.columns.upper), lp.pack_rows, jnp.array(True)
    if lp.cover is not None:
        upper = jnp.where(lp.live, lp.columns.upper, 0)
        x = top_up(lp.cover, lp.b[split:], x, 1e-4 * lp.shape.size, upper)
    if lp.pack is not None:
        load = lp.pack.careful_matvec(x) * lp.row_weight[:split]
        if lp.cover is None:
            x = jnp.minimum(x, scale_to_fit(lp.pack, load, x))
        else:
            fits = largest(load) <= 1 + settings.eps / 3
    status = verdict_where(found.converged & fits, Status.SOLVED)
    status = verdict_where(lp.endless, Status.UNBOUNDED, status)
    status = verdict_where(
        ~valid, Status.INVALID, verdict_where(found.infeasible, Status.INFEASIBLE, status)
    )
    usable = valid & ~found.infeasible
    multipliers = jnp.where(usable, found.y * lp.b / lp.shape.unit, 0)
    result = jnp.where(usable, x, 0), LayerInfo(status, found.steps, multipliers)
    return jax.tree.map(lanes_first, result)


class _Adjoint(NamedTuple):
    """Gradients. That of `A` is `sum(rows[k] cols[k]') + A * (rows[3] cols[3]')`, k < 3."""

    b: Array
    gain: Array
    upper: Array
    temperature: Array
    rows: tuple[Array, ...]
    cols: tuple[Array, ...]


def _backward(tables: Any, members: tuple[LinearProblem, _Settings, LayerInfo, Array]) -> _Adjoint:
    """Implicit differentiation of the rows' equations, by one linear solve."""
    problem, settings, info, pull = members
    lp, temperature, _ = _lanes(tables, problem, settings)
    usable = (info.status != int(Status.INFEASIBLE)) & (info.status != int(Status.INVALID))
    weight = lp.row_weight
    y = lanes_last(info.multipliers) * weight * lp.shape.unit
    pull = jnp.where(usable, lanes_last(pull), 0)
    temperature = jnp.broadcast_to(temperature, pull.shape[1:])

    def outputs(columns: Columns, price: Array, heat: Array) -> tuple[Any, Any]:
        shape = shape_of(columns, lp.live)
        x, slope = response(shape, columns.gain - price, heat)
        return (x, BARRIER_SHARE * heat * shape.unit), slope

    columns, price = jax.tree.map(
        lambda part: jnp.broadcast_to(part, pull.shape), (lp.columns, lp.price(y))
    )
    values, pull_back, slope = jax.vjp(outputs, columns, price, temperature, has_aux=True)
    x, barrier = values
    target = jnp.where(lp.b > 0, -lp.sign * lp.matrix.matvec(slope * pull), 0)
    tolerance = 1e-4 if y.dtype == jnp.float32 else 1e-10
    diagonal = divide(divide(barrier, y), y)
    adjoint = conjugate_gradients(lp, slope, diagonal, target, tolerance, _ADJOINT_STEPS)
    on_columns, on_price, on_heat = pull_back((pull + lp.price(adjoint), total(divide(adjoint, y))))
    on_weight = lp.matrix.matvec(on_columns.sum_a) + 2 * weight * lp.squares.matvec(
        on_columns.sum_a2
    )
    on_b = -lp.sign * adjoint - weight * (weight * on_weight)
    on_b *= jnp.where(lp.sign > 0, _leeway(problem, settings), 1)
    rows = lp.sign * adjoint, lp.sign * y, weight, 2 * weight**2
    cols = x, on_price, on_columns.sum_a, on_columns.sum_a2
    result = _Adjoint(on_b, on_columns.gain, on_columns.upper, on_heat, rows, cols)
    return jax.tree.map(lambda part: lanes_first(jnp.where(usable, part, 0)), result)


def _folded(function: Any, tables: Any, members: Any) -> Any:
    def on_members(tables: Any, members: Any) -> Any:
        if not differ_in_structure(members[0]):
            return function(tables, members)
        return one_at_a_time(partial(function, tables), members)

    return fold_vmap(on_members)(tables, members)


@jax.custom_vjp
def _solved(tables: Any, problem: LinearProblem, settings: _Settings) -> tuple[Array, LayerInfo]:
    return _folded(_forward, tables, (problem, settings))


def _solved_forward(tables: Any, problem: LinearProblem, settings: _Settings) -> tuple[Any, Any]:
    x, info = _solved(tables, problem, settings)
    return (x, info), (tables, problem, settings, info)


def _solved_backward(saved: Any, pulls: Any) -> tuple[None, LinearProblem, _Settings]:
    tables, problem, settings, info = saved
    adjoint = _folded(_backward, tables, (problem, settings, info, pulls[0]))

    def like(field: Array, gradient: Array) -> Array:
        return gradient.sum(0, keepdims=True) if len(field) == 1 else gradient

    fields = {"c": like(problem.c, adjoint.gain * (1 if problem.maximize else -1))}
    if problem.upper is not None:
        fields["upper"] = like(problem.upper, adjoint.upper)
    first = 0
    for matrix_name, side_name in (("A", "b"), ("A_pack", "b_pack"), ("A_cover", "b_cover")):
        if matrix_name in problem._numeric:
            matrix = getattr(problem, matrix_name)
            own = slice(first, first := first + matrix.shape[-2])
            fields[side_name] = like(getattr(problem, side_name), adjoint.b[:, own])
            rows = [part[:, own] for part in adjoint.rows]
            fields[matrix_name] = _matrix_gradient(matrix, rows, list(adjoint.cols))
    heat = like(settings.temperature, adjoint.temperature)
    return (
        None,
        problem._with(**fields),
        jax.tree.map(lambda _: None, settings)._replace(temperature=heat),
    )


def _matrix_gradient(matrix: Any, rows: list[Array], cols: list[Array]) -> Any:
    """Outside the solver's code, so that XLA drops it when the matrix is a constant."""
    sparse = isinstance(matrix, SparseMatrix)
    values = matrix.data if sparse else matrix

    def outer(left: Array, right: Array) -> Array:
        if not sparse:
            axes = "bi,bj->ij" if len(values) == 1 else "bi,bj->bij"
            return jnp.einsum(axes, left, right, precision=lax.Precision.HIGHEST)
        places = matrix.indices.reshape(-1, values.shape[1], 2)
        left, right = (
            jnp.take_along_axis(part, places[..., axis], 1, mode="fill", fill_value=0)
            for axis, part in enumerate((left, right))
        )
        return (left * right).sum(0) if len(values) == 1 else left * right

    *plain, squared = map(outer, rows, cols)
    gradient = sum(plain) + jnp.where(jnp.isfinite(values), values, 0) * squared
    if not sparse:
        return gradient
    places = None if matrix.places is None else np.zeros(matrix.places.shape, jax.dtypes.float0)
    return replace(matrix, data=gradient, places=places)


_solved.defvjp(_solved_forward, _solved_backward)
_compiled = jax.jit(_solved)
