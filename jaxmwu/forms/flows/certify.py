"""Holds what the certificates of all flow problems share. Everything here is for one member."""

from __future__ import annotations

from jax import Array
from jaxtyping import Bool

from jaxmwu.engine.certificate import Certificate
from jaxmwu.forms.flows.task import FlowTask, Routed
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import fsum, priced, rounding_pad
from jaxmwu.linalg.ops import divide, take
from jaxmwu.linalg.shapes import Count, Number, OnNodes, PerLimit, PerPair

# Distances add up along paths, so they carry more rounding than one product.
PATH_PADS = 3


def is_cut_off(task: FlowTask, routed: Routed) -> Bool[Array, " pairs"]:
    return (task.demand > 0) & (task.network.at_pairs(routed.distance) == xp.inf)


def path_prices(task: FlowTask, distance: OnNodes) -> PerPair:
    return task.network.at_pairs(distance) * (1 - PATH_PADS * rounding_pad(distance))


def capacity_cost(task: FlowTask, duals: PerLimit) -> Number:
    return fsum(priced(task.limits, duals)) * (1 + rounding_pad(duals) / 2)


def scaled_certificate(
    task: FlowTask,
    routed: Routed,
    served: PerPair,
    scales: tuple[Number | float, Number | float],
    figures: tuple[Number, Number],
    verdict: Count,
    violation: Number | float = 0.0,
    far: Number | float = 0.0,
    scale_distances: bool = True,
) -> Certificate:
    """Certify the routing and the duals, each times its scale."""
    flow, served = routed.flow * scales[0], served * scales[0]
    load = xp.abs(flow).sum(1)
    primal = {
        "x": flow.T,
        "served": served,
        "load": load,
        "utilisation": divide(load, task.capacity),
    }
    distance = xp.where(routed.distance < xp.inf, routed.distance * scales[1], xp.inf)
    if not scale_distances:
        distance = routed.distance
    furthest = xp.maximum(xp.where(distance < xp.inf, distance, 0).max(), far)
    potentials = xp.minimum(distance, furthest)
    dual = _priced_in_full(task, routed.duals * scales[1], potentials)
    dual["path_price"] = task.network.at_pairs(potentials)
    cut_off = is_cut_off(task, routed)
    first_root = take(task.network.group, xp.argmax(cut_off))
    dual["cut"] = (routed.distance[:, first_root] < xp.inf) & cut_off.any()
    objective, bound = figures
    return Certificate(primal, objective, dual, bound, xp.asarray(violation, bound.dtype), verdict)


def _priced_in_full(task: FlowTask, duals: PerLimit, potentials: OnNodes) -> dict[str, Array]:
    """Give each closed edge a dual that makes it no shortcut, which leaves the bound unchanged."""
    network = task.network
    rise = take(potentials, network.heads) - take(potentials, network.tails)
    rise = xp.maximum(rise, 0) if network.directed else xp.abs(rise)
    needed = xp.where(task.closed, rise.max(1) + 4 * rounding_pad(potentials) * potentials.max(), 0)
    y = xp.where(task.capacity == 0, needed, duals[: network.num_edges])
    if not task.has_budget:
        return {"y": y}
    by_budget = divide(xp.where(task.capacity > 0, needed, 0), task.cost).max()
    return {"y": y, "budget_price": xp.maximum(duals[-1], by_budget)}


def with_closed_only(task: FlowTask, routed: Routed, found: Certificate) -> Certificate:
    """Prove that a demand is cut off, by duals on the closed rows alone."""
    cut_off = is_cut_off(task, routed)
    length = divide(1, xp.where(cut_off, task.demand, 0).sum())
    closed = xp.where(task.limits == 0, length, 0)
    alone = {
        "y": closed[: task.network.num_edges],
        "budget_price": closed[-1],
        "path_price": xp.where(cut_off, length, 0),
    }
    dual = {
        name: xp.where(cut_off.any(), alone.get(name, part), part)
        for name, part in found.dual.items()
    }
    return found._replace(dual=dual)
