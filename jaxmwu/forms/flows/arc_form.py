"""One member of a maximum total flow, as an LP in each root's flow on each arc."""

from __future__ import annotations

from typing import NamedTuple

from jax import Array
from jaxtyping import Bool

from jaxmwu.forms.flows.task import FlowTask
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.ops import divide, take
from jaxmwu.linalg.shapes import OnArcs, OnNodes, PerEdge, PerPair


class Iterate(NamedTuple):
    flow: OnArcs
    served: Array  # of the pairs, laid out by `ServedPairs`
    potential: OnNodes
    price: PerEdge


class ServedPairs:
    """Pairs that do not repeat are kept as `[nodes, roots]`, so that steps need not gather them."""

    def __init__(self, task: FlowTask) -> None:
        self.network = network = task.network
        most = task.most_served()
        self.at_home = take(network.roots, network.group) == network.sinks
        self.most_each = xp.where((task.weight > 0) & (most < xp.inf), most, 0)
        self.most = self.laid_out(xp.where(self.at_home, 0, self.most_each))
        self.weight = self.laid_out(task.weight)

    def laid_out(self, per_pair: PerPair) -> Array:
        return per_pair if self.network.pairs_repeat else self.network.at_nodes(per_pair)

    def listed(self, values: Array) -> PerPair:
        return values if self.network.pairs_repeat else self.network.at_pairs(values)

    def to_nodes(self, values: Array) -> OnNodes:
        return self.network.at_nodes(values) if self.network.pairs_repeat else values

    def from_nodes(self, per_node: OnNodes) -> Array:
        return self.network.at_pairs(per_node) if self.network.pairs_repeat else per_node

    def sharing(self, arrived: OnNodes, served: Array) -> Array:
        """What arrives at each node, shared among its pairs much as `served` is."""
        claim = served + 1e-6 * self.most
        share = self.from_nodes(divide(xp.maximum(arrived, 0), self.to_nodes(claim)))
        return xp.minimum(claim * share, self.most)


def usable_arcs(task: FlowTask) -> Bool[Array, "arcs roots"]:
    network, arcs = task.network, task.network.arcs
    usable = network.per_arc(~task.closed)[:, None] & (arcs.head[:, None] != network.roots)
    passable = network.passable()
    return usable if passable is None else usable & take(passable, arcs.tail)


def edge_load(task: FlowTask, flow: OnArcs) -> PerEdge:
    load = flow.sum(1)
    return load if task.network.directed else load[: len(load) // 2] + load[len(load) // 2 :]
