"""Defines losses for predict-then-optimise. The problem's `c`, or `cost`, is the true objective."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from numpy.typing import ArrayLike

from jaxmwu.diff.operation import Arguments, Operation, moving_fields
from jaxmwu.engine.batching import working_dtype
from jaxmwu.linalg.host import readable
from jaxmwu.problems.flows import MinCostFlow
from jaxmwu.problems.inputs import (
    as_vector,
    batch_to_solve,
    is_mask,
    is_traced,
    mask_for,
    namespace,
)
from jaxmwu.problems.linear import LinearProblem
from jaxmwu.problems.program import LinearProgram
from jaxmwu.problems.solution import Status
from jaxmwu.solving import checked_eps, solve

Decision = LinearProblem | LinearProgram | MinCostFlow


def regret(
    problem: Decision,
    predicted: ArrayLike,
    *,
    optimum: ArrayLike | None = None,
    eps: ArrayLike = 1e-3,
) -> Array:
    """The true objective `[...]` that is lost by deciding on the `predicted` one, `[..., cols]`.

    Its gradient in `predicted` is zero, with a warning; train with `spo_plus` or `layer`. It
    has none in the constraints: asking for one warns, or raises an error if nothing else is asked
    for. An entry that is infinite in the truth or in `predicted` is masked in both.

    `optimum` is the `x` of the true problem, or a flow's `load`, if known. Both solves are within
    `eps`, so a perfect prediction may give a slightly negative figure.
    """
    return REGRET.result(problem, predicted=predicted, optimum=optimum, eps=eps)[0]


def spo_plus(
    problem: Decision,
    predicted: ArrayLike,
    *,
    optimum: ArrayLike | None = None,
    eps: ArrayLike = 1e-3,
) -> Array:
    """Elmachtoub and Grigas's convex upper bound `[...]` on the `regret`, with its arguments.

    It solves the LP for `2 predicted - c`, of any sign. A member that then has no optimum,
    such as a `Covering` without `upper`, has an infinite loss and adds nothing to any gradient.
    """
    return SPO_PLUS.result(problem, predicted=predicted, optimum=optimum, eps=eps)[0]


class _Decided(NamedTuple):  # a loss, and the decisions behind it
    loss: Array
    best: Array  # for the truth
    chosen: Array
    usable: Array


def _objective_of(problem: object) -> str:
    return "cost" if isinstance(problem, MinCostFlow) else "c"


def _checked(name: str, problem: Any, predicted: Any, optimum: Any, eps: Any) -> Arguments:
    field = _objective_of(problem)
    truth = getattr(problem, field) if isinstance(problem, Decision) else None
    if truth is None:
        raise ValueError(
            f"{name}: expected a Packing, a Covering, a Mixed with c, a LinearProgram or a "
            "MinCostFlow."
        )
    if field == "cost" and not problem.graph.directed and name == "spo_plus":
        raise ValueError(
            "spo_plus: a negative cost on an undirected edge is a negative cycle. "
            "Use a directed graph."
        )
    vector = partial(as_vector, name, length=truth.shape[-1], per=f"entry of {field}", signed=True)
    vectors = {"predicted": vector("predicted", predicted, mask=mask_for(problem.maximize))}
    if optimum is not None:
        vectors["optimum"] = vector("optimum", optimum)
    eps = checked_eps(eps, working_dtype(problem))
    axes = [(label, given.shape[:-1]) for label, given in vectors.items()]
    batch_to_solve(name, problem._batch_axes(eps=eps) + axes)
    return {"optimum": None, "eps": eps, **vectors}


class _Objectives(NamedTuple):
    """The true and the predicted objective, with zeros where variables are masked."""

    masked: Any
    truth: Any
    scores: Any  # that are decided on


def _objectives(name: str, problem: Any, predicted: Array) -> _Objectives:
    truth, predicted = readable(getattr(problem, _objective_of(problem))), readable(predicted)
    xp, dtype = namespace(truth, predicted), working_dtype((problem, predicted))
    masked, hidden = (is_mask(part, problem.maximize, dtype) for part in (truth, predicted))
    if is_traced(hidden) or hidden.any():  # else a shared truth stays shared
        masked = masked | hidden
    truth, predicted = (xp.where(masked, 0, part) for part in (truth, predicted))
    return _Objectives(masked, truth, 2 * predicted - truth if name == "spo_plus" else predicted)


def _loss(name: str, maximize: bool, objectives: _Objectives, *decisions: Array) -> Any:
    best, chosen, usable = map(readable, decisions)
    xp = namespace(objectives.scores, best, chosen)
    weights, change = (
        xp.where(usable[..., None], part, 0)
        for part in (-objectives.scores if name == "spo_plus" else objectives.truth, best - chosen)
    )
    loss = (1 if maximize else -1) * (weights * change).sum(-1)
    return xp.where(usable, loss, xp.inf).astype(chosen.dtype)


def _find(name: str, problem: Any, predicted: Array, optimum: Any, eps: Array) -> _Decided:
    problem, predicted, optimum = (
        lax.stop_gradient(part) if is_traced(part) else part
        for part in (problem, predicted, optimum)
    )
    objectives = _objectives(name, problem, predicted)
    chosen, is_chosen = _decide(problem, objectives.masked, objectives.scores, predicted, eps)
    best, is_solved = (
        _decide_on_truth(problem, objectives, eps) if optimum is None else (optimum, True)
    )
    xp = namespace(best, chosen)
    best, whole = xp.broadcast_arrays(readable(best).astype(chosen.dtype), readable(chosen))
    decisions = best, whole, xp.broadcast_to(is_solved & is_chosen, best.shape[:-1])
    loss = _loss(name, problem.maximize, objectives, *decisions)
    return _beside(_Decided(loss, *decisions), chosen)


def _decide(problem: Any, masked: Any, costs: Any, data: Array, eps: Array) -> tuple[Any, Any]:
    """Solve for costs that were made from `data`. Gives the decision and whether there is one."""
    field = _objective_of(problem)
    costs = namespace(masked, costs).where(masked, mask_for(problem.maximize), costs)
    solution = solve(problem._with(**{field: _beside(costs, data)}), eps)
    decision = solution.load if field == "cost" else solution.x
    return decision, readable(solution.status) <= int(Status.STEP_LIMIT)


def _decide_on_truth(problem: Any, objectives: _Objectives, eps: Array) -> tuple[Any, Any]:
    """Solve for the true costs: only once if predictions share them and mask nothing more."""
    given = getattr(problem, _objective_of(problem))
    for_each = partial(_decide, problem, objectives.masked, objectives.truth, given, eps)
    shared = np.broadcast_shapes(problem.batch_shape, eps.shape)
    shape = np.broadcast_shapes(shared, objectives.masked.shape[:-1])
    if not is_traced(objectives.masked) or math.prod(shape) == math.prod(shared):
        return for_each()
    masked = is_mask(given, problem.maximize, working_dtype((problem, objectives.scores)))

    def once() -> tuple[Any, Any]:
        best, is_solved = _decide(problem, masked, given, given, eps)
        return jnp.broadcast_to(best, (*shape, best.shape[-1])), jnp.broadcast_to(is_solved, shape)

    return lax.cond((objectives.masked != masked).any(), for_each, once)


def _beside(tree: Any, array: Array) -> Any:
    """Move what NumPy made of a JAX array back to that array's device."""
    if is_traced((tree, array)) or not isinstance(array, jax.Array):
        return tree
    devices = array.devices()
    return jax.device_put(
        tree, next(iter(devices)) if array.committed and len(devices) == 1 else None
    )


