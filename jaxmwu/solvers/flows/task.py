"""All flow problems in the one form that the methods see."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmwu.graphs.arcs import Arcs, fold_max, fold_sum
from jaxmwu.graphs.bellman_ford import Trees, distances, load_trees, one_hot, shortest_trees
from jaxmwu.linalg.host import on_device
from jaxmwu.linalg.lanes import Structure, divide, static, struct, take
from jaxmwu.linalg.layout import Layout, build_layout
from jaxmwu.problems.graph import Graph, Pairs
from jaxmwu.solvers.certificate import Certificate
from jaxmwu.solvers.flows.certify import certify_member
from jaxmwu.solvers.members import each_member


@struct
class Network(Structure):
    """A graph and its pairs. Flow is kept apart for each distinct source, called a root."""

    arcs: Arcs
    both_ways: Arcs
    roots: Array
    group: Array  # each pair's root
    sinks: Array
    by_place: Layout  # the pairs of each (node, root)
    transit: Array | None  # which nodes flow may pass through
    directed: bool = static()
    pairs_repeat: bool = static()

    @property
    def num_edges(self) -> int:
        return len(self.both_ways.tail) // 2

    @property
    def tails(self) -> Array:
        return self.both_ways.tail[: self.num_edges]

    @property
    def heads(self) -> Array:
        return self.both_ways.head[: self.num_edges]

    def is_root(self, roots: Array | None = None) -> Array:
        return one_hot(self.roots if roots is None else roots, self.arcs.num_nodes)

    def passable(self, roots: Array | None = None) -> Array | None:
        return None if self.transit is None else self.transit[:, None] | self.is_root(roots)

    def per_arc(self, per_edge: Array) -> Array:
        return per_edge if self.directed else jnp.concatenate([per_edge, per_edge])

    def per_edge(self, arc_flow: Array) -> Array:
        """Signed on an undirected graph."""
        return arc_flow if self.directed else jnp.subtract(*jnp.split(arc_flow, 2))

    def distances(self, lengths: Array) -> Array:
        return distances(
            self.arcs, self.per_arc(lengths)[:, None], self.is_root(), self.passable()
        )[0]

    def trees(self, lengths: Array, roots: Array | None = None) -> Trees:
        per_arc = self.per_arc(lengths)[:, None]
        return shortest_trees(self.arcs, per_arc, self.is_root(roots), self.passable(roots))

    def route(self, trees: Trees, at_nodes: Array) -> Array:
        """`[edges, roots]`"""
        return self.per_edge(load_trees(self.arcs, trees.last_arc, at_nodes))

    def at_nodes(self, per_pair: Array) -> Array:
        """`[nodes, roots]`, with repeated pairs added up."""
        summed = fold_sum(self.by_place, lambda pair, _: take(per_pair, pair)[:, None])
        return summed.reshape(self.arcs.num_nodes, len(self.roots))

    def largest_at_nodes(self, per_pair: Array) -> Array:
        """`[nodes, roots]`, and at least 0."""
        largest = fold_max(self.by_place, lambda pair, _: take(per_pair, pair)[:, None], 0)
        return jnp.maximum(largest, 0).reshape(self.arcs.num_nodes, len(self.roots))

    def at_pairs(self, per_node: Array) -> Array:
        return take(per_node.reshape(-1), self.sinks * len(self.roots) + self.group)


@lru_cache(maxsize=8)
def network_of(graph: Graph, pairs: Pairs) -> Network:
    roots = len(pairs.roots)
    place = (pairs.sinks * roots + pairs.group).astype(np.int32)
    by_place = build_layout(place, np.arange(len(pairs), dtype=np.int32), graph.num_nodes * roots)
    transit = ~np.isin(np.arange(graph.num_nodes), graph.no_transit)
    ends = on_device((pairs.roots, pairs.group.astype(np.int32), pairs.sinks))
    by_place, transit = on_device((by_place, None if transit.all() else transit))
    arcs = graph._arcs, graph._both_ways
    repeat = len(np.unique(place)) < len(place)
    return Network(*arcs, ends[0], ends[1], ends[2], by_place, transit, graph.directed, repeat)


class Routed(NamedTuple):
    """What a method proposes for one member."""

    flow: Array  # [edges, roots]: of all demands in full, or of `served`
    served: Any  # of each pair, where the method chooses it
    prices: Array  # of the rows
    distance: Array  # [nodes, roots] under those prices


@struct
class FlowTask:
    """Rows are the edges and then, if there is one, the budget."""

    network: Network
    limits: Array  # of the rows
    demand: Array
    weight: Any  # None unless the method chooses amounts
    cost: Any  # None where there are no costs
    first_prices: Array | None
    first_flow: Any  # [roots, edges], with the first prices
    kind: str = static()  # "single", "total", "concurrent" or "cost"

    @property
    def maximize(self) -> bool:
        return self.kind != "cost"

    def certify(self, proposal: Routed) -> Certificate:
        return each_member(certify_member, self, proposal)

    # The rest is for one member, inside `each_member`.

    @property
    def chooses_amounts(self) -> bool:
        return self.kind in ("single", "total")

    @property
    def capacity(self) -> Array:
        return self.limits[: self.network.num_edges]

    @property
    def has_budget(self) -> bool:
        return len(self.limits) > self.network.num_edges

    @property
    def per_unit(self) -> Array:
        """1 over each row's limit; 0 where that is 0 or infinite."""
        return divide(1, self.limits)

    @property
    def closed(self) -> Array:
        closed = self.capacity == 0
        return closed | ((self.limits[-1] == 0) & (self.cost > 0)) if self.has_budget else closed

    def lengths(self, prices: Array, with_cost: bool = True) -> Array:
        lengths = prices[: self.network.num_edges]
        if self.has_budget:
            lengths = lengths + prices[-1] * self.cost
        elif self.cost is not None and with_cost:
            lengths = lengths + self.cost
        return jnp.where(self.closed, jnp.inf, lengths)

    def usage(self, load: Array) -> Array:
        """Of the rows, by loads `[edges, ...]`."""
        return jnp.concatenate([load, self.cost_of(load)[None]]) if self.has_budget else load

    def cost_of(self, load: Array) -> Array:
        return jnp.tensordot(self.cost, load, 1, precision=lax.Precision.HIGHEST)

    def utilisation(self, flow: Array) -> Array:
        return self.usage(jnp.abs(flow).sum(1)) * self.per_unit

    def on_shortest_paths(self, prices: Array) -> Routed:
        """All demands in full."""
        trees = self.network.trees(self.lengths(prices))
        flow = self.network.route(trees, self.network.at_nodes(self.demand))
        return Routed(flow, None, prices, trees.distance)

    def priced(self, flow: Array, served: Array | None, prices: Array) -> Routed:
        return Routed(flow, served, prices, self.network.distances(self.lengths(prices)))

    def most_served(self) -> Array:
        """The demand, or twice what the network could carry for the pair if that is less.

        The factor keeps this limit slack, so that the prices of the edges stay complete.
        """
        network, capacity = self.network, self.network.per_arc(self.capacity)[:, None]

        def at_node(layout: Any, nodes: Array) -> Array:
            return take(fold_sum(layout, lambda _, arc: take(capacity, arc))[:, 0], nodes)

        sources = take(network.roots, network.group)
        carried = jnp.minimum(
            at_node(network.arcs.outgoing, sources), at_node(network.arcs.incoming, network.sinks)
        )
        limited = jnp.where(self.capacity < jnp.inf, self.capacity, 0).sum()
        carried = jnp.where(self.demand < jnp.inf, carried, jnp.minimum(carried, limited))
        return jnp.minimum(self.demand, 2 * jnp.where(sources == network.sinks, jnp.inf, carried))
