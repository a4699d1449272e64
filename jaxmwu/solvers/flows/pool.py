"""The default method for flows that serve all demands: column generation over a pool of routings.

One step improves the mix of each root's routings, and then calls Bellman-Ford under the mix's
prices. That call gives the bound, and a tree for each root that replaces its least-used routing.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.linalg.lanes import divide, take
from jaxmwu.solvers.certificate import Certificate
from jaxmwu.solvers.driver import Method
from jaxmwu.solvers.flows.master import Master, improve, weighted
from jaxmwu.solvers.flows.task import FlowTask, Routed
from jaxmwu.solvers.members import each_member

_FIRST_STEPS, _MOST_STEPS = 20, 300
# Most edges have no price. This share of the gap is spread over the busy ones, so that trees
# avoid them when it costs nothing.
_TIE_BREAKING = 0.1
_FOCUS = 3.0
_BALANCE_ROUNDS = 30
# The mix is improved on a quarter of the rows while few have a price, for this many steps.
_LEAST_ROWS, _NARROW_STEPS = 64, 40


def pool_size(roots: int, edges: int) -> int:
    """A basic solution mixes up to `roots + edges` routings, so few roots need many each."""
    return max(12, min(400 // roots, edges + 2, 128))


class Routing(NamedTuple):
    """One for each root; in the pool, with the pool's axis before the last."""

    flow: Array  # [edges, roots]
    mark: Array  # [roots]; a weighted sum of the flow, by which copies are known


class State(NamedTuple):
    pool: Routing
    mix: Array
    idle: Array  # steps since each routing was last used
    rent: Array  # price times limit of each row
    balance: Array
    rounds: Array
    error: Array
    latest: Routed


@dataclass(frozen=True)
class RoutingPool(Method):
    block = 1
    default_max_steps = 3000

    def init(self, task: FlowTask, eps: Array) -> State:
        return each_member(_first_state, task)

    def step(self, task: FlowTask, state: State) -> State:
        return each_member(_one_round, task, state)

    def propose(self, task: FlowTask, state: State) -> Routed:
        return state.latest

    def review(self, task: FlowTask, state: State, best: Certificate) -> State:
        return state._replace(error=jnp.minimum(best.error, 1))


def _cheapest(task: FlowTask, prices: Array) -> tuple[Routing, Array]:
    """The best routing of each root at these prices, and the distances."""
    routed = task.on_shortest_paths(prices)
    return Routing(routed.flow, _mark(routed.flow)), routed.distance


def _mark(flow: Array) -> Array:
    return (flow * (2 + jnp.sin(jnp.arange(len(flow), dtype=flow.dtype)))[:, None]).sum(0)


def _first_state(task: FlowTask) -> State:
    roots, dtype = len(task.network.roots), task.limits.dtype
    size = pool_size(roots, task.network.num_edges)
    prices = task.per_unit
    if task.kind != "concurrent":
        # Small enough not to outweigh a cost, but still breaking ties.
        least = jnp.where(task.cost > 0, task.cost, jnp.inf).min()
        prices = prices * divide(1e-4 * jnp.where(least < jnp.inf, least, 1), prices.sum())
    rent = 0 * prices
    if task.first_prices is not None:
        known = jnp.where(task.per_unit > 0, task.first_prices, 0)
        rent = divide(known, task.per_unit)
        if task.kind == "concurrent":
            prices = prices * jnp.where(rent.sum() > 0, 1e-4 * rent.sum() / len(rent), 1)
        prices = prices + known
    first, distance = _cheapest(task, prices)
    pool = jax.tree.map(lambda part: part[..., None, :].repeat(size, -2), first)
    mix = jnp.zeros((size, roots), dtype) + (jnp.arange(size) == 0)[:, None]
    one, latest = jnp.ones((), dtype), Routed(first.flow, None, prices, distance)
    return State(pool, mix, 0 * mix, rent, one, jnp.int32(0), one, latest)


def _one_round(task: FlowTask, state: State) -> State:
    mix, rent, balance, scale = _better_mix(task, state)
    flow = weighted(state.pool.flow, mix)
    spread = _TIE_BREAKING * state.error * _focus(task, task.utilisation(flow))
    prices = (rent + spread * scale) * task.per_unit
    new, distance = _cheapest(task, prices)
    pool, mix, idle = _admit(state.pool, new, mix, jnp.where(mix > 0, 0, state.idle + 1))
    latest = Routed(flow, None, prices, distance)
    return State(pool, mix, idle, rent, balance, state.rounds + 1, state.error, latest)


