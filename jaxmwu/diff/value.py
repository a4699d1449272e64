"""Differentiates the optimal value, by the envelope theorem."""

from __future__ import annotations

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxmwu.diff.objection import objection
from jaxmwu.diff.operation import Arguments, Gradient, Operation, Outcome, moving_fields
from jaxmwu.diff.right_slopes import right_slopes
from jaxmwu.engine.batching import working_dtype
from jaxmwu.linalg.host import readable
from jaxmwu.method_table import kind_of
from jaxmwu.papers.options import MethodChoice
from jaxmwu.problems.base import Problem
from jaxmwu.problems.design import NetworkDesign, SpreadingMetric
from jaxmwu.problems.flows import ConcurrentFlow, FlowProblem, MinCostFlow
from jaxmwu.problems.implicit import OraclePacking
from jaxmwu.problems.linear import LinearProblem, sides
from jaxmwu.problems.matrix import times
from jaxmwu.problems.minmax import OverSet
from jaxmwu.problems.program import NO_LIMIT, LinearProgram
from jaxmwu.problems.solution import Solution, Status
from jaxmwu.solving import checked_eps, checked_max_steps, solve, solve_undelivered

_OBJECTIVES = {"c", "cost", "weight"}


def value(
    problem: Problem,
    eps: ArrayLike = 1e-3,
    method: MethodChoice = "auto",
    max_steps: ArrayLike | None = None,
    warm_start: Solution | None = None,
) -> Array:
    """The objective `[...]` of `solve`, with the derivatives of the Lagrangian at its `x` and `y`.

    Where the optimum has a kink, that is one of its subgradients; at a capacity or a demand of
    zero, the slope to the right. A member that is infeasible, unbounded or invalid has an infinite
    or NaN value and adds nothing to any gradient. Second derivatives in the objective alone, or in
    the limits alone, are zero. Any other raises an error.

    Examples:
        >>> cost = lambda c: value(Covering([[1.0, 2.0]], [4.0], c))
        >>> jax.grad(cost)(jnp.array([1.0, 1.0])).round(1).tolist()
        [0.0, 2.0]
    """
    operation = value_by(method)
    return operation.result(problem, eps=eps, max_steps=max_steps, warm_start=warm_start)[0]


def value_by(method: MethodChoice, **options: Any) -> Operation:
    solver = partial(solve, **options) if options else solve_undelivered

    def find(problem: Problem, warns: object, **arguments: Any) -> Outcome:
        solution = solver(problem, method=method, **arguments)
        usable = readable(solution.status) <= int(Status.STEP_LIMIT)
        return Outcome(solution.objective, solution.status, usable, solution)

    return Operation("value", _checked, find, _attach, _gradient)


def _gradient(problem: Problem) -> Gradient | None:
    """Give the gradient in an explicit LP's costs or a flow's, which is the decision."""

    def compute(found: Outcome, cotangent: np.ndarray, problem: Problem, **_: Any) -> np.ndarray:
        decision = found.details.load if isinstance(problem, MinCostFlow) else found.details.x
        return np.where(found.usable[..., None], cotangent[..., None] * decision, 0)

    return Gradient(problem._maskable[0], compute) if problem._maskable else None


def _checked(problem: Problem, eps: Any, max_steps: Any, warm_start: object) -> Arguments:
    kind_of(problem)
    if not isinstance(warm_start, Solution | None):
        raise ValueError(f"value: warm_start must be a Solution, not {type(warm_start).__name__}.")
    return {
        "eps": checked_eps(eps, working_dtype(problem)),
        "max_steps": None if max_steps is None else checked_max_steps(max_steps),
        "warm_start": warm_start,
    }


@jax.jit
def _attach(found: Outcome, problem: Problem, **_: Array) -> Array:
    return _optimum(found.details, problem)


@jax.custom_jvp
def _optimum(solution: Solution, problem: Problem) -> Array:
    return solution.objective


@partial(_optimum.defjvp, symbolic_zeros=True)
def _tangent(primals: Any, tangents: Any) -> tuple[Array, Array]:
    solution, problem = primals
    answered = solution.status <= int(Status.STEP_LIMIT)

    def usable(leaf: Array) -> Array:
        keep = answered.reshape(answered.shape + (1,) * (leaf.ndim - answered.ndim))
        return jnp.where(keep, leaf, jnp.zeros_like(leaf))

    def finite(leaf: Array) -> Array:
        return jnp.where(jnp.isfinite(leaf), leaf, jnp.zeros_like(leaf))

    def lagrangian(moved: dict[str, Any]) -> Array:
        moved = problem._with(**moved)._unmasked(solution.objective.dtype)
        return _lagrangian(jax.tree.map(finite, moved), jax.tree.map(usable, solution))

    moves = moving_fields(tangents[1])
    start = {name: problem._fields()[name] for name in moves}
    slopes = right_slopes(*lax.stop_gradient((problem, jax.tree.map(usable, solution))), set(moves))
    at_zero = sum(
        _dot(usable(finite(slope)), jnp.where(start[name] == 0, moves[name], 0))
        for name, slope in slopes.items()
    )
    rest = moves | {name: jnp.where(start[name] == 0, 0, moves[name]) for name in slopes}
    change = (jax.jvp(lagrangian, (start,), (rest,))[1] + at_zero) * _is_flat(tuple(moves), problem)
    if "data" in moves:
        message = "value gives no gradient in an oracle's data."
        change += objection(moves["data"], message, is_fatal=len(moves) == 1)
    return _optimum(*primals), jnp.where(answered, change, 0).astype(solution.objective.dtype)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _is_flat(first: tuple[str, ...], problem: Problem) -> Array:
    """Return 1, as a factor of a first derivative that refuses to be differentiated again."""
    return jnp.ones((), np.float32)


