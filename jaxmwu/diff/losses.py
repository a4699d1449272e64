"""Defines losses for predict-then-optimise. The problem's `c`, or `cost`, is the true objective."""

from __future__ import annotations

import math
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from numpy.typing import ArrayLike

from jaxmwu.diff.failure import OnFailure
from jaxmwu.diff.layer import Decision, require_objective
from jaxmwu.diff.objection import objection
from jaxmwu.diff.operation import (
    Arguments,
    Gradient,
    Operation,
    Outcome,
    moving_fields,
    objective_of,
)
from jaxmwu.engine.batching import as_members, flatten_batch, restore_batch, working_dtype
from jaxmwu.engine.running import beside
from jaxmwu.forms.flows.as_general import flow_as_general, has_cycle
from jaxmwu.interior.method import InteriorPoint
from jaxmwu.linalg.host import readable
from jaxmwu.problems.flows import MinCostFlow
from jaxmwu.problems.inputs import (
    as_floats,
    as_vector,
    batch_to_solve,
    check_entries,
    is_mask,
    is_traced,
    mask_for,
    may_be_negative,
    namespace,
)
from jaxmwu.problems.program import NO_LIMIT
from jaxmwu.problems.solution import Status
from jaxmwu.solving import checked_eps, solve_undelivered

_MAX_AS_LP = 10**7  # rows times columns of a flow, which an accelerator would hold dense


def regret(
    problem: Decision,
    predicted: ArrayLike,
    *,
    optimum: ArrayLike | None = None,
    eps: ArrayLike = 1e-3,
    on_failure: OnFailure = "zero",
) -> Array:
    """The true objective `[...]` that is lost by deciding on the `predicted` one, `[..., cols]`.

    Its gradient in `predicted` is zero, with a warning; train with `spo_plus` or `layer`. It
    has none in the constraints: asking for one warns, or raises an error if nothing else is asked
    for. An entry that is infinite in the truth or in `predicted` is masked in both.

    Args:
        optimum: The `x` of the true problem, or a flow's `load`, if known.
        eps: Of both solves, so a perfect prediction may give a slightly negative figure.
        on_failure: As for `layer`, except that "zero" gives an infinite loss and a zero gradient.
    """
    operation = REGRET.failing_by(on_failure)
    return operation.result(problem, predicted=predicted, optimum=optimum, eps=eps)[0]


def spo_plus(
    problem: Decision,
    predicted: ArrayLike,
    *,
    optimum: ArrayLike | None = None,
    eps: ArrayLike = 1e-3,
    on_failure: OnFailure = "zero",
) -> Array:
    """Elmachtoub and Grigas's convex upper bound `[...]` on the `regret`, with its arguments.

    It solves the LP for `2 predicted - c`, of any sign. A member that then has no optimum, such as
    a `Covering` without `upper`, fails. A flow's edge without a capacity may carry all the demand
    once, so a negative cycle has a finite cost.
    """
    operation = SPO_PLUS.failing_by(on_failure)
    return operation.result(problem, predicted=predicted, optimum=optimum, eps=eps)[0]


def fenchel_young(
    problem: Decision,
    predicted: ArrayLike,
    key: Array,
    sigma: ArrayLike = 1.0,
    samples: int = 10,
    *,
    optimum: ArrayLike | None = None,
    eps: ArrayLike = 1e-3,
    on_failure: OnFailure = "zero",
) -> Array:
    """The perturbed Fenchel-Young loss `[...]` of Berthet et al., with the arguments of `regret`.

    It adds Gaussian noise to `predicted`, and averages by how much the true optimum falls short of
    the best decision for those scores. Its gradient is the difference of the two decisions. All
    samples are solved as one batch, and each counts as a member where it fails.

    Args:
        key: A JAX random key.
        sigma: The noise's standard deviation, in the units of `predicted`: one number, or `[...]`.
        samples: Drawn anew for each member.
    """
    operation = FENCHEL_YOUNG.failing_by(on_failure)
    with operation.lenient():
        given = {"predicted": predicted, "optimum": optimum, "eps": eps}
        predicted, sigma, shape = checked_noise(problem, sigma, samples, **given)
    dtype = working_dtype((problem, predicted))
    try:
        noise = jax.random.normal(key, shape, dtype)
    except (TypeError, ValueError) as error:
        message = "fenchel_young: key must be one JAX random key, such as jax.random.key(0)."
        raise ValueError(message) from error
    scores = jnp.asarray(predicted, dtype) + jnp.asarray(sigma, dtype)[..., None] * noise
    return operation.result(problem, **given | {"predicted": scores})[0].mean(0)