def _focus(task: FlowTask, utilisation: Array) -> Array:
    full = utilisation.max() if task.kind == "concurrent" else jnp.ones_like(utilisation)
    nearness = jnp.exp(_FOCUS * jnp.minimum(divide(utilisation, full) - 1, 0))
    return nearness / nearness.sum()


def _better_mix(task: FlowTask, state: State) -> tuple[Array, Array, Array, Array]:
    """The new mix, rent and balance, and the unit in which rent is of order 1."""
    pool, mix = state.pool, state.mix
    utilisation = task.utilisation(state.latest.flow)
    if task.kind == "concurrent":
        cost, unit, scale = None, divide(1, utilisation.max(), 1.0), jnp.ones_like(state.balance)
        rent = state.rent * divide(1, state.rent.sum())
    else:
        cost = task.cost_of(jnp.abs(pool.flow))
        scale = jnp.abs((cost * mix).sum())
        scale = jnp.where(scale > 0, scale, jnp.maximum(state.rent.sum(), jnp.abs(cost).max()))
        scale = jnp.where(scale > 0, scale, 1)
        cost, unit, rent = cost / scale, jnp.ones_like(scale), state.rent / scale
    focus = _focus(task, utilisation)
    steps = jnp.minimum(_FIRST_STEPS + state.rounds, _MOST_STEPS)
    per_unit, num_rows = task.per_unit * unit, len(task.limits)

    def on_all_rows() -> tuple[Array, Array, Array]:
        usage = task.usage(jnp.abs(pool.flow)) * per_unit[:, None, None]
        return improve(Master(usage, cost, focus), mix, rent, state.balance, steps)

    few = max(_LEAST_ROWS, num_rows // 4)

    def on_busy_rows() -> tuple[Array, Array, Array]:
        priority = utilisation * unit + 1e3 * rent
        rows = lax.top_k(priority, few)[1]
        usage = jnp.abs(
            take(task.usage(jnp.abs(pool.flow)) if task.has_budget else pool.flow, rows)
        )
        busy = take(focus, rows)
        master = Master(usage * take(per_unit, rows)[:, None, None], cost, busy / busy.sum())
        new_mix, new_rent, balance = improve(master, mix, take(rent, rows), state.balance, steps)
        placed = jnp.arange(num_rows)[:, None] == rows
        return new_mix, jnp.where(placed, new_rent, 0).sum(1), balance

    if 2 * few > num_rows or task.kind != "concurrent":
        mix, rent, balance = on_all_rows()
    else:
        narrow = (2 * (rent > 0.5 / few).sum() < few) & (state.rounds < _NARROW_STEPS)
        mix, rent, balance = lax.cond(narrow, on_busy_rows, on_all_rows)
    # The first pools say nothing about the balance, and an extreme one confirms itself. Only the
    # prices of a minimum-cost flow can be far above its objective.
    balance = jnp.clip(balance, 0.1, 1e6 if task.kind == "cost" else 10)
    balance = jnp.where(state.rounds % _BALANCE_ROUNDS < 2, 1, balance)
    return mix, rent * scale, balance, scale


def _admit(pool: Routing, new: Routing, mix: Array, idle: Array) -> tuple[Routing, Array, Array]:
    """Each root's least-used routing is merged into the next, so that the mix keeps its value.

    Copies go first, into their twins: they share weight, and would crowd out every new routing.
    """
    place = jnp.arange(len(mix))[:, None]
    use = jnp.where(mix > 0, mix, -idle)
    twins = (pool.mark[:, None] == pool.mark) & (place[:, None] > place)
    evicted = jnp.where(twins.any(1), -jnp.inf, use).argmin(0)
    is_twin = (twins & (place == evicted)[:, None]).any(0)
    heir = jnp.where(place == evicted, jnp.inf, jnp.where(is_twin, -jnp.inf, use)).argmin(0)
    lost, kept = (jnp.where(place == index, mix, 0).sum(0) for index in (evicted, heir))
    share = divide(lost, lost + kept)

    def updated(routings: Array, incoming: Array) -> Array:
        index = jnp.broadcast_to(evicted, (*routings.shape[:-2], 1, len(evicted)))
        leaving = jnp.take_along_axis(routings, index, axis=-2, mode="promise_in_bounds")
        merged = jnp.where(place == heir, routings + share * (leaving - routings), routings)
        return jnp.where(place == evicted, incoming[..., None, :], merged)

    mix = jnp.where(place == evicted, 0, mix + jnp.where(place == heir, lost, 0))
    return jax.tree.map(updated, pool, new), mix, jnp.where(place == evicted, 0, idle)
