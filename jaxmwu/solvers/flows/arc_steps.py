"""The default method for maximum total flow: primal-dual steps on each root's flow on each arc.

Nearly every edge of such a flow is full, so a pool of whole routings would need very many. Here
the rows are the edges and, for each root, the nodes: what stays at a node covers what is served
there. One step of the method is a few stretches of Halpern steps, each ending in a restart.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.graphs.arcs import fold_sum, opposite
from jaxmwu.graphs.bellman_ford import Trees, net_inflow
from jaxmwu.graphs.conserving import Effort, conserving, trimmed, without_heavy_cycles
from jaxmwu.linalg.lanes import divide, take
from jaxmwu.solvers.driver import Method
from jaxmwu.solvers.flows.task import FlowTask, Routed
from jaxmwu.solvers.members import each_member

_FIRST_STEPS, _MORE_STEPS, _MOST_STEPS = 40, 10, 1000
_MOST_STRETCHES = 6
# Flow drifts among equally good routes, which would pull the balance down for ever.
_BALANCE = 0.2, 100.0
_NEAR = 1.5
# An edge's price is expected to be this share of a pair's weight.
_EDGE_PRICE = 0.3
# Every limited edge gets a price, as the test for unbounded flows needs, at this share of eps.
_LEAST_RENT = 0.01
# The repair may overload an edge by this share of the error.
_REPAIR_SHARE = 0.5


class Iterate(NamedTuple):
    flow: Array  # [arcs, roots]
    served: Array  # of the pairs, laid out by `_Pairs`
    potential: Array  # [nodes, roots]
    price: Array  # [edges]


class State(NamedTuple):
    point: Iterate
    balance: Array
    rounds: Array
    error: Array  # the value of what the point violates, as a share of its own
    eps: Array


@dataclass(frozen=True)
class ArcSteps(Method):
    block = 1
    default_max_steps = 200

    def init(self, task: FlowTask, eps: Array) -> State:
        return each_member(_first_state, task, eps)

    def step(self, task: FlowTask, state: State) -> State:
        return each_member(_some_stretches, task, state)

    def propose(self, task: FlowTask, state: State) -> Routed:
        return each_member(_repaired, task, state)


class _Pairs:
    """Pairs that do not repeat are kept as `[nodes, roots]`, so that steps need not gather them."""

    def __init__(self, task: FlowTask) -> None:
        self.network = network = task.network
        most = task.most_served()
        self.at_home = take(network.roots, network.group) == network.sinks
        self.most_each = jnp.where((task.weight > 0) & (most < jnp.inf), most, 0)
        self.most = self.laid_out(jnp.where(self.at_home, 0, self.most_each))
        self.weight = self.laid_out(task.weight)

    def laid_out(self, per_pair: Array) -> Array:
        return per_pair if self.network.pairs_repeat else self.network.at_nodes(per_pair)

    def listed(self, values: Array) -> Array:
        return values if self.network.pairs_repeat else self.network.at_pairs(values)

    def to_nodes(self, values: Array) -> Array:
        return self.network.at_nodes(values) if self.network.pairs_repeat else values

    def from_nodes(self, per_node: Array) -> Array:
        return self.network.at_pairs(per_node) if self.network.pairs_repeat else per_node

    def sharing(self, arrived: Array, served: Array) -> Array:
        """What arrives at each node, shared among its pairs much as `served` is."""
        claim = served + 1e-6 * self.most
        share = self.from_nodes(divide(jnp.maximum(arrived, 0), self.to_nodes(claim)))
        return jnp.minimum(claim * share, self.most)


def _usable(task: FlowTask) -> Array:
    """`[arcs, roots]`"""
    network, arcs = task.network, task.network.arcs
    usable = network.per_arc(~task.closed)[:, None] & (arcs.head[:, None] != network.roots)
    passable = network.passable()
    return usable if passable is None else usable & take(passable, arcs.tail)


def _load(task: FlowTask, flow: Array) -> Array:
    load = jnp.matmul(flow, jnp.ones_like(flow[0]), precision=lax.Precision.HIGHEST)
    return load if task.network.directed else jnp.add(*jnp.split(load, 2))


def _first_state(task: FlowTask, eps: Array) -> State:
    network, pairs = task.network, _Pairs(task)
    flow = jnp.zeros((len(network.arcs.tail), len(network.roots)), eps.dtype)
    point = Iterate(flow, 0 * pairs.most, 0 * pairs.to_nodes(pairs.most), 0 * task.per_unit)
    if task.first_prices is not None:
        flow = task.first_flow.T
        flow = flow if network.directed else jnp.concatenate([flow, -flow])
        flow = jnp.where(_usable(task), jnp.maximum(flow, 0), 0)
        served = pairs.sharing(net_inflow(network.arcs, flow), point.served)
        price = jnp.where(task.per_unit > 0, task.first_prices, 0)
        potential = jnp.minimum(network.distances(task.lengths(price)), task.weight.max())
        point = Iterate(flow, served, potential, price)
    return State(point, jnp.ones_like(eps), jnp.int32(0), jnp.ones_like(eps), eps)


def _rates(task: FlowTask, pairs: _Pairs, point: Iterate, balance: Array) -> Iterate:
    """Safe step sizes by Schur's test, for weights half the point and half what is expected."""
    network, arcs = task.network, task.network.arcs
    limited = jnp.where(task.per_unit > 0, task.capacity, 0).sum()
    likely = jnp.minimum(pairs.most, jnp.where(limited > 0, limited, jnp.inf))
    sent = pairs.to_nodes(likely).sum(0)
    worth = pairs.to_nodes(likely * pairs.weight).sum(0)
    room = jnp.minimum(network.per_arc(task.capacity), sent.sum())[:, None]
    expected = jnp.where(_usable(task), room * divide(sent, sent.sum()), 0)
    so_far = point.flow.sum()
    flow = (point.flow + expected * jnp.where(so_far > 0, divide(so_far, expected.sum()), 1)) / 2
    served = (point.served + likely) / 2
    potential = jnp.where(network.is_root(), 0, divide(worth, sent) + point.potential) / 2
    price = _EDGE_PRICE * divide(worth.sum(), sent.sum()) + point.price
    price = jnp.where(task.per_unit > 0, price / 2, 0)

    def on_arc(_: Array, arc: Array) -> Array:
        return take(flow, arc)

    around = take(potential, arcs.tail) + take(potential, arcs.head)
    through = fold_sum(arcs.incoming, on_arc) + fold_sum(arcs.outgoing, on_arc)
    return Iterate(
        divide(flow, around + network.per_arc(price)[:, None]) / balance,
        divide(served, pairs.from_nodes(potential)) / balance,
        divide(potential, through + pairs.to_nodes(served)) * balance,
        divide(price, _load(task, flow)) * balance,
    )


