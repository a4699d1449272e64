"""Solves flows that serve all demands, by column generation over a pool of routings.

One step improves the mix of each root's routings, and then calls Bellman-Ford under the mix's
duals. That call gives the bound, and a tree for each root that replaces its least-used routing.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import jax
from jax import Array

from jaxmwu.engine.certificate import Certificate
from jaxmwu.engine.loop import Method
from jaxmwu.engine.members import each_member
from jaxmwu.forms.flows.network import pool_size
from jaxmwu.forms.flows.task import FlowTask, Routed
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.ops import cond, divide, take, take_along, top_k
from jaxmwu.linalg.shapes import Count, Number, OnEdges, OnNodes, PerColumn, PerLane, PerLimit
from jaxmwu.methods.routing_mix import Master, Mix, improve, mixed

# Early pools are small, and their mixes need few steps.
_FIRST_STEPS, _EARLY_ROUNDS, _MAX_STEPS = 12, 8, 300
# Most edges have no dual. This share of the gap is spread over the busy ones, so that trees
# avoid them when it costs nothing.
_TIE_BREAKING = 0.1
_FOCUS = 3.0
_BALANCE_ROUNDS = 30
# The mix is improved on a quarter of the rows while few have a dual, for this many steps.
_MIN_ROWS, _NARROW_STEPS = 64, 40


class Routing(NamedTuple):
    """A routing for each root. In the pool, the pool's axis comes before the last."""

    flow: OnEdges
    mark: PerColumn  # a weighted sum of the flow, by which copies are known


class State(NamedTuple):  # the pool, and the master LP's iterate
    pool: Routing
    mix: Mix
    idle: Mix  # steps since each routing was last used
    scaled_y: PerLimit  # dual times limit of each row
    balance: Number
    rounds: Count
    error: Number
    latest: Routed


@dataclass(frozen=True)
class RoutingPool(Method[FlowTask, State]):
    """Column generation: each step solves the master LP, and adds a routing for each root."""

    block = 1
    default_max_steps = 3000

    def suits(self, task: FlowTask, progress_is_recorded: bool) -> bool:
        return task.maximize or len(task.network.roots) > 1

    def init(self, task: FlowTask, eps: PerLane) -> State:
        return each_member(_first_state, task)

    def step(self, task: FlowTask, state: State) -> State:
        return each_member(_one_round, task, state)

    def propose(self, task: FlowTask, state: State) -> Routed:
        return state.latest

    def review(self, task: FlowTask, state: State, best: Certificate) -> State:
        return state._replace(error=xp.minimum(best.error, 1))


def _cheapest(task: FlowTask, duals: PerLimit) -> tuple[Routing, OnNodes]:
    """Find the best routing of each root at these duals, and the distances."""
    routed = task.on_shortest_paths(duals)
    return Routing(routed.flow, _mark(routed.flow)), routed.distance


def _mark(flow: OnEdges) -> PerColumn:
    return (flow * (2 + xp.sin(xp.arange(len(flow), dtype=flow.dtype)))[:, None]).sum(0)


def _first_state(task: FlowTask) -> State:
    roots, dtype = len(task.network.roots), task.limits.dtype
    size = pool_size(roots, task.network.num_edges)
    duals = task.per_unit
    if not task.maximize:
        # Small enough not to outweigh a cost, but still breaking ties.
        least = xp.where(task.cost > 0, task.cost, xp.inf).min()
        duals = duals * divide(1e-4 * xp.where(least < xp.inf, least, 1), duals.sum())
    scaled_y = 0 * duals
    if task.first_duals is not None:
        known = xp.where(task.per_unit > 0, task.first_duals, 0)
        scaled_y = divide(known, task.per_unit)
        if task.maximize:
            duals = duals * xp.where(scaled_y.sum() > 0, 1e-4 * scaled_y.sum() / len(scaled_y), 1)
        duals = duals + known
    first, distance = _cheapest(task, duals)
    pool = jax.tree.map(lambda part: part[..., None, :].repeat(size, -2), first)
    mix = xp.zeros((size, roots), dtype) + (xp.arange(size) == 0)[:, None]
    one, latest = xp.ones((), dtype), Routed(first.flow, None, duals, distance)
    return State(pool, mix, 0 * mix, scaled_y, one, xp.int32(0), one, latest)


def _one_round(task: FlowTask, state: State) -> State:
    mix, scaled_y, balance, scale = _better_mix(task, state)
    flow = mixed(state.pool.flow, mix)
    spread = _TIE_BREAKING * state.error * _focus(task, task.utilisation(flow))
    duals = (scaled_y + spread * scale) * task.per_unit
    new, distance = _cheapest(task, duals)
    pool, mix, idle = _admit(state.pool, new, mix, xp.where(mix > 0, 0, state.idle + 1))
    latest = Routed(flow, None, duals, distance)
    return State(pool, mix, idle, scaled_y, balance, state.rounds + 1, state.error, latest)


