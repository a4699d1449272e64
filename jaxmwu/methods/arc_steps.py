"""Solves maximum total flows by primal-dual steps on each root's flow on each arc.

Nearly every edge of such a flow is full, so a pool of whole routings would need very many. Here
the rows are the edges and, for each root, the nodes: what stays at a node covers what is served
there. One step of the method is a few stretches of Halpern steps, each ending in a restart.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from jax import Array

from jaxmwu.engine.loop import Method
from jaxmwu.engine.members import each_member
from jaxmwu.forms.flows.arc_form import Iterate, edge_load, most_sent, shared_out, usable_arcs
from jaxmwu.forms.flows.arc_repair import repaired
from jaxmwu.forms.flows.task import FlowTask, Routed
from jaxmwu.graphs.arcs import fold_sum
from jaxmwu.graphs.bellman_ford import net_inflow
from jaxmwu.graphs.conserving import without_heavy_cycles
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.ops import divide, fori_loop, take, while_loop
from jaxmwu.linalg.shapes import Count, Number, PerLane
from jaxmwu.methods.halpern import Orbit, rebalancing, squared_distance

_FIRST_STEPS, _MORE_STEPS, _MAX_STEPS = 40, 10, 1000
# A step ends after this many stretches, or once the error is within this many times eps.
_MAX_STRETCHES, _NEAR = 6, 1.5
# Flow drifts among equally good routes, which would pull the balance down for ever.
_BALANCE = 0.2, 100.0
# An edge's dual is expected to be this share of a pair's weight.
_EDGE_DUAL = 0.3


Side = tuple[Array, Array]


class State(NamedTuple):  # the iterate, and its primal weight
    point: Iterate
    balance: Number
    rounds: Count
    error: Number  # the value of what the point violates, as a share of its own
    eps: Number


@dataclass(frozen=True)
class ArcSteps(Method[FlowTask, State]):
    """Restarted primal-dual steps on the arc form of a maximum total flow."""

    block = 1
    default_max_steps = 200

    def init(self, task: FlowTask, eps: PerLane) -> State:
        return each_member(_first_state, task, eps)

    def step(self, task: FlowTask, state: State) -> State:
        return each_member(_some_stretches, task, state)

    def propose(self, task: FlowTask, state: State) -> Routed:
        return each_member(
            repaired, task, state.point, state.eps, state.error, _stretch(state.rounds)
        )


def _first_state(task: FlowTask, eps: Number) -> State:
    network, none = task.network, 0 * task.weight
    flow = xp.zeros((len(network.arcs.tail), len(network.roots)), eps.dtype)
    point = Iterate(flow, none, network.at_nodes(none), 0 * task.per_unit)
    if task.first_duals is not None:
        flow = task.first_flow.T
        flow = flow if network.directed else xp.concatenate([flow, -flow])
        most = xp.minimum(network.per_arc(task.capacity), most_sent(task).sum())[:, None]
        flow = xp.where(usable_arcs(task), xp.clip(flow, 0, most), 0)
        served = shared_out(task, net_inflow(network.arcs, flow), point.served)
        y = xp.where(task.per_unit > 0, xp.minimum(task.first_duals, task.weight.max()), 0)
        potential = xp.minimum(network.distances(task.lengths(y)), task.weight.max())
        point = Iterate(flow, served, potential, y)
    return State(point, xp.ones_like(eps), xp.int32(0), xp.ones_like(eps), eps)


def _rates(task: FlowTask, point: Iterate, balance: Number) -> Iterate:
    """Compute safe step sizes by Schur's test, weighted half by the point and half by a guess."""
    network, arcs = task.network, task.network.arcs
    limited = xp.where(task.per_unit > 0, task.capacity, 0).sum()
    likely = xp.minimum(most_sent(task), xp.where(limited > 0, limited, xp.inf))
    sent = network.at_nodes(likely).sum(0)
    values = network.at_nodes(likely * task.weight).sum(0)
    room = xp.minimum(network.per_arc(task.capacity), sent.sum())[:, None]
    expected = xp.where(usable_arcs(task), room * divide(sent, sent.sum()), 0)
    so_far = point.flow.sum()
    flow = (point.flow + expected * xp.where(so_far > 0, divide(so_far, expected.sum()), 1)) / 2
    served = (point.served + likely) / 2
    potential = xp.where(network.is_root(), 0, divide(values, sent) + point.potential) / 2
    y = _EDGE_DUAL * divide(values.sum(), sent.sum()) + point.y
    y = xp.where(task.per_unit > 0, y / 2, 0)

    def on_arc(_: Array, arc: Array) -> Array:
        return take(flow, arc)

    around = take(potential, arcs.tail) + take(potential, arcs.head)
    through = fold_sum(arcs.incoming, on_arc) + fold_sum(arcs.outgoing, on_arc)
    return Iterate(
        divide(flow, around + network.per_arc(y)[:, None]) / balance,
        divide(served, network.at_pairs(potential)) / balance,
        divide(potential, through + network.at_nodes(served)) * balance,
        divide(y, edge_load(task, flow)) * balance,
    )