def _some_stretches(task: FlowTask, state: State) -> State:
    """A repair costs as much as a stretch, so it waits while the point is plainly far off."""
    last = state.rounds + _MOST_STRETCHES

    def far_off(now: State) -> Array:
        return (now.rounds == state.rounds) | ((now.error > _NEAR * now.eps) & (now.rounds < last))

    state = lax.while_loop(far_off, lambda now: _one_stretch(task, now), state)
    flow = without_heavy_cycles(task.network.arcs, state.point.flow)
    return state._replace(point=state.point._replace(flow=flow))


def _stretch(rounds: Array) -> Array:
    return jnp.minimum(_FIRST_STEPS + _MORE_STEPS * rounds, _MOST_STEPS)


def _one_stretch(task: FlowTask, state: State) -> State:
    network, arcs, pairs, anchor = task.network, task.network.arcs, _Pairs(task), state.point
    rate = _rates(task, pairs, anchor, state.balance)
    capacity = jnp.where(task.per_unit > 0, task.capacity, 0)

    def step(age: Array, carry: tuple[Iterate, Iterate]) -> tuple[Iterate, Iterate]:
        pull = (1 / (age + 1)).astype(capacity.dtype)
        now = jax.tree.map(lambda last, first: last + pull * (first - last), carry[1], anchor)
        rise = take(now.potential, arcs.head) - take(now.potential, arcs.tail)
        gain = rise - network.per_arc(now.price)[:, None]
        flow = _reflected(now.flow, rate.flow * gain)
        gain = pairs.weight - pairs.from_nodes(now.potential)
        served = 2 * jnp.clip(now.served + rate.served * gain, 0, pairs.most) - now.served
        short = pairs.to_nodes(served) - net_inflow(arcs, flow)
        potential = _reflected(now.potential, rate.potential * short)
        price = _reflected(now.price, rate.price * (_load(task, flow) - capacity))
        return now, Iterate(flow, served, potential, price)

    now, reflected = lax.fori_loop(0, _stretch(state.rounds), step, (anchor, anchor))
    point = jax.tree.map(lambda a, b: jnp.maximum(a + b, 0) / 2, now, reflected)
    moved = [
        ((new - old) * divide(new - old, own)).sum()
        for new, old, own in zip(point, anchor, rate, strict=True)
    ]
    ratio = divide(moved[2] + moved[3], moved[0] + moved[1])
    factor = jnp.where(ratio > 0, jnp.clip(ratio**0.25, 0.1, 10), 1)
    balance = jnp.clip(state.balance * factor, *_BALANCE)
    # A dual move is its rate times its row's violation.
    violated = sum(
        (new * divide(jnp.abs(new - old), own)).sum()
        for new, old, own in zip(point[2:], now[2:], rate[2:], strict=True)
    )
    error = jnp.minimum(divide(violated, (point.served * pairs.weight).sum(), 1.0), 1)
    return State(point, balance, state.rounds + 1, error, state.eps)


