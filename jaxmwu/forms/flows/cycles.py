"""Certifies a minimum-cost flow whose costs hold a negative cycle, for one member.

No potentials remove such costs, and the best flow goes round cycles. Prices prove a bound only once
they leave no cycle negative.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from jaxmwu.engine.certificate import UNDECIDED, Certificate, verdict_where
from jaxmwu.forms.flows.certify import capacity_cost
from jaxmwu.forms.flows.task import FlowTask
from jaxmwu.graphs.arcs import fold_sum
from jaxmwu.graphs.bellman_ford import net_inflow
from jaxmwu.graphs.min_cost import grid_for, linear_flow
from jaxmwu.graphs.potentials import rounded_sum, signed_distances
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import fsum, rounding_pad, ulp
from jaxmwu.linalg.ops import choose, divide, take
from jaxmwu.linalg.shapes import Flag, NodeSets, Number, OnEdges, OnNodes, PerEdge
from jaxmwu.problems.solution import Status


class Circulating(NamedTuple):
    """A flow and duals that a method proposes."""

    flow: OnEdges  # conserved only roughly
    duals: PerEdge
    is_unbounded: Flag  # whether a negative cycle has no capacity, so that any routing will do
    eps: Number


def _rounding(cost: PerEdge) -> PerEdge:
    """Bound the rounding error of the user's costs. Small integers are taken as exact."""
    spacing = ulp(cost) * xp.abs(cost)
    return xp.where((cost % 1 == 0) & (spacing < 1), 0, 2 * spacing)


def surely_lowest(task: FlowTask, cost: PerEdge) -> tuple[PerEdge, NodeSets]:
    """Give costs no higher than the user's, and the edges along which sums are rounded up.

    In float64, a cycle without a capacity may be negative by rounding.
    """
    if cost.dtype == xp.float32:
        return cost - _rounding(cost), xp.zeros((len(cost), 1), bool)
    is_free = task.capacity == xp.inf
    return xp.where(is_free, cost + _rounding(cost), cost), is_free[:, None]


def usable_edges(task: FlowTask) -> NodeSets:
    """Mark the edges that each root may use. A root that only pads the list may use none."""
    network = task.network
    is_real = xp.arange(len(network.roots)) < network.num_roots
    return (task.directional_limits(network.roots)[0] > 0) & is_real


def has_unlimited_cycle(task: FlowTask) -> Flag:
    """Whether edges without a capacity surely form a negative cycle."""
    cost, arcs = task.original.cost, task.network.arcs
    is_free = usable_edges(task) & (task.capacity == xp.inf)[:, None]
    lengths = xp.where(is_free, (cost + _rounding(cost))[:, None], xp.inf)
    everywhere = xp.ones((arcs.num_nodes, is_free.shape[1]), bool)
    return ~signed_distances(arcs, lengths, everywhere, xp.ones((len(cost), 1), bool))[1].all()


def wanted_at_nodes(task: FlowTask) -> OnNodes:
    return xp.where(task.network.is_root(), 0, task.network.at_nodes(task.demand))


def through_nodes(task: FlowTask, flow: OnEdges) -> OnNodes:
    """Sum what enters each node and what leaves it."""
    arcs = task.network.arcs
    entering, leaving = (
        fold_sum(layout, lambda _, arc: take(flow, arc))
        for layout in (arcs.incoming, arcs.outgoing)
    )
    return entering + leaving


def certify_circulating(task: FlowTask, proposal: Circulating) -> Certificate:
    cost, flow = task.original.cost, _conserved(task, proposal.flow)
    duals = xp.where((task.per_unit > 0) & (proposal.duals > 0), proposal.duals, 0)
    # Without costs, the usual certificate measures the routing and tests for infeasibility.
    plain = replace(task, cost=0 * cost, original=None)
    found = plain._certify_unless_absurd(plain.priced(flow, None, duals))
    load = found.primal["load"]
    gross = (xp.abs(cost) * load).sum()
    objective = (cost * load).sum() + rounding_pad(load) / 2 * gross
    bound, proof = _proved(task, duals)
    dual = choose(found.verdict == UNDECIDED, found.dual | proof, found.dual)
    is_routed = (found.violation <= proposal.eps) & (found.verdict == UNDECIDED)
    verdict = verdict_where(proposal.is_unbounded & is_routed, Status.UNBOUNDED, found.verdict)
    return found._replace(objective=objective, dual=dual, bound=bound, verdict=verdict, gross=gross)


def _proved(task: FlowTask, duals: PerEdge) -> tuple[Number, dict[str, PerEdge]]:
    """Compute the bound, with the `y` and the `path_price` that prove it."""
    network, cost, usable = task.network, task.original.cost, usable_edges(task)
    lowest, upward = surely_lowest(task, cost)
    lengths = xp.where(usable, rounded_sum(lowest, duals, False)[:, None], xp.inf)
    # From all nodes at once too, for the cycles that a root cannot reach.
    is_root = network.is_root()
    starts = xp.concatenate([is_root, xp.ones_like(is_root)], 1)
    distance, settles = signed_distances(network.arcs, xp.tile(lengths, (1, 2)), starts, upward)
    furthest = xp.where(distance < xp.inf, xp.abs(distance), 0).max()
    path_price = xp.minimum(network.at_pairs(distance[:, : is_root.shape[1]]), furthest)
    paid = task.demand * path_price
    bound = fsum(paid) - rounding_pad(paid) / 2 * xp.abs(paid).sum() - capacity_cost(task, duals)
    # What was rounded up along the paths is taken off again.
    raised = 8 * ulp(paid) * network.arcs.num_nodes * furthest * task.demand.sum()
    bound = bound - xp.where(upward.any(), raised, 0)
    y = xp.where(task.closed, 2 * xp.abs(cost) + 4 * furthest, duals)
    is_proved = settles.all() & xp.isfinite(bound)
    return xp.where(is_proved, bound, -xp.inf), {"y": y, "path_price": path_price}


def _conserved(task: FlowTask, flow: OnEdges) -> OnEdges:
    """Restore flow conservation, by a minimum-cost flow of the imbalances."""
    network, usable, wanted = task.network, usable_edges(task), wanted_at_nodes(task)
    flow = xp.where(usable & (flow > 0), xp.minimum(flow, task.capacity[:, None]), 0)
    # On this grid, sums at a node are exact.
    grid = grid_for(through_nodes(task, flow).max(0) + wanted.sum(0), xp.finfo(flow.dtype).nmant)
    flow, on_grid = (xp.floor(amounts / grid) * grid for amounts in (flow, wanted))
    sent = xp.where(network.is_root(), on_grid.sum(0), -on_grid)
    sizes = xp.abs(task.original.cost)
    harm = task.per_unit + divide(sizes, (sizes * flow.sum(1)).sum())
    room = xp.where(usable, xp.inf, 0).astype(flow.dtype)
    excess = sent + net_inflow(network.arcs, flow)
    mending = linear_flow(network.both_ways, harm[:, None], -flow, room, excess, grid)
    trees = network.trees(xp.where(task.closed, xp.inf, harm))
    # Where a demand is cut off, an excess is left, and nothing of this is used.
    return flow + mending.flow + network.route(trees, wanted - on_grid)