@partial(_is_flat.defjvp, symbolic_zeros=True)
def _refuse_curvature(first: tuple[str, ...], primals: Any, tangents: Any) -> tuple[Array, Array]:
    (problem,), names = primals, {*first, *moving_fields(tangents[0])}
    # The others multiply a variable, as a matrix does.
    multiplying = {"A", "A_pack", "A_cover"}
    multiplying |= {"demand", "cost"} if isinstance(problem, ConcurrentFlow) else set()
    multiplying |= {"b_pack"} if getattr(problem, "c", None) is None else set()
    if names & multiplying or (names & _OBJECTIVES and names - _OBJECTIVES):
        raise ValueError(
            f"value: a second derivative in {' and '.join(sorted(names))} needs the derivative of "
            "the solution, which a solve does not give. `layer` can be differentiated twice."
        )
    return _is_flat(first, problem), jnp.zeros((), np.float32)


def _dot(a: Array, b: Any) -> Any:
    return 0.0 if a is None else (a * b).sum(-1)


def _surplus(amount: Any) -> Array:
    """Compute the multiplier of a bound, held fixed like `x` and `y`."""
    return lax.stop_gradient(jnp.maximum(amount, 0))


def _lagrangian(problem: Problem, point: Solution) -> Array:
    """Evaluate the Lagrangian, without the terms that do not depend on the data."""
    if isinstance(problem, LinearProblem):
        return _of_linear(problem, point)
    if isinstance(problem, LinearProgram):
        return _of_program(problem, point)
    if isinstance(problem, FlowProblem):
        return _of_flow(problem, point)
    if isinstance(problem, NetworkDesign):
        return _of_design(problem, point)
    if isinstance(problem, SpreadingMetric):
        return _of_spreading(problem, point)
    if isinstance(problem, OverSet):
        return _dot(point.y, times(problem.A, point.x))
    assert isinstance(problem, OraclePacking)
    return _dot(problem.b, point.y)


def _of_linear(problem: LinearProblem, point: Solution) -> Array:
    pack, capacity, cover, demand = sides(problem)
    x, sense = point.x, 1 if problem.maximize else -1
    split = 0 if pack is None else pack.shape[-2]
    y_pack, y_cover = point.y[..., :split], point.y[..., split:]
    gain, slack = 0.0 if problem.c is None else sense * problem.c, 0.0
    if pack is not None:
        stretch = point.objective[..., None] if problem.c is None else 1
        slack += _dot(y_pack, stretch * capacity - times(pack, x))
        gain -= times(pack, y_pack, transposed=True)
    if cover is not None:
        slack += _dot(y_cover, times(cover, x) - demand)
        gain += times(cover, y_cover, transposed=True)
    return _dot(problem.c, x) + sense * (slack + _dot(problem.upper, _surplus(gain)))


def _of_program(problem: LinearProgram, point: Solution) -> Array:
    def paid(rates: Array, low: Array, high: Array) -> Array:
        limit = jnp.where((rates > 0) != problem.maximize, low, high)
        return _dot(rates, jnp.where(jnp.abs(limit) < NO_LIMIT, limit, 0))

    reduced = problem.c - times(problem.A, point.y, transposed=True)
    of_bounds = paid(lax.stop_gradient(reduced), problem.lower, problem.upper)
    return _dot(reduced, point.x) + paid(point.y, problem.row_lower, problem.row_upper) + of_bounds


def _of_flow(problem: FlowProblem, point: Solution) -> Array:
    edge_term = _dot(problem.capacity, point.y)
    if isinstance(problem, MinCostFlow):
        return _dot(problem.cost, point.load) + _dot(problem.demand, point.path_price) - edge_term
    if isinstance(problem, ConcurrentFlow):
        if problem.budget is not None:
            edge_term += point.budget_price * (problem.budget - _dot(problem.cost, point.load))
        return edge_term - point.objective * _dot(problem.demand, point.path_price)
    weight = 1 if problem.weight is None else problem.weight
    unpaid = _surplus(weight - point.path_price)
    return edge_term + _dot(problem.weight, point.served) + _dot(problem.demand, unpaid)


def _of_design(problem: NetworkDesign, point: Solution) -> Array:
    graph, cuts, y = problem.graph, point.cuts, point.y[..., None]
    At_y = (y * (cuts[..., graph.tails] != cuts[..., graph.heads])).sum(-2)
    total = _dot(problem.cost, point.x) - _dot(problem.built, At_y)
    if problem.pairs is not None:
        apart = cuts[..., problem.pairs.sources] != cuts[..., problem.pairs.sinks]
        total += _dot(point.y, jnp.where(apart, problem.requirement[..., None, :], 0).max(-1))
    return total - _dot(problem.upper, _surplus(At_y - problem.cost))


def _of_spreading(problem: SpreadingMetric, point: Solution) -> Array:
    graph, trees = problem.graph, point.trees
    outflow = jnp.zeros((*trees.shape[:-1], graph.num_nodes), trees.dtype)
    outflow = outflow.at[..., graph.tails].add(trees).at[..., graph.heads].add(-trees)
    of_size = jnp.round(outflow.max(-1))[..., None] + 1 == jnp.arange(graph.num_nodes + 1)
    weight = jnp.where(of_size, point.y[..., None], 0).sum(-2)
    return _dot(problem.cost, point.x) + _dot(problem.spread, weight)