def _reflected(value: Array, move: Array) -> Array:
    return 2 * jnp.maximum(value + move, 0) - value


def _pricing_out(task: FlowTask, price: Array) -> tuple[Array, Trees]:
    """Prices under which no pair with an unlimited demand gains, and their trees.

    What such a pair still gains is charged on the edges into its sink. Scaling all prices would
    also do, but one light pair could then ruin the bound.
    """
    network, arcs = task.network, task.network.arcs
    unlimited = task.demand > task.most_served()
    Pass = tuple[Array, Array, Trees, Array]

    def one_pass(carry: Pass) -> Pass:
        price = carry[1]
        trees = network.trees(task.lengths(price))

        def raised() -> Array:
            gain = jnp.where(unlimited, task.weight - network.at_pairs(trees.distance), 0)
            least = trees.distance + network.largest_at_nodes(gain)
            rise = take(least, arcs.head) - take(trees.distance, arcs.tail)
            rise = jnp.where(_usable(task) & (rise > 0) & (rise < jnp.inf), rise, 0).max(1)
            rise = rise if network.directed else jnp.maximum(*jnp.split(rise, 2))
            return jnp.where(task.per_unit > 0, jnp.maximum(price, rise), price)

        return (
            price,
            lax.cond(unlimited.any() & (carry[3] == 0), raised, lambda: price),
            trees,
            carry[3] + 1,
        )

    shape = arcs.num_nodes, len(network.roots)
    blank = Trees(jnp.zeros(shape, price.dtype), jnp.zeros(shape, jnp.int32))
    first = price, price, blank, jnp.int32(0)
    price, _, trees, _ = lax.while_loop(lambda c: c[3] < 1 + unlimited.any(), one_pass, first)
    return price, trees


def _repaired(task: FlowTask, state: State) -> Routed:
    """Full edges lose their excess, nodes pass on no more than they get, and the rest is served."""
    network, pairs, (flow, served, _, price) = task.network, _Pairs(task), state.point
    value = (served * pairs.weight).sum()
    least = _LEAST_RENT * state.eps * jnp.where(value > 0, value, 1) / network.num_edges
    price, trees = _pricing_out(task, price + least * task.per_unit)

    if not network.directed:
        flow = jnp.maximum(flow - opposite(flow), 0)
    flow = flow / network.per_arc(jnp.maximum(_load(task, flow) * task.per_unit, 1))[:, None]
    narrowest = jnp.where(task.closed, jnp.inf, task.capacity).min()
    negligible = (
        _REPAIR_SHARE
        * jnp.maximum(state.eps, state.error)
        * jnp.minimum(narrowest, flow.sum() / len(flow))
    )
    effort = Effort(negligible, _stretch(state.rounds))
    flow, arrived = trimmed(network.arcs, flow, network.is_root(), effort)
    served = pairs.sharing(jnp.where(trees.distance < jnp.inf, arrived, 0), served)
    flow = conserving(network.arcs, flow, trees, pairs.to_nodes(served), effort)
    served = jnp.where(pairs.at_home, pairs.most_each, pairs.listed(served))
    return Routed(network.per_edge(flow), served, price, trees.distance)
