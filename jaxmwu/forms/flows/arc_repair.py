"""Repairs an iterate of the arc form into a conserved flow, and duals that bound it well."""

from __future__ import annotations

from jaxmwu.forms.flows.arc_form import (
    Iterate,
    at_home,
    edge_load,
    is_profitable,
    shared_out,
    usable_arcs,
)
from jaxmwu.forms.flows.task import FlowTask, Routed
from jaxmwu.graphs.arcs import opposite
from jaxmwu.graphs.bellman_ford import Trees
from jaxmwu.graphs.conserving import Effort, conserving, trimmed
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.ops import cond, take
from jaxmwu.linalg.shapes import Count, Number, PerEdge

# Every limited edge gets a dual, as the test for unbounded flows needs, at this share of eps.
_MIN_RENT = 0.01
# The repair may overload an edge by this share of the error.
_REPAIR_SHARE = 0.5


def repaired(task: FlowTask, point: Iterate, eps: Number, error: Number, sweeps: Count) -> Routed:
    """Scale down overloaded edges, and then nodes that pass on more than they get."""
    network, (flow, served, _, y) = task.network, point
    value = (served * task.weight).sum()
    least = _MIN_RENT * eps * xp.where(value > 0, value, 1) / network.num_edges
    y, trees = _pricing_out(task, y + least * task.per_unit)

    if not network.directed:
        flow = xp.maximum(flow - opposite(flow), 0)
    flow = flow / network.per_arc(xp.maximum(edge_load(task, flow) * task.per_unit, 1))[:, None]
    narrowest = xp.where(task.closed, xp.inf, task.capacity).min()
    unit = xp.minimum(narrowest, flow.sum() / len(flow))
    effort = Effort(_REPAIR_SHARE * xp.maximum(eps, error) * unit, sweeps)
    flow, arrived = trimmed(network.arcs, flow, network.is_root(), effort)
    served = shared_out(task, xp.where(trees.distance < xp.inf, arrived, 0), served)
    flow = conserving(network.arcs, flow, trees, network.at_nodes(served), effort)
    served = xp.where(at_home(task), is_profitable(task), served)
    return Routed(network.per_edge(flow), served, y, trees.distance)


def _pricing_out(task: FlowTask, y: PerEdge) -> tuple[PerEdge, Trees]:
    """Raise the duals until no pair with an unlimited demand gains. Also gives their trees.

    What such a pair still gains is charged on the edges into its sink. Scaling all duals would
    also do, but one light pair could then ruin the bound.
    """
    network, arcs = task.network, task.network.arcs
    unlimited = task.demand > task.most_served()
    trees = network.trees(task.lengths(y))

    def raised() -> tuple[PerEdge, Trees]:
        gain = xp.where(unlimited, task.weight - network.at_pairs(trees.distance), 0)
        least = trees.distance + network.largest_at_nodes(gain)
        rise = take(least, arcs.head) - take(trees.distance, arcs.tail)
        rise = xp.where(usable_arcs(task) & (rise > 0) & (rise < xp.inf), rise, 0).max(1)
        rise = rise if network.directed else xp.maximum(*xp.split(rise, 2))
        higher = xp.where(task.per_unit > 0, xp.maximum(y, rise), y)
        return higher, network.trees(task.lengths(higher))

    return cond(unlimited.any(), raised, lambda: (y, trees))