def _some_stretches(task: FlowTask, state: State) -> State:
    """Run restart periods until the point is close enough for a repair to pay."""
    last = state.rounds + _MAX_STRETCHES

    def far_off(now: State) -> Array:
        return (now.rounds == state.rounds) | ((now.error > _NEAR * now.eps) & (now.rounds < last))

    state = while_loop(far_off, lambda now: _one_stretch(task, now), state)
    flow = without_heavy_cycles(task.network.arcs, state.point.flow, 1 + state.rounds // 3)
    return state._replace(point=state.point._replace(flow=flow))


def _stretch(rounds: Count) -> Count:
    return xp.minimum(_FIRST_STEPS + _MORE_STEPS * rounds, _MAX_STEPS)


def _one_stretch(task: FlowTask, state: State) -> State:
    network, arcs, most, anchor = task.network, task.network.arcs, most_sent(task), state.point
    rate = _rates(task, anchor, state.balance)
    capacity = xp.where(task.per_unit > 0, task.capacity, 0)

    def primal(moving: Side, other: Side, _: None) -> tuple[Side, None]:
        (flow, served), (potential, y) = moving, other
        rise = take(potential, arcs.head) - take(potential, arcs.tail)
        flow = xp.maximum(flow + rate.flow * (rise - network.per_arc(y)[:, None]), 0)
        gain = task.weight - network.at_pairs(potential)
        return (flow, xp.clip(served + rate.served * gain, 0, most)), None

    def dual(moving: Side, other: Side, _: None) -> tuple[Side, None]:
        (potential, y), (flow, served) = moving, other
        short = network.at_nodes(served) - net_inflow(arcs, flow)
        over = edge_load(task, flow) - capacity
        potential = xp.maximum(potential + rate.potential * short, 0)
        return (potential, xp.maximum(y + rate.y * over, 0)), None

    def step(age: Array, orbit: Orbit) -> Orbit:
        return orbit.stepped((anchor[:2], anchor[2:]), age.astype(capacity.dtype), primal, dual)

    orbit = fori_loop(0, _stretch(state.rounds), step, Orbit.at((anchor[:2], anchor[2:])))
    point, now = (Iterate(*x, *y) for x, y in (orbit.latest(), orbit.point))
    moved = [part.sum() for part in map(squared_distance, point, anchor, rate)]
    factor = rebalancing(moved[0] + moved[1], moved[2] + moved[3], most=10)
    balance = xp.clip(state.balance * factor, *_BALANCE)
    # A dual move is its rate times its row's violation.
    violated = sum(
        (new * divide(xp.abs(new - old), size)).sum()
        for new, old, size in zip(point[2:], now[2:], rate[2:], strict=True)
    )
    error = xp.minimum(divide(violated, (point.served * task.weight).sum(), 1.0), 1)
    return State(point, balance, state.rounds + 1, error, state.eps)
