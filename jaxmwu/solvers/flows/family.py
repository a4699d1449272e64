"""How flow problems reach the driver."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.linalg.lanes import lanes_last, take
from jaxmwu.problems.flows import (
    ConcurrentFlow,
    FlowProblem,
    MaxFlow,
    MinCostFlow,
    MulticommodityFlow,
)
from jaxmwu.problems.solution import Status
from jaxmwu.solvers.certificate import Certificate
from jaxmwu.solvers.driver import Method
from jaxmwu.solvers.family import Family, Start
from jaxmwu.solvers.flows.arc_steps import ArcSteps
from jaxmwu.solvers.flows.nesterov import FlowNesterov
from jaxmwu.solvers.flows.pool import RoutingPool, pool_size
from jaxmwu.solvers.flows.single import OneCommodity
from jaxmwu.solvers.flows.task import FlowTask, Network, network_of
from jaxmwu.solvers.flows.weights import PathWeights, PhaseWeights
from jaxmwu.solvers.members import each_member
from jaxmwu.solvers.options import MWU, Nesterov

_KINDS = {
    MaxFlow: "single",
    MulticommodityFlow: "total",
    ConcurrentFlow: "concurrent",
    MinCostFlow: "cost",
}
_DEFAULTS = {"single": OneCommodity(), "total": ArcSteps(), "concurrent": RoutingPool()}


class FlowFamily(Family):
    def methods(self, problem: FlowProblem) -> Mapping[str, Any]:
        if isinstance(problem, MinCostFlow):
            alone = len(problem.pairs.roots) == 1
            return {"primal_dual": lambda _: OneCommodity() if alone else RoutingPool()}
        methods: dict[str, Any] = {
            "primal_dual": lambda _: _DEFAULTS[_KINDS[type(problem)]],
            "mwu": lambda options: PathWeights(options or MWU()),
            "nesterov": lambda options: FlowNesterov(
                options or Nesterov(), problem.graph, problem.pairs
            ),
        }
        if isinstance(problem, ConcurrentFlow):
            methods["mwu"] = lambda options: PhaseWeights(options or MWU())
            methods["mwu_mincost"] = lambda options: PhaseWeights(options or MWU(min_cost=True))
        return methods

    def tables(self, problem: FlowProblem) -> Network:
        return network_of(problem.graph, problem.pairs)

    def member_bytes(self, problem: FlowProblem) -> int:
        roots, edges = len(problem.pairs.roots), problem.graph.num_edges
        arrays = 30 if isinstance(problem, MulticommodityFlow) else 5 * pool_size(roots, edges) + 20
        return 4 * arrays * (roots * edges + len(problem.pairs))

    def members_per_thread(self, problem: FlowProblem) -> int:
        return 1

    def lanes_on_cpu(self, method: Method, task: FlowTask) -> int:
        """One member's roots fill the vector units, and alone it never waits for another."""
        return 1

    def task(self, tables: Network, problem: FlowProblem, start: Start | None) -> FlowTask:
        def field(value: Any, default: float | None = None) -> Any:
            if value is not None:
                return lanes_last(value)
            shape, dtype = (len(problem.pairs), 1), problem.capacity.dtype
            return None if default is None else jnp.full(shape, default, dtype)

        kind, limits = _KINDS[type(problem)], lanes_last(problem.capacity)
        prices = None if start is None else jnp.maximum(start.y, 0)
        if problem.budget is not None:
            limits = each_member(jnp.append, limits, problem.budget)
            prices = None if prices is None else jnp.pad(prices, ((0, 1), (0, 0)))
        weight = field(problem.weight, 1) if kind in ("single", "total") else None
        demand = field(problem.demand, jnp.inf)
        flow = None if start is None else start.x
        return FlowTask(tables, limits, demand, weight, field(problem.cost), prices, flow, kind)

    def finish(self, task: FlowTask, best: Certificate, status: Array) -> tuple[Certificate, Array]:
        if task.kind == "concurrent" or task.kind == "cost":
            return best, status
        return each_member(_finish_member, task, best, status), status


def _finish_member(task: FlowTask, best: Certificate, status: Array) -> Certificate:
    best = lax.cond(status == int(Status.UNBOUNDED), _with_ray, lambda _, best: best, task, best)
    if task.kind != "single":
        return best
    best = _with_cut(task, best)
    return best._replace(primal=best.primal | {"x": best.primal["x"][0]})


def _with_ray(task: FlowTask, best: Certificate) -> Certificate:
    """One unit along a path of unlimited edges."""
    network = task.network
    trees = network.trees(jnp.where(task.capacity == jnp.inf, 0, jnp.inf).astype(task.limits.dtype))
    endless = (network.at_pairs(trees.distance) == 0) & (task.demand == jnp.inf) & (task.weight > 0)
    served = endless.astype(task.limits.dtype)
    flow = network.route(trees, network.at_nodes(served))
    load = jnp.abs(flow).sum(1)
    return best._replace(
        primal={"x": flow.T, "served": served, "load": load, "utilisation": 0 * load}
    )


def _with_cut(task: FlowTask, best: Certificate) -> Certificate:
    """The best ball around the source under `y`. Some ball is no larger than the bound."""
    network, arcs = task.network, task.network.arcs
    distance = network.distances(task.lengths(best.dual["y"]))[:, 0]
    passable = network.passable()
    onward = distance if passable is None else jnp.where(passable[:, 0], distance, jnp.inf)
    near, far = take(onward, arcs.tail), take(distance, arcs.head)
    capacity, reach = network.per_arc(task.capacity), take(distance, network.sinks)[0]

    def size(radius: Array) -> Array:
        return jnp.where((near <= radius) & (far > radius), capacity, 0).sum()

    def next_ball(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        radius, best_radius, best_size = carry
        smaller = size(radius) < best_size
        following = jnp.where(distance > radius, distance, jnp.inf).min()
        return (
            following,
            jnp.where(smaller, radius, best_radius),
            jnp.minimum(size(radius), best_size),
        )

    zero = jnp.zeros_like(reach)
    _, radius, _ = lax.while_loop(lambda c: c[0] < reach, next_ball, (zero, zero, zero + jnp.inf))
    return best._replace(dual=best.dual | {"cut": distance <= radius})


FLOWS = FlowFamily()