@partial(jax.jit, static_argnums=0)
def _attach(
    name: str, decided: _Decided, problem: Any, predicted: Array, optimum: Any, eps: Array
) -> Array:
    decisions = decided.best if optimum is None else optimum, decided.chosen, decided.usable
    loss = _loss(name, problem.maximize, _objectives(name, problem, predicted), *decisions)
    return loss + _through_decisions(name, problem, predicted).astype(loss.dtype)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _through_decisions(name: str, problem: Any, predicted: Array) -> Array:
    """Return a zero that warns when a derivative would pass through a solution."""
    return jnp.zeros((), np.float32)


@partial(_through_decisions.defjvp, symbolic_zeros=True)
def _object_to_them(name: str, primals: Any, tangents: Any) -> tuple[Array, Array]:
    from jaxmwu.diff.objection import objection  # jax.extend is slow to import

    zero = change = jnp.zeros((), np.float32)
    constraints, predicts = moving_fields(tangents[0]), not isinstance(tangents[1], SymbolicZero)
    has_truth = constraints.pop(_objective_of(primals[0]), None) is not None
    if constraints:
        message = (
            f"{name} gives no gradient in {' and '.join(constraints)}, which would pass through "
            "a solution. Detach them or stop their gradient, or train through `layer` or `value`."
        )
        change += objection(constraints, message, is_fatal=not (predicts or has_truth))
    if predicts and name == "regret":
        message = "regret: its gradient in predicted is zero. Train with spo_plus or layer."
        change += objection(tangents[1], message, is_fatal=False)
    return zero, change.astype(zero.dtype)


REGRET, SPO_PLUS = (
    Operation(partial(_checked, name), partial(_find, name), partial(_attach, name))
    for name in ("regret", "spo_plus")
)
