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

from jaxmwu.graphs.arcs import fold_sum
from jaxmwu.graphs.bellman_ford import net_inflow
from jaxmwu.graphs.conserving import without_heavy_cycles
from jaxmwu.linalg.lanes import divide, take
from jaxmwu.solvers.driver import Method
from jaxmwu.solvers.flows.arc_form import Iterate, ServedPairs, edge_load, usable_arcs
from jaxmwu.solvers.flows.arc_repair import repaired
from jaxmwu.solvers.flows.task import FlowTask, Routed
from jaxmwu.solvers.members import each_member

_FIRST_STEPS, _MORE_STEPS, _MOST_STEPS = 40, 10, 1000
# A step ends after this many stretches, or once the error is within this many times eps.
_MOST_STRETCHES, _NEAR = 6, 1.5
# Flow drifts among equally good routes, which would pull the balance down for ever.
_BALANCE = 0.2, 100.0
# An edge's price is expected to be this share of a pair's weight.
_EDGE_PRICE = 0.3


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
        return each_member(
            repaired, task, state.point, state.eps, state.error, _stretch(state.rounds)
        )


def _first_state(task: FlowTask, eps: Array) -> State:
    network, pairs = task.network, ServedPairs(task)
    flow = jnp.zeros((len(network.arcs.tail), len(network.roots)), eps.dtype)
    point = Iterate(flow, 0 * pairs.most, 0 * pairs.to_nodes(pairs.most), 0 * task.per_unit)
    if task.first_prices is not None:
        flow = task.first_flow.T
        flow = flow if network.directed else jnp.concatenate([flow, -flow])
        flow = jnp.where(usable_arcs(task), jnp.maximum(flow, 0), 0)
        served = pairs.sharing(net_inflow(network.arcs, flow), point.served)
        price = jnp.where(task.per_unit > 0, task.first_prices, 0)
        potential = jnp.minimum(network.distances(task.lengths(price)), task.weight.max())
        point = Iterate(flow, served, potential, price)
    return State(point, jnp.ones_like(eps), jnp.int32(0), jnp.ones_like(eps), eps)


def _rates(task: FlowTask, pairs: ServedPairs, point: Iterate, balance: Array) -> Iterate:
    """Safe step sizes by Schur's test, for weights half the point and half what is expected."""
    network, arcs = task.network, task.network.arcs
    limited = jnp.where(task.per_unit > 0, task.capacity, 0).sum()
    likely = jnp.minimum(pairs.most, jnp.where(limited > 0, limited, jnp.inf))
    sent = pairs.to_nodes(likely).sum(0)
    worth = pairs.to_nodes(likely * pairs.weight).sum(0)
    room = jnp.minimum(network.per_arc(task.capacity), sent.sum())[:, None]
    expected = jnp.where(usable_arcs(task), room * divide(sent, sent.sum()), 0)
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
        divide(price, edge_load(task, flow)) * balance,
    )


def _some_stretches(task: FlowTask, state: State) -> State:
    """A repair costs as much as a stretch, so it waits while the point is plainly far off."""
    last = state.rounds + _MOST_STRETCHES

    def far_off(now: State) -> Array:
        return (now.rounds == state.rounds) | ((now.error > _NEAR * now.eps) & (now.rounds < last))

    state = lax.while_loop(far_off, lambda now: _one_stretch(task, now), state)
    flow = without_heavy_cycles(task.network.arcs, state.point.flow, 1 + state.rounds // 3)
    return state._replace(point=state.point._replace(flow=flow))


def _stretch(rounds: Array) -> Array:
    return jnp.minimum(_FIRST_STEPS + _MORE_STEPS * rounds, _MOST_STEPS)


def _one_stretch(task: FlowTask, state: State) -> State:
    network, arcs, pairs, anchor = task.network, task.network.arcs, ServedPairs(task), state.point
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
        price = _reflected(now.price, rate.price * (edge_load(task, flow) - capacity))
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
