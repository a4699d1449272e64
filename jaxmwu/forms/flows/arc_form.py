"""Writes one member of a maximum total flow as an LP in each root's flow on each arc."""

from __future__ import annotations

from typing import NamedTuple

from jax import Array
from jaxtyping import Bool

from jaxmwu.forms.flows.task import FlowTask
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.ops import divide, take
from jaxmwu.linalg.shapes import OnArcs, OnNodes, PerEdge, PerPair


class Iterate(NamedTuple):  # the primal and dual variables of the arc form
    flow: OnArcs
    served: PerPair
    potential: OnNodes
    y: PerEdge


def at_home(task: FlowTask) -> Bool[Array, " pairs"]:
    return take(task.network.roots, task.network.group) == task.network.sinks


def is_profitable(task: FlowTask) -> PerPair:
    most = task.most_served()
    return xp.where((task.weight > 0) & (most < xp.inf), most, 0)


def most_sent(task: FlowTask) -> PerPair:
    return xp.where(at_home(task), 0, is_profitable(task))


def shared_out(task: FlowTask, arrived: OnNodes, served: PerPair) -> PerPair:
    """Share what arrives at each node among its pairs, roughly in proportion to `served`."""
    network, most = task.network, most_sent(task)
    claim = served + 1e-6 * most
    share = network.at_pairs(divide(xp.maximum(arrived, 0), network.at_nodes(claim)))
    return xp.minimum(claim * share, most)


def usable_arcs(task: FlowTask) -> Bool[Array, "arcs roots"]:
    network, arcs = task.network, task.network.arcs
    usable = network.per_arc(~task.closed)[:, None] & (arcs.head[:, None] != network.roots)
    passable = network.passable()
    return usable if passable is None else usable & take(passable, arcs.tail)


def edge_load(task: FlowTask, flow: OnArcs) -> PerEdge:
    load = flow.sum(1)
    return load if task.network.directed else load[: len(load) // 2] + load[len(load) // 2 :]