def _focus(task: FlowTask, utilisation: PerLimit) -> PerLimit:
    full = utilisation.max() if task.maximize else xp.ones_like(utilisation)
    nearness = xp.exp(_FOCUS * xp.minimum(divide(utilisation, full) - 1, 0))
    return nearness / nearness.sum()


def _better_mix(task: FlowTask, state: State) -> tuple[Mix, PerLimit, Number, Number]:
    """Improve the mix, the scaled duals and the primal weight. Also gives the duals' unit."""
    pool, mix = state.pool, state.mix
    utilisation = task.utilisation(state.latest.flow)
    if task.maximize:
        cost, unit, scale = None, divide(1, utilisation.max(), 1.0), xp.ones_like(state.balance)
        scaled_y = state.scaled_y * divide(1, state.scaled_y.sum())
    else:
        cost = task.cost_of(xp.abs(pool.flow))
        scale = xp.abs((cost * mix).sum())
        scale = xp.where(scale > 0, scale, xp.maximum(state.scaled_y.sum(), xp.abs(cost).max()))
        scale = xp.where(scale > 0, scale, 1)
        cost, unit, scaled_y = cost / scale, xp.ones_like(scale), state.scaled_y / scale
    focus = _focus(task, utilisation)
    steps = xp.minimum(
        _FIRST_STEPS + state.rounds + xp.minimum(state.rounds, _EARLY_ROUNDS), _MAX_STEPS
    )
    per_unit, num_rows = task.per_unit * unit, len(task.limits)

    def on_all_rows() -> tuple[Array, Array, Array]:
        usage = task.usage(xp.abs(pool.flow)) * per_unit[:, None, None]
        return improve(Master(usage, cost, focus), mix, scaled_y, state.balance, steps)

    few = max(_MIN_ROWS, num_rows // 4)

    def on_busy_rows() -> tuple[Array, Array, Array]:
        priority = utilisation * unit + 1e3 * scaled_y
        rows = top_k(priority, few)
        usage = xp.abs(take(task.usage(xp.abs(pool.flow)) if task.has_budget else pool.flow, rows))
        busy = take(focus, rows)
        master = Master(usage * take(per_unit, rows)[:, None, None], cost, busy / busy.sum())
        new_mix, new_y, balance = improve(master, mix, take(scaled_y, rows), state.balance, steps)
        placed = xp.arange(num_rows)[:, None] == rows
        return new_mix, xp.where(placed, new_y, 0).sum(1), balance

    if 2 * few > num_rows or not task.maximize:
        mix, scaled_y, balance = on_all_rows()
    else:
        narrow = (2 * (scaled_y > 0.5 / few).sum() < few) & (state.rounds < _NARROW_STEPS)
        mix, scaled_y, balance = cond(narrow, on_busy_rows, on_all_rows)
    # The first pools say nothing about the balance, and an extreme one confirms itself. Only the
    # duals of a minimum-cost flow can be far above its objective.
    balance = xp.clip(balance, 0.1, 10 if task.maximize else 1e6)
    balance = xp.where(state.rounds % _BALANCE_ROUNDS < 2, 1, balance)
    return mix, scaled_y * scale, balance, scale


def _admit(pool: Routing, new: Routing, mix: Mix, idle: Mix) -> tuple[Routing, Mix, Mix]:
    """Add routings. Each root's least-used one is merged into the next, to keep the mix's value.

    Copies go first, into their twins: they share weight, and would crowd out every new routing.
    """
    place = xp.arange(len(mix))[:, None]
    use = xp.where(mix > 0, mix, -idle)
    twins = (pool.mark[:, None] == pool.mark) & (place[:, None] > place)
    evicted = xp.where(twins.any(1), -xp.inf, use).argmin(0)
    is_twin = (twins & (place == evicted)[:, None]).any(0)
    heir = xp.where(place == evicted, xp.inf, xp.where(is_twin, -xp.inf, use)).argmin(0)
    lost, kept = (xp.where(place == index, mix, 0).sum(0) for index in (evicted, heir))
    share = divide(lost, lost + kept)

    def updated(routings: Array, incoming: Array) -> Array:
        index = xp.broadcast_to(evicted, (*routings.shape[:-2], 1, len(evicted)))
        leaving = take_along(routings, index, -2)
        merged = xp.where(place == heir, routings + share * (leaving - routings), routings)
        return xp.where(place == evicted, incoming[..., None, :], merged)

    mix = xp.where(place == evicted, 0, mix + xp.where(place == heir, lost, 0))
    return jax.tree.map(updated, pool, new), mix, xp.where(place == evicted, 0, idle)
