"""Finds single-commodity minimum-cost flows by successive shortest paths, with capacity scaling.

Amounts are multiples of a power of two, so that float arithmetic on them is exact. Arcs run
both ways, and the flow lies between `low` and `high`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from jax import Array
from jaxtyping import Bool

from jaxmwu.graphs.arcs import Arcs, opposite
from jaxmwu.graphs.bellman_ford import load_trees, net_inflow, one_hot, shortest_trees
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.ops import fori_loop, take, while_loop
from jaxmwu.linalg.shapes import NodeSets, OnArcs, OnEdges, OnNodes, PerColumn


class Routing(NamedTuple):  # the state of successive shortest paths
    flow: OnEdges
    excess: OnNodes
    potential: OnNodes
    reached: NodeSets  # from the excess, in the last search


# From the flow to the cost of a unit on each arc, and how much the arc takes at that cost.
Slopes = Callable[[OnEdges], tuple[OnArcs, OnArcs]]


def grid_for(supply: PerColumn, bits: int) -> PerColumn:
    """Choose the power of two of which `supply` is at most `2^bits`."""
    _, exponent = xp.frexp(xp.where(supply > 0, supply, 1))
    return xp.ldexp(xp.ones_like(supply), exponent - bits)


def _reduced(arcs: Arcs, cost: OnArcs, potential: OnNodes) -> OnArcs:
    return cost + take(potential, arcs.tail) - take(potential, arcs.head)


def _net(per_arc: OnArcs) -> OnEdges:
    return (per_arc - opposite(per_arc))[: len(per_arc) // 2]


def _augment(arcs: Arcs, slopes: Slopes, state: Routing, unit: PerColumn) -> Routing:
    """Move excess to the nearest deficit, at least `unit` at a time, while any can move."""

    def one_path(carry: tuple[Routing, Array, Array]) -> tuple[Routing, Array, Array]:
        (flow, excess, potential, _), _, paths = carry
        cost, room = slopes(flow)
        lengths = xp.where(room >= unit, xp.maximum(_reduced(arcs, cost, potential), 0), xp.inf)
        distance, last_arc = shortest_trees(arcs, lengths, excess >= unit)
        to_deficit = xp.where(excess <= -unit, distance, xp.inf)
        nearest = to_deficit.min(0)
        found = nearest < xp.inf
        is_end = one_hot(to_deficit.argmin(0), arcs.num_nodes) & found
        path = load_trees(arcs, last_arc, is_end.astype(flow.dtype))
        change = net_inflow(arcs, path)
        amount = xp.minimum(
            xp.where(path > 0, room, xp.inf).min(0),
            xp.where(change != 0, xp.abs(excess), xp.inf).min(0),
        )
        amount = xp.where(found, amount, 0)
        potential = potential + xp.where(found, xp.minimum(distance, nearest), 0)
        moved = flow + amount * _net(path), excess + amount * change
        return Routing(*moved, potential, distance < xp.inf), found.any(), paths + 1

    most = 100 * (len(arcs.tail) + arcs.num_nodes)
    first = state, xp.array(True), xp.int32(0)
    return while_loop(lambda c: c[1] & (c[2] < most), one_path, first)[0]


def _unrouted(arcs: Arcs, supply: OnNodes) -> Routing:
    flow = xp.zeros((len(arcs.tail) // 2, supply.shape[1]), supply.dtype)
    return Routing(flow, supply, 0 * supply, supply > 0)


def linear_flow(
    arcs: Arcs, cost: OnEdges, low: OnEdges, high: OnEdges, supply: OnNodes, grid: PerColumn
) -> Routing:
    """Minimise `cost . |flow|`. Excess is left where the capacities do not let it through."""

    def slopes(flow: Array) -> tuple[Array, Array]:
        along, limit = xp.concatenate([flow, -flow]), xp.concatenate([high, -low])
        both = xp.concatenate([cost, cost])
        return xp.where(along < 0, -both, both), xp.where(along < 0, -along, limit - along)

    return _augment(arcs, slopes, _unrouted(arcs, supply), grid)


def nearest_flow(
    arcs: Arcs,
    point: OnEdges,
    metric: OnEdges,
    allowed: Bool[Array, "edges columns"],
    supply: OnNodes,
    grid: PerColumn,
    bits: int,
) -> OnEdges:
    """Find the flow nearest to `point`, with each square replaced by its chords on the grid.

    This is the scaling of Bienstock and Iyengar's appendix A.3: with the chords halved, one
    push on each arc restores the reduced costs, and shortest paths then restore conservation.
    """
    widest = grid * 2.0**bits
    high = xp.where(allowed, widest, 0)

    def one_phase(phase: Array, state: Routing) -> Routing:
        unit = xp.ldexp(widest, -phase)

        def slopes(flow: Array) -> tuple[Array, Array]:
            middle, bend = metric * (flow - point), metric * unit / 2
            room = xp.minimum(xp.concatenate([high - flow, flow]), unit)
            return xp.concatenate([bend + middle, bend - middle]), room

        cost, room = slopes(state.flow)
        pushed = xp.where((_reduced(arcs, cost, state.potential) < 0) & (room >= unit), unit, 0)
        excess = state.excess + net_inflow(arcs, pushed)
        state = state._replace(flow=state.flow + _net(pushed), excess=excess)
        return _augment(arcs, slopes, state, unit)

    return fori_loop(0, bits + 1, one_phase, _unrouted(arcs, supply)).flow
