"""Finds and differentiates `layer` and `project` on the central path, for any batch axes."""

from __future__ import annotations

from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxmwu.diff.general import derivative
from jaxmwu.diff.general.barrier import Found, Settings
from jaxmwu.diff.general.solves import KktSolve, PathSolve
from jaxmwu.diff.operation import Arguments, Outcome, objective_of
from jaxmwu.diff.running import run_at
from jaxmwu.engine.batching import as_members, flatten_batch, restore_batch, working_dtype
from jaxmwu.forms.flows.as_general import flow_as_general
from jaxmwu.forms.linear.as_general import as_general
from jaxmwu.linalg.host import readable
from jaxmwu.problems.base import Problem
from jaxmwu.problems.flows import MinCostFlow
from jaxmwu.problems.inputs import batch_to_solve, namespace
from jaxmwu.problems.linear import LinearProblem
from jaxmwu.problems.program import LinearProgram
from jaxmwu.solving import place_for


def decided_in(problem: Any) -> int:
    """Count the entries of a decision: a flow's edges, or an LP's columns."""
    return problem._answer_shapes()[0][-1]


def _as_general(problem: Any, shape: tuple[int, ...], dtype: np.dtype | None) -> LinearProgram:
    flat = flatten_batch(problem, shape, dtype)
    if isinstance(flat, LinearProblem):
        # A point has no masks, so it is set aside while the rows are joined.
        zeros = namespace(flat.c).zeros_like(flat.c[:1])
        return as_general(flat._with(c=zeros), flat.c.dtype).general._with(c=flat.c)
    return flow_as_general(flat) if isinstance(flat, MinCostFlow) else flat


def _with_point(problem: Problem, point: Array) -> Problem:
    return problem._with(**{objective_of(problem): readable(point)})


def _find(problem: Problem, warns: str | None, work: PathSolve, **options: Any) -> Outcome:
    shape = batch_to_solve("layer", problem._batch_axes(**options))
    place, dtype = place_for([problem], "auto", options, "auto", None), working_dtype(problem)
    kinds: Arguments = {"temperature": dtype, "eps": dtype, "max_steps": np.int32}
    settings = Settings(*(as_members(options[name], 0, shape, kinds[name]) for name in kinds))
    # The kernels read either precision, and the tensor code widens it.
    found = run_at(place, work, (_as_general(problem, shape, None), settings), warns)
    found = restore_batch(found, shape)
    return Outcome(found.point.x[..., : decided_in(problem)], found.status, found.usable, found)


def _flat(outcome: Outcome) -> Found:
    axes = outcome.status.ndim
    if axes == 1:
        return outcome.details
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[axes:]), outcome.details)


def find_smoothed(problem: Problem, warns: str | None, **options: Any) -> Outcome:
    return _find(problem, warns, PathSolve(), **options)


def find_projected(problem: Problem, warns: str | None, point: Array) -> Outcome:
    # A projection reads no setting, but its members are those of the objective too.
    unused = dict.fromkeys(Settings._fields, np.ones(problem.batch_shape))
    return _find(_with_point(problem, point), warns, PathSolve(decided_in(problem)), **unused)


@partial(jax.jit, static_argnums=0)
def attach_smoothed(on_kernels: bool, outcome: Outcome, problem: Any, temperature: Array) -> Array:
    shape, dtype = outcome.status.shape, outcome.result.dtype
    lp, temperature = _as_general(problem, shape, dtype), as_members(temperature, 0, shape, dtype)
    x = derivative.smoothed(on_kernels, _flat(outcome), lp, temperature)
    return restore_batch(x[:, : decided_in(problem)], shape)


@partial(jax.jit, static_argnums=0)
def attach_projected(on_kernels: bool, outcome: Outcome, problem: Any, point: Array) -> Array:
    shape, decided = outcome.status.shape, decided_in(problem)
    lp = _as_general(_with_point(problem, point), shape, outcome.result.dtype)
    x = derivative.projected(on_kernels, _flat(outcome), lp, decided)
    return restore_batch(x[:, :decided], shape)


def _response(outcome: Outcome, cotangent: np.ndarray, problem: Any) -> tuple[Any, Any]:
    """Solve on the kernels for how `x` yields to the cotangent as a force. Also gives the LP."""
    lp, point = _as_general(problem, outcome.status.shape, None), _flat(outcome).point
    force = np.zeros_like(point.x)
    force[:, : cotangent.shape[-1]] = cotangent.reshape(len(force), -1)
    system: Any = lp.A, point.weight, force, np.zeros_like(point.y)
    return KktSolve().on_host(system)[0], lp


def gradient_in_costs(
    outcome: Outcome, cotangent: np.ndarray, problem: Any, temperature: Array, **_: Array
) -> np.ndarray:
    (response, lp), found = _response(outcome, cotangent, problem), _flat(outcome)
    scale, decided = found.cost_scale[:, None], cotangent.shape[-1]
    unit = as_members(temperature, 0, outcome.status.shape, scale.dtype)[:, None] * scale
    with np.errstate(all="ignore"):  # in masks and failed members
        along = np.where(found.masked, 0, response * lp.c).sum(1, keepdims=True)
        slope = (response - along * found.cost_scale_slope / scale) / unit
    slope = np.where(found.usable[:, None], slope if lp.maximize else -slope, 0)
    return slope[:, :decided].reshape(cotangent.shape)


def gradient_in_point(
    outcome: Outcome, cotangent: np.ndarray, problem: Any, point: Array
) -> np.ndarray:
    response = _response(outcome, cotangent, _with_point(problem, point))[0]
    return response[:, : cotangent.shape[-1]].reshape(cotangent.shape)