def checked_noise(
    problem: Any, sigma: Any, samples: Any, **given: Any
) -> tuple[Array, Array, tuple[int, ...]]:
    """Check the arguments of `fenchel_young`. Gives the scores, sigma and the noise's shape."""
    name, arguments = "fenchel_young", _checked("fenchel_young", problem, **given)
    if not isinstance(samples, Integral) or int(samples) < 1:
        raise ValueError(f"{name}: samples is {samples!r}, but must be a positive integer.")
    check_entries(name, "sigma", sigma := as_floats(name, "sigma", sigma))
    batch = _batch_of(name, problem, arguments, sigma=sigma)
    return arguments["predicted"], sigma, (int(samples), *batch, arguments["predicted"].shape[-1])


def _batch_of(name: str, problem: Any, arguments: Arguments, **more: Any) -> tuple[int, ...]:
    vectors = ((label, arguments[label]) for label in ("predicted", "optimum"))
    axes = [(label, given.shape[:-1]) for label, given in vectors if given is not None]
    return batch_to_solve(name, problem._batch_axes(eps=arguments["eps"], **more) + axes)


def _checked(name: str, problem: Any, predicted: Any, optimum: Any, eps: Any) -> Arguments:
    truth, field = require_objective(name, problem), objective_of(problem)
    if field == "cost" and not problem.graph.directed and name != "regret":
        raise ValueError(
            f"{name}: a negative cost on an undirected edge is a negative cycle. "
            "Use a directed graph."
        )
    vector = partial(as_vector, name, length=truth.shape[-1], per=f"entry of {field}", signed=True)
    arguments = {
        "predicted": vector("predicted", predicted, mask=mask_for(problem.maximize)),
        "optimum": None if optimum is None else vector("optimum", optimum),
        "eps": checked_eps(eps, working_dtype(problem)),
    }
    _batch_of(name, problem, arguments)
    return arguments


class _Decided(NamedTuple):
    """The decisions behind a loss."""

    best: Array  # for the truth
    chosen: Array


class _Objectives(NamedTuple):
    """The true and the predicted objective, with zeros where variables are masked."""

    masked: Any
    truth: Any
    scores: Any  # that are decided on


def _masked(problem: Any, predicted: Array) -> Any:
    truth, predicted = readable(getattr(problem, objective_of(problem))), readable(predicted)
    dtype = working_dtype((problem, predicted))
    masked, hidden = (is_mask(part, problem.maximize, dtype) for part in (truth, predicted))
    # If a prediction masks nothing, a shared truth stays shared.
    return masked | hidden if is_traced(hidden) or hidden.any() else masked


def _objectives(name: str, problem: Any, predicted: Array) -> _Objectives:
    truth, predicted = readable(getattr(problem, objective_of(problem))), readable(predicted)
    xp, masked = namespace(truth, predicted), _masked(problem, predicted)
    truth, predicted = (xp.where(masked, 0, part) for part in (truth, predicted))
    return _Objectives(masked, truth, 2 * predicted - truth if name == "spo_plus" else predicted)


def _loss(name: str, maximize: bool, objectives: _Objectives, *decisions: Array) -> Any:
    best, chosen, usable = map(readable, decisions)
    xp = namespace(objectives.scores, best, chosen)
    weights, change = (
        xp.where(usable[..., None], part, 0)
        for part in (objectives.truth if name == "regret" else -objectives.scores, best - chosen)
    )
    loss = (1 if maximize else -1) * (weights * change).sum(-1)
    return xp.where(usable, loss, xp.inf).astype(chosen.dtype)


def _find(
    name: str, problem: Any, warns: object, predicted: Array, optimum: Any, eps: Array
) -> Outcome:
    with np.errstate(invalid="ignore", over="ignore"):  # of scores that are not finite
        objectives = _objectives(name, problem, predicted)
    chosen, status = _decide_on_scores(name, problem, objectives, predicted, eps)
    best, of_truth = (
        _decide_on_truth(problem, objectives, eps) if optimum is None else (readable(optimum), 0)
    )
    xp = namespace(best, chosen)
    best, chosen = xp.broadcast_arrays(best.astype(chosen.dtype), chosen)
    status = xp.broadcast_to(xp.maximum(status, of_truth), best.shape[:-1])
    usable = status <= int(Status.STEP_LIMIT)
    loss = _loss(name, problem.maximize, objectives, best, chosen, usable)
    return Outcome(loss, status, usable, _Decided(best, chosen))


def _with_bounded_cycles(problem: Any) -> Any:
    """Replace a flow's infinite capacities by one that leaves room for a true optimum."""
    capacity, demand, cost = map(readable, (problem.capacity, problem.demand, problem.cost))
    xp, is_limited = namespace(capacity, demand, cost), capacity < NO_LIMIT
    # Each true negative cycle that has an optimum passes an edge with a capacity.
    cycles = xp.where(is_limited, capacity, 0).sum(-1)
    if is_traced(cost) or (cost.min() < 0 and cycles.any()):
        most = demand.sum(-1) + xp.where((cost < 0).any(-1), cycles, 0)
    else:
        most = demand.sum(-1)
    return problem._with(capacity=xp.where(is_limited, capacity, most[..., None]))


