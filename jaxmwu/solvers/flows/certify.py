"""From one member's routing and prices to a feasible flow and a true bound."""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.linalg.lanes import divide, priced, rounding_pad, take
from jaxmwu.problems.solution import Status
from jaxmwu.solvers.certificate import Certificate, verdict_where

if TYPE_CHECKING:
    from jaxmwu.solvers.flows.task import FlowTask, Routed

# Distances add up along paths, so they carry more rounding than one product.
_PATH_PADS = 3
_RAISES = (3e-5, 3e-4, 3e-3, 3e-2)


def certify_member(task: FlowTask, routed: Routed) -> Certificate:
    certify = {"concurrent": _concurrent, "cost": _min_cost}.get(task.kind, _total)
    found = certify(task, routed)
    if task.kind == "single":
        return found
    cut_off = _cut_off(task, routed)
    first_root = take(task.network.group, jnp.argmax(cut_off))
    side = (routed.distance[:, first_root] < jnp.inf) & cut_off.any()
    return found._replace(dual=found.dual | {"cut": side})


def _cut_off(task: FlowTask, routed: Routed) -> Array:
    return (task.demand > 0) & (task.network.at_pairs(routed.distance) == jnp.inf)


def _path_prices(task: FlowTask, distance: Array) -> Array:
    return task.network.at_pairs(distance) * (1 - _PATH_PADS * rounding_pad(distance))


def _rent(task: FlowTask, prices: Array) -> Array:
    return priced(task.limits, prices).sum() * (1 + rounding_pad(prices) / 2)


def _found(
    task: FlowTask,
    routed: Routed,
    served: Array,
    scales: tuple[Array | float, Array | float],
    figures: tuple[Array, Array],
    verdict: Array,
    violation: Array | float = 0.0,
    far: Array | float = 0.0,
) -> Certificate:
    """The routing and the prices, each times its scale, with their objective and bound."""
    flow, served = routed.flow * scales[0], served * scales[0]
    load = jnp.abs(flow).sum(1)
    primal = {
        "x": flow.T,
        "served": served,
        "load": load,
        "utilisation": divide(load, task.capacity),
    }
    distance = jnp.where(routed.distance < jnp.inf, routed.distance * scales[1], jnp.inf)
    if task.kind == "cost":
        distance = routed.distance
    furthest = jnp.maximum(jnp.where(distance < jnp.inf, distance, 0).max(), far)
    level = jnp.minimum(distance, furthest)
    dual = _priced_in_full(task, routed.prices * scales[1], level)
    dual["path_price"] = task.network.at_pairs(level)
    objective, bound = figures
    return Certificate(primal, objective, dual, bound, jnp.asarray(violation, bound.dtype), verdict)


def _concurrent(task: FlowTask, routed: Routed) -> Certificate:
    congestion = task.utilisation(routed.flow).max() * (1 + rounding_pad(routed.flow))
    cut_off = _cut_off(task, routed).any()
    throughput = jnp.where(cut_off, 0, divide(1, congestion, 1.0))
    paid = priced(_path_prices(task, routed.distance), task.demand).sum()
    scale = jnp.where(cut_off, 0, divide(1, paid))
    bound = jnp.where(paid > 0, _rent(task, routed.prices) * scale, jnp.inf)
    verdict = verdict_where((congestion == 0) & ~cut_off, Status.UNBOUNDED)
    found = _found(task, routed, task.demand, (throughput, scale), (throughput, bound), verdict)
    return found._replace(dual=_closed_only(task, routed, found.dual))


