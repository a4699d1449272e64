"""Solves minimum-cost flows with a negative cycle, by primal-dual steps on each root's flow.

The other methods route along shortest paths, which do not exist then. Here the rows are the
capacities and each root's conservation at each node. One step of the method is a few stretches of
Halpern steps, each ending in a restart.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from jax import Array

from jaxmwu.engine.driver import if_needed, stage
from jaxmwu.engine.loop import Method
from jaxmwu.engine.members import each_member
from jaxmwu.engine.progress import Criteria, Progress
from jaxmwu.forms.flows.cycles import (
    Circulating,
    has_unlimited_cycle,
    through_nodes,
    usable_edges,
    wanted_at_nodes,
)
from jaxmwu.forms.flows.task import FlowTask
from jaxmwu.graphs.bellman_ford import net_inflow
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import absurd, priced, rounding_pad
from jaxmwu.linalg.ops import divide, fori_loop, take
from jaxmwu.linalg.shapes import Count, Flag, Number, OnEdges, OnNodes, PerEdge, PerLane
from jaxmwu.methods.halpern import Orbit, rebalancing, squared_distance

_STRETCHES, _FIRST_STEPS, _MORE_STEPS, _MAX_STEPS = 6, 40, 5, 500
_MAX_DRIFT = 1e6  # of the balance
# The shares of the allowed gap that go to raising all duals, and to a least dual of each edge.
_RAISE, _FLOOR = 1 / 4, 1 / 16
_FLOOR_PADS = 16  # of the largest cost

Duals = tuple[OnNodes, PerEdge]  # potentials and duals


class State(NamedTuple):  # the iterate, and its primal weight
    flow: OnEdges
    duals: Duals
    balance: Number
    stretches: Count
    is_unbounded: Flag
    eps: Number


@dataclass(frozen=True)
class CycleSteps(Method[FlowTask, State]):
    """Solves the members with a negative cycle, and leaves none of them to a later method."""

    block = 1
    default_max_steps = 1  # the other methods' limit suits it

    def suits(self, task: FlowTask, progress_is_recorded: bool) -> bool:
        return task.original is not None

    def run(self, task: FlowTask, criteria: Criteria, progress: Progress) -> Progress:
        criteria, is_needed = _only_cycles(task, criteria)
        return if_needed(is_needed, partial(Method.run, self, task, criteria), progress)

    def init(self, task: FlowTask, eps: PerLane) -> State:
        return each_member(_first_state, task, eps)

    def step(self, task: FlowTask, state: State) -> State:
        def stretches(task: FlowTask, state: State) -> State:
            return fori_loop(0, _STRETCHES, lambda _, now: _one_stretch(task, now), state)

        return each_member(stretches, task, state)

    def propose(self, task: FlowTask, state: State) -> Circulating:
        return each_member(_with_raised_duals, task, state)


@stage
def _only_cycles(task: FlowTask, criteria: Criteria) -> tuple[Criteria, Flag]:
    max_steps = xp.where(task.original.has_cycle, criteria.max_steps, -1)
    return Criteria(criteria.eps, max_steps), (max_steps >= 0).any()


def _first_state(task: FlowTask, eps: Number) -> State:
    usable = usable_edges(task)
    flow, y = xp.zeros(usable.shape, eps.dtype), xp.maximum(-task.original.cost, 0)
    if task.first_duals is not None:
        given, y = task.first_flow.T, task.first_duals
        flow = xp.where(
            usable & (given < absurd(eps)), xp.clip(given, 0, task.capacity[:, None]), 0
        )
    duals = 0 * wanted_at_nodes(task), xp.where(task.per_unit > 0, y, 0)
    return State(flow, duals, xp.ones_like(eps), xp.int32(0), has_unlimited_cycle(task), eps)


def _rates(task: FlowTask, state: State, cost: PerEdge) -> tuple[OnEdges, Duals]:
    """Compute safe step sizes by Schur's test, for flows between the present and a guess."""
    usable, is_limited = usable_edges(task), task.per_unit > 0
    narrowest = divide(1, task.per_unit.max(), 1.0)
    scale = xp.maximum(xp.maximum(task.demand.sum(), state.flow.max()), narrowest)
    expected = xp.minimum(task.capacity, scale) / task.network.num_roots.astype(cost.dtype)
    flow = xp.where(usable, state.flow + expected[:, None], 0)
    typical = divide(xp.abs(cost).sum(), (cost != 0).astype(cost.dtype).sum(), 1.0)
    unit = typical * state.balance
    y_rate = xp.where(is_limited, divide(unit, flow.sum(1)), 0)
    return flow / (3 * unit), (divide(unit, through_nodes(task, flow)), y_rate)


def _one_stretch(task: FlowTask, state: State) -> State:
    network, wanted = task.network, wanted_at_nodes(task)
    wanted = xp.where(network.is_root(), -wanted.sum(0), wanted)
    cost = xp.where(state.is_unbounded | task.closed, 0, task.original.cost)
    capacity = xp.where(task.per_unit > 0, task.capacity, 0)
    (flow_rate, dual_rates), anchor = _rates(task, state, cost), (state.flow, state.duals)

    def primal(flow: OnEdges, duals: Duals, _: None) -> tuple[OnEdges, None]:
        rise = take(duals[0], network.heads) - take(duals[0], network.tails)
        return xp.maximum(flow + flow_rate * (rise - (cost + duals[1])[:, None]), 0), None

    def dual(duals: Duals, flow: OnEdges, _: None) -> tuple[Duals, None]:
        potential = duals[0] + dual_rates[0] * (wanted - net_inflow(network.arcs, flow))
        y = xp.maximum(duals[1] + dual_rates[1] * (flow.sum(1) - capacity), 0)
        return (potential, y), None

    def step(age: Array, orbit: Orbit) -> Orbit:
        return orbit.stepped(anchor, age.astype(cost.dtype), primal, dual)

    length = xp.minimum(_FIRST_STEPS + _MORE_STEPS * state.stretches, _MAX_STEPS)
    flow, (potential, y) = fori_loop(0, length, step, Orbit.at(anchor)).latest(signed=True)
    flow, duals = xp.maximum(flow, 0), (potential, xp.maximum(y, 0))
    of_nodes, of_edges = map(squared_distance, duals, state.duals, dual_rates)
    of_duals = of_nodes.sum() + of_edges.sum()
    factor = rebalancing(squared_distance(flow, state.flow, flow_rate).sum(), of_duals, most=4)
    balance = xp.clip(state.balance * factor, 1 / _MAX_DRIFT, _MAX_DRIFT)
    return state._replace(flow=flow, duals=duals, balance=balance, stretches=state.stretches + 1)


def _with_raised_duals(task: FlowTask, state: State) -> Circulating:
    """Raise the duals a little, since the cycles in use have length zero at the optimum."""
    cost, y = task.original.cost, state.duals[1]
    allowed = state.eps * (xp.abs(cost) * state.flow.sum(1)).sum()
    share = xp.minimum(divide(_RAISE * allowed, priced(task.capacity, y).sum()), state.eps)
    floor = xp.minimum(
        _FLOOR_PADS * rounding_pad(cost) * xp.where(task.closed, 0, xp.abs(cost)).max(),
        _FLOOR * allowed * task.per_unit / len(cost),
    )
    return Circulating(state.flow, y * (1 + share) + floor, state.is_unbounded, state.eps)