def _decide(problem: Any, masked: Any, costs: Any, data: Array, eps: Array) -> tuple[Any, Any]:
    """Solve for costs that were made from `data`. Gives the decision and its status."""
    field = objective_of(problem)
    costs = namespace(masked, costs).where(masked, mask_for(problem.maximize), costs)
    is_placed = isinstance(data, jax.Array) and not is_traced(data) and data.committed
    solution = solve_undelivered(
        problem._with(**{field: beside(costs, data) if is_placed else costs}), eps
    )
    return readable(solution.load if field == "cost" else solution.x), readable(solution.status)


def _decide_on_scores(name: str, problem: Any, objectives: _Objectives, *rest: Array) -> Any:
    """Solve for the scores. On a graph with cycles, those of a training loss make some negative."""
    masked, _, scores = objectives
    if name == "regret" or not isinstance(problem, MinCostFlow) or not has_cycle(problem.graph):
        return _decide(problem, masked, scores, *rest)
    problem, (sources, edges) = _with_bounded_cycles(problem), problem._answer_shapes()[0]
    if not may_be_negative(scores) or sources**2 * edges * problem.graph.num_nodes > _MAX_AS_LP:
        return _decide(problem, masked, scores, *rest)
    # The flow methods are slow on negative cycles, and to the interior point they are nothing.
    problem = problem._with(cost=namespace(masked, scores).where(masked, np.inf, scores))
    shape = batch_to_solve(name, problem._batch_axes(eps=rest[1]))
    lp = flow_as_general(flatten_batch(problem, shape, None))
    eps = as_members(rest[1], 0, shape, None)
    found = solve_undelivered(lp, eps, "interior_point", InteriorPoint.default_max_steps)
    return restore_batch((readable(found.x)[:, :edges], readable(found.status)), shape)


def _decide_on_truth(problem: Any, objectives: _Objectives, eps: Array) -> tuple[Any, Any]:
    """Solve for the true costs: only once if predictions share them and mask nothing more."""
    given = getattr(problem, objective_of(problem))
    for_each = partial(_decide, problem, objectives.masked, objectives.truth, given, eps)
    shared = np.broadcast_shapes(problem.batch_shape, eps.shape)
    shape = np.broadcast_shapes(shared, objectives.masked.shape[:-1])
    if not is_traced(objectives.masked) or math.prod(shape) == math.prod(shared):
        return for_each()
    masked = is_mask(given, problem.maximize, working_dtype((problem, objectives.scores)))

    def once() -> tuple[Any, Any]:
        best, status = _decide(problem, masked, given, given, eps)
        # Under `shard_map`, both branches must vary over the mesh as the predictions do.
        zero = jnp.zeros_like(objectives.masked, jnp.int32, shape)
        return best + zero[..., None].astype(best.dtype), status + zero

    return lax.cond((objectives.masked != masked).any(), for_each, once)


@partial(jax.jit, static_argnums=0)
def _attach(
    name: str, found: Outcome, problem: Any, predicted: Array, optimum: Any, eps: Array
) -> Array:
    best, chosen = found.details
    decisions = best if optimum is None else optimum, chosen, found.usable
    loss = _loss(name, problem.maximize, _objectives(name, problem, predicted), *decisions)
    return loss + _through_decisions(name, problem, predicted).astype(loss.dtype)


def _gradient_in_predicted(
    name: str, found: Outcome, cotangent: np.ndarray, problem: Any, predicted: Array, **_: Any
) -> np.ndarray:
    (best, chosen), masked = found.details, _masked(problem, predicted)
    factor = (2 if name == "spo_plus" else 1) * (-1 if problem.maximize else 1) * cotangent
    return np.where(found.usable[..., None] & ~masked, factor[..., None] * (best - chosen), 0)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _through_decisions(name: str, problem: Any, predicted: Array) -> Array:
    """Return a zero that warns when a derivative would pass through a solution."""
    return jnp.zeros((), np.float32)


@partial(_through_decisions.defjvp, symbolic_zeros=True)
def _object_to_them(name: str, primals: Any, tangents: Any) -> tuple[Array, Array]:
    zero = change = jnp.zeros((), np.float32)
    constraints, predicts = moving_fields(tangents[0]), not isinstance(tangents[1], SymbolicZero)
    has_truth = constraints.pop(objective_of(primals[0]), None) is not None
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


def _operation(name: str) -> Operation:
    gradient = None
    if name != "regret":  # whose zero gradient must warn
        gradient = Gradient("predicted", partial(_gradient_in_predicted, name))
    parts = partial(_checked, name), partial(_find, name), partial(_attach, name)
    return Operation(name, *parts, lambda _: gradient)


REGRET, SPO_PLUS, FENCHEL_YOUNG = map(_operation, ("regret", "spo_plus", "fenchel_young"))
