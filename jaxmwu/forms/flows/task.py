"""Defines the one form in which the methods see all flow problems."""

from __future__ import annotations

from typing import Any, NamedTuple

from jax import Array
from jaxtyping import Bool, Float

from jaxmwu.engine.certificate import Certificate, blank_certificate
from jaxmwu.engine.form import Task
from jaxmwu.engine.members import each_member
from jaxmwu.forms.flows.network import Network
from jaxmwu.graphs.arcs import fold_sum
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import absurd, struct
from jaxmwu.linalg.layout import Layout
from jaxmwu.linalg.ops import divide, matmul, take
from jaxmwu.linalg.shapes import Indices, OnEdges, OnNodes, PerEdge, PerLimit, PerPair, PerRow


class Routed(NamedTuple):
    """The flow and duals that a method proposes for one member."""

    flow: OnEdges  # of all demands in full, or of `served`
    served: Array | None  # of each pair, where the method chooses it
    duals: PerLimit
    distance: OnNodes  # under those duals


@struct
class FlowTask(Task):
    """A flow problem whose rows are the edges and then any budget. A column is a root."""

    network: Network
    limits: PerRow
    demand: Float[Array, "pairs lanes"]
    weight: Any  # of each pair; None unless the method chooses amounts
    cost: Any  # of each edge; None where there are no costs
    first_duals: PerRow | None
    first_flow: Any  # [roots, edges, lanes], with the first duals
    original: Any = None  # the user's costs, if they may be negative, and what shifted them

    @property
    def maximize(self) -> bool:
        return True

    def certify(self, proposal: Routed) -> Certificate:
        return each_member(FlowTask._certify_unless_absurd, self, proposal)

    def blank(self) -> Certificate:
        network = self.network
        edges, pairs = (network.num_edges,), (len(self.demand),)
        primal = {
            "x": (len(network.roots), *edges),
            "served": pairs,
            "load": edges,
            "utilisation": edges,
        }
        dual: dict[str, tuple[int, ...]] = {"y": edges, "path_price": pairs} | (
            {"budget_price": ()} if self.has_budget else {}
        )
        return blank_certificate(
            self.limits.dtype, primal, dual, {"cut": (network.arcs.num_nodes,)}
        )

    # The rest is for one member, inside `each_member`.

    def certify_member(self, routed: Routed) -> Certificate:
        raise NotImplementedError

    def _certify_unless_absurd(self, routed: Routed) -> Certificate:
        """Certify, with zeros in place of duals that have diverged or whose sums overflow."""
        distance = self.network.at_pairs(routed.distance)
        paid = xp.where((distance < xp.inf) & (self.demand < xp.inf), distance * self.demand, 0)
        sane = (routed.duals < absurd(paid)).all() & (paid.sum() < xp.inf)
        duals = xp.where(sane, routed.duals, 0)
        distance = xp.where(sane | (routed.distance == xp.inf), routed.distance, 0)
        return self.certify_member(routed._replace(duals=duals, distance=distance))

    @property
    def chooses_amounts(self) -> bool:
        return self.weight is not None

    @property
    def capacity(self) -> PerEdge:
        return self.limits[: self.network.num_edges]

    @property
    def has_budget(self) -> bool:
        return len(self.limits) > self.network.num_edges

    @property
    def per_unit(self) -> PerLimit:
        """The reciprocal of each row's limit; 0 where that is 0 or infinite."""
        return divide(1, self.limits)

    @property
    def closed(self) -> Bool[Array, " edges"]:
        closed = self.capacity == 0
        return closed | ((self.limits[-1] == 0) & (self.cost > 0)) if self.has_budget else closed

    def lengths(self, duals: PerLimit, with_cost: bool = True) -> PerEdge:
        # An overflow along a path would look like a missing path.
        duals = xp.where(duals < absurd(duals), duals, absurd(duals))
        lengths = duals[: self.network.num_edges]
        if self.has_budget:
            lengths = lengths + duals[-1] * self.cost
        elif self.cost is not None and with_cost:
            lengths = lengths + self.cost
        return xp.where(self.closed, xp.inf, lengths)

    def usage(self, load: Float[Array, "edges ..."]) -> Float[Array, "rows ..."]:
        """Compute how much of each row a load uses."""
        return xp.concatenate([load, self.cost_of(load)[None]]) if self.has_budget else load

    def cost_of(self, load: Float[Array, "edges ..."]) -> Float[Array, "..."]:
        return matmul(self.cost, load.reshape(len(load), -1)).reshape(load.shape[1:])

    def utilisation(self, flow: OnEdges) -> PerLimit:
        return self.usage(xp.abs(flow).sum(1)) * self.per_unit

    def on_shortest_paths(self, duals: PerLimit) -> Routed:
        """Route all demands in full on shortest paths."""
        trees = self.network.trees(self.lengths(duals))
        flow = self.network.route(trees, self.network.at_nodes(self.demand))
        return Routed(flow, None, duals, trees.distance)

    def priced(self, flow: OnEdges, served: PerPair | None, duals: PerLimit) -> Routed:
        return Routed(flow, served, duals, self.network.distances(self.lengths(duals)))

    def most_served(self) -> PerPair:
        """Cap each demand at twice what the network could carry for its pair.

        The factor keeps this limit slack, so that the duals of the edges stay complete.
        """
        network, capacity = self.network, self.network.per_arc(self.capacity)[:, None]

        def at_node(layout: Layout, nodes: Array) -> Array:
            return take(fold_sum(layout, lambda _, arc: take(capacity, arc))[:, 0], nodes)

        sources = take(network.roots, network.group)
        carried = xp.minimum(
            at_node(network.arcs.outgoing, sources), at_node(network.arcs.incoming, network.sinks)
        )
        limited = xp.where(self.capacity < xp.inf, self.capacity, 0).sum()
        carried = xp.where(self.demand < xp.inf, carried, xp.minimum(carried, limited))
        return xp.minimum(self.demand, 2 * xp.where(sources == network.sinks, xp.inf, carried))

    def directional_limits(self, root: Indices) -> tuple[OnEdges, OnEdges]:
        """Bound what each edge carries along and against its direction for one root."""
        network = self.network
        along = xp.where(self.closed, 0, self.capacity)[:, None]
        against = xp.zeros_like(along) if network.directed else along
        passable = network.passable(root)
        if passable is None:
            return along, against
        return (
            xp.where(take(passable, network.tails), along, 0),
            xp.where(take(passable, network.heads), against, 0),
        )
