"""Single-commodity minimum-cost flows by successive shortest paths, on a grid of amounts.

Amounts are multiples of a power of two, so that float arithmetic on them is exact. Arcs are
made by `Arcs.both_ways`, and `flow[edges, columns]` lies between `low` and `high`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.graphs.arcs import Arcs, opposite
from jaxmwu.graphs.bellman_ford import load_trees, net_inflow, one_hot, shortest_trees
from jaxmwu.linalg.lanes import take


class Routing(NamedTuple):
    flow: Array
    excess: Array
    potential: Array
    reached: Array  # from the excess, in the last search


# From the flow to the cost of a unit on each arc, and how much the arc takes at that cost.
Slopes = Callable[[Array], tuple[Array, Array]]


def grid_for(supply: Array, bits: int) -> Array:
    """The power of two of which `supply` is at most `2^bits`."""
    _, exponent = jnp.frexp(jnp.where(supply > 0, supply, 1))
    return jnp.ldexp(jnp.ones_like(supply), exponent - bits)


def _reduced(arcs: Arcs, cost: Array, potential: Array) -> Array:
    return cost + take(potential, arcs.tail) - take(potential, arcs.head)


def _net(per_arc: Array) -> Array:
    return (per_arc - opposite(per_arc))[: len(per_arc) // 2]


def _augment(arcs: Arcs, slopes: Slopes, state: Routing, unit: Array) -> Routing:
    """Move excess to the nearest deficit, at least `unit` at a time, while any can move."""

    def one_path(carry: tuple[Routing, Array, Array]) -> tuple[Routing, Array, Array]:
        (flow, excess, potential, _), _, paths = carry
        cost, room = slopes(flow)
        lengths = jnp.where(room >= unit, jnp.maximum(_reduced(arcs, cost, potential), 0), jnp.inf)
        distance, last_arc = shortest_trees(arcs, lengths, excess >= unit)
        to_deficit = jnp.where(excess <= -unit, distance, jnp.inf)
        nearest = to_deficit.min(0)
        found = nearest < jnp.inf
        is_end = one_hot(to_deficit.argmin(0), arcs.num_nodes) & found
        path = load_trees(arcs, last_arc, is_end.astype(flow.dtype))
        change = net_inflow(arcs, path)
        amount = jnp.minimum(
            jnp.where(path > 0, room, jnp.inf).min(0),
            jnp.where(change != 0, jnp.abs(excess), jnp.inf).min(0),
        )
        amount = jnp.where(found, amount, 0)
        potential = potential + jnp.where(found, jnp.minimum(distance, nearest), 0)
        moved = flow + amount * _net(path), excess + amount * change
        return Routing(*moved, potential, distance < jnp.inf), found.any(), paths + 1

    most = 100 * (len(arcs.tail) + arcs.num_nodes)
    first = state, jnp.array(True), jnp.int32(0)
    return lax.while_loop(lambda c: c[1] & (c[2] < most), one_path, first)[0]


def _unrouted(arcs: Arcs, supply: Array) -> Routing:
    flow = jnp.zeros((len(arcs.tail) // 2, supply.shape[1]), supply.dtype)
    return Routing(flow, supply, 0 * supply, supply > 0)


def linear_flow(
    arcs: Arcs, cost: Array, low: Array, high: Array, supply: Array, grid: Array
) -> Routing:
    """The least `cost . |flow|`. Excess is left where the capacities do not let it through."""

    def slopes(flow: Array) -> tuple[Array, Array]:
        along, limit = jnp.concatenate([flow, -flow]), jnp.concatenate([high, -low])
        both = jnp.concatenate([cost, cost])
        return jnp.where(along < 0, -both, both), jnp.where(along < 0, -along, limit - along)

    return _augment(arcs, slopes, _unrouted(arcs, supply), grid)


def nearest_flow(
    arcs: Arcs, point: Array, metric: Array, allowed: Array, supply: Array, grid: Array, bits: int
) -> Array:
    """The flow nearest to `point`, with each square replaced by its chords between grid points.

    This is the scaling of Bienstock and Iyengar's appendix A.3: with the chords halved, one
    push on each arc restores the reduced costs, and shortest paths then restore conservation.
    """
    widest = grid * 2.0**bits
    high = jnp.where(allowed, widest, 0)

    def one_level(level: Array, state: Routing) -> Routing:
        unit = jnp.ldexp(widest, -level)

        def slopes(flow: Array) -> tuple[Array, Array]:
            middle, bend = metric * (flow - point), metric * unit / 2
            room = jnp.minimum(jnp.concatenate([high - flow, flow]), unit)
            return jnp.concatenate([bend + middle, bend - middle]), room

        cost, room = slopes(state.flow)
        pushed = jnp.where((_reduced(arcs, cost, state.potential) < 0) & (room >= unit), unit, 0)
        excess = state.excess + net_inflow(arcs, pushed)
        state = state._replace(flow=state.flow + _net(pushed), excess=excess)
        return _augment(arcs, slopes, state, unit)

    return lax.fori_loop(0, bits + 1, one_level, _unrouted(arcs, supply)).flow