def _min_cost(task: FlowTask, routed: Routed) -> Certificate:
    pad = rounding_pad(routed.flow)
    objective = task.cost_of(jnp.abs(routed.flow).sum(1)) * (1 + pad / 2)
    violation = jnp.maximum(task.utilisation(routed.flow).max() * (1 + pad / 2) - 1, 0)
    rent = _rent(task, routed.prices)

    def surplus(distance: Array) -> Array:
        return priced(_path_prices(task, distance), task.demand).sum() - rent

    def prices_alone_exceed_rent() -> Array:
        lengths = task.lengths(routed.prices, with_cost=False)
        return surplus(task.network.distances(lengths)) > pad * rent

    bound = surplus(routed.distance)
    cut_off = _cut_off(task, routed).any()
    infeasible = cut_off | lax.cond(
        bound > objective, prices_alone_exceed_rent, lambda: bound < -jnp.inf
    )
    verdict = verdict_where(infeasible, Status.INFEASIBLE)
    scales = 1.0, jnp.where(cut_off | ((bound <= 0) & ~infeasible), 0, 1).astype(bound.dtype)
    figures = objective, jnp.maximum(bound, 0)
    found = _found(task, routed, task.demand, scales, figures, verdict, violation)
    return found._replace(dual=_closed_only(task, routed, found.dual))


def _total(task: FlowTask, routed: Routed) -> Certificate:
    assert routed.served is not None and task.weight is not None
    pad = rounding_pad(routed.flow)
    fullest = jnp.maximum(
        task.utilisation(routed.flow).max(), divide(routed.served, task.demand).max()
    )
    scale = divide(1, fullest * (1 + pad), 1.0)
    objective = (task.weight * routed.served).sum() * scale
    price = _path_prices(task, routed.distance)

    def bound_at(factor: Array) -> Array:
        unpaid = jnp.where(price < jnp.inf, task.weight - factor * price, 0)
        return factor * _rent(task, routed.prices) + priced(task.demand, unpaid).sum() * (
            1 + pad / 2
        )

    # Pairs whose demand is out of reach must be priced out; paying for them would be too dear.
    unlimited = task.demand > task.most_served()
    needed = jnp.where(unlimited, divide(task.weight, price), 0).max() * (1 + pad)
    # A large demand that is all but priced out is cheaper to price out in full.
    slightly_more = 1 + jnp.array([0, (_PATH_PADS + 1) * pad, *_RAISES], needed.dtype)
    factors = jnp.append(slightly_more, needed)
    bounds = jax.vmap(bound_at)(factors)
    factor, bound = factors[bounds.argmin()], bounds.min()

    # Prices are positive on every limited edge, so a free path has no limit.
    endless = (task.demand == jnp.inf) & (task.weight > 0) & (price == 0)
    all_priced = ((routed.prices > 0) | (task.per_unit == 0)).all()
    verdict = verdict_where(endless.any() & all_priced, Status.UNBOUNDED)
    # Closed edges must also price out the pairs that they cut off.
    far = task.weight.max() * (1 + pad)
    return _found(
        task, routed, routed.served, (scale, factor), (objective, bound), verdict, far=far
    )


def _priced_in_full(task: FlowTask, prices: Array, level: Array) -> dict[str, Array]:
    """`y`, with each closed edge just long enough to be no shortcut, which costs no rent."""
    network = task.network

    def shortcuts() -> Array:
        rise = take(level, network.heads) - take(level, network.tails)
        rise = jnp.maximum(rise, 0) if network.directed else jnp.abs(rise)
        return jnp.where(task.closed, rise.max(1) + 4 * rounding_pad(level) * level.max(), 0)

    needed = lax.cond(task.closed.any(), shortcuts, lambda: jnp.zeros_like(task.capacity))
    y = jnp.where(task.capacity == 0, needed, prices[: network.num_edges])
    if not task.has_budget:
        return {"y": y}
    by_budget = divide(jnp.where(task.capacity > 0, needed, 0), task.cost).max()
    return {"y": y, "budget_price": jnp.maximum(prices[-1], by_budget)}


def _closed_only(task: FlowTask, routed: Routed, dual: dict[str, Array]) -> dict[str, Array]:
    """For a demand that is cut off, the proof is a length on the closed rows alone."""
    cut_off = _cut_off(task, routed)
    length = divide(1, jnp.where(cut_off, task.demand, 0).sum())
    closed = jnp.where(task.limits == 0, length, 0)
    alone = {
        "y": closed[: task.network.num_edges],
        "budget_price": closed[-1],
        "path_price": jnp.where(cut_off, length, 0),
    }
    return {name: jnp.where(cut_off.any(), alone[name], part) for name, part in dual.items()}
