"""The optimal value as a differentiable function, by the envelope theorem."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxmwu.papers.options import MethodChoice
from jaxmwu.problems.base import Problem
from jaxmwu.problems.design import NetworkDesign, SpreadingMetric
from jaxmwu.problems.flows import ConcurrentFlow, FlowProblem, MinCostFlow
from jaxmwu.problems.general import NO_LIMIT
from jaxmwu.problems.implicit import OraclePacking
from jaxmwu.problems.inputs import is_traced
from jaxmwu.problems.linear import LinearProblem, sides
from jaxmwu.problems.matrix import times
from jaxmwu.problems.minmax import OverSet
from jaxmwu.problems.program import LinearProgram
from jaxmwu.problems.solution import Solution, Status
from jaxmwu.solving import kind_of, solve


def value(
    problem: Problem,
    eps: ArrayLike = 1e-3,
    method: MethodChoice = "auto",
    max_steps: ArrayLike | None = None,
    warm_start: Solution | None = None,
) -> Array:
    """The objective `[...]` of `solve`, with the derivatives of the Lagrangian at its `x` and `y`.

    Where the optimum has a kink, that is one of its subgradients. A member that is infeasible,
    unbounded or invalid has an infinite or NaN value and adds nothing to any gradient.

    >>> cost = lambda c: value(Covering([[1.0, 2.0]], [4.0], c))
    >>> jax.grad(cost)(jnp.array([1.0, 1.0])).round(1).tolist()
    [0.0, 2.0]
    """
    kind_of(problem)
    solution = solve(problem, eps, method, max_steps, warm_start)
    return _with_gradient(problem, solution) if is_traced(problem) else solution.objective


@jax.jit
def _with_gradient(problem: Problem, solution: Solution) -> Array:
    answered = solution.status <= int(Status.STEP_LIMIT)

    def usable(leaf: Array) -> Array:
        keep = answered.reshape(answered.shape + (1,) * (leaf.ndim - answered.ndim))
        return jnp.where(keep, leaf, jnp.zeros_like(leaf))

    def finite(leaf: Array) -> Array:
        return jnp.where(jnp.isfinite(leaf), leaf, jnp.zeros_like(leaf))

    point = jax.tree.map(usable, replace(solution, history=None))
    lagrangian = _lagrangian(jax.tree.map(finite, problem), point)
    change = jnp.where(answered, lagrangian - lax.stop_gradient(lagrangian), 0)
    return solution.objective + change.astype(solution.objective.dtype)


def _dot(a: Array, b: Any) -> Any:
    return 0.0 if a is None else (a * b).sum(-1)


def _surplus(amount: Any) -> Array:
    """A multiplier of a bound, held fixed like `x` and `y`."""
    return lax.stop_gradient(jnp.maximum(amount, 0))


def _lagrangian(problem: Problem, point: Solution) -> Array:
    """Terms that do not depend on the data are left out."""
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
    rent = _dot(problem.capacity, point.y)
    if isinstance(problem, MinCostFlow):
        return _dot(problem.cost, point.load) + _dot(problem.demand, point.path_price) - rent
    if isinstance(problem, ConcurrentFlow):
        if problem.budget is not None:
            rent += point.budget_price * (problem.budget - _dot(problem.cost, point.load))
        return rent - point.objective * _dot(problem.demand, point.path_price)
    weight = 1 if problem.weight is None else problem.weight
    unpaid = _surplus(weight - point.path_price)
    return rent + _dot(problem.weight, point.served) + _dot(problem.demand, unpaid)


def _of_design(problem: NetworkDesign, point: Solution) -> Array:
    graph, cuts, y = problem.graph, point.cuts, point.y[..., None]
    price = (y * (cuts[..., graph.tails] != cuts[..., graph.heads])).sum(-2)
    total = _dot(problem.cost, point.x) - _dot(problem.built, price)
    if problem.pairs is not None:
        apart = cuts[..., problem.pairs.sources] != cuts[..., problem.pairs.sinks]
        total += _dot(point.y, jnp.where(apart, problem.requirement[..., None, :], 0).max(-1))
    return total - _dot(problem.upper, _surplus(price - problem.cost))


def _of_spreading(problem: SpreadingMetric, point: Solution) -> Array:
    graph, trees = problem.graph, point.trees
    outflow = jnp.zeros((*trees.shape[:-1], graph.num_nodes), trees.dtype)
    outflow = outflow.at[..., graph.tails].add(trees).at[..., graph.heads].add(-trees)
    of_size = jnp.round(outflow.max(-1))[..., None] + 1 == jnp.arange(graph.num_nodes + 1)
    weight = jnp.where(of_size, point.y[..., None], 0).sum(-2)
    return _dot(problem.cost, point.x) + _dot(problem.spread, weight)
