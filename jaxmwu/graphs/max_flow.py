"""Finds maximum flows and minimum cuts with real capacities, by synchronous push-relabel.

All functions take arcs that run both ways.
"""

from __future__ import annotations

from typing import NamedTuple

from jax import Array

from jaxmwu.graphs.arcs import Arcs, fold_min, fold_sum, opposite
from jaxmwu.graphs.bellman_ford import distances
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import any_at_all, ulp
from jaxmwu.linalg.ops import divide, sweeps, take, while_loop
from jaxmwu.linalg.shapes import NodeSets, OnArcs, OnNodes, PerColumn

# Exact heights cost a search, so they are recomputed only after this many pulses.
_PULSES = 12


class Preflow(NamedTuple):  # the state of push-relabel
    residual: OnArcs
    excess: OnNodes
    height: OnNodes  # hops to the sink over residual arcs; infinite on the source side of the cut


def drain(
    arcs: Arcs, residual: OnArcs, excess: OnNodes, is_sink: NodeSets, crumb: PerColumn
) -> Preflow:
    """Move as much excess as possible to the sinks. Amounts up to `crumb` are left alone."""
    residual = xp.broadcast_to(residual, (len(residual), excess.shape[1]))

    def exact_heights(residual: Array) -> Array:
        hops = xp.where(opposite(residual) > crumb, 1, xp.inf).astype(residual.dtype)
        return distances(arcs, hops, xp.broadcast_to(is_sink, excess.shape))[0]

    def active(state: Preflow) -> Array:
        return (state.excess > crumb) & (state.height < arcs.num_nodes) & ~is_sink

    def pulse(carry: tuple[Preflow, Array]) -> tuple[Preflow, Array]:
        state, pulses = carry
        residual, excess, height = state
        downhill = (take(height, arcs.tail) > take(height, arcs.head)) & (residual > crumb)
        room = xp.where(downhill, residual, 0)
        outlet = fold_sum(arcs.outgoing, lambda _, arc: take(room, arc))
        moving = xp.where(active(state), xp.minimum(excess, outlet), 0)
        pushed = room * take(divide(moving, outlet), arcs.tail)
        residual = residual - pushed + opposite(pushed)
        stuck = active(state) & (excess > outlet)
        excess = excess - moving + fold_sum(arcs.incoming, lambda _, arc: take(pushed, arc))

        def step_up(head: Array, arc: Array) -> Array:
            return xp.where(take(residual, arc) > crumb, take(height, head) + 1, xp.inf)

        height = xp.where(stuck, fold_min(arcs.outgoing, step_up), height)
        return Preflow(residual, excess, height), pulses + 1

    def phase(carry: tuple[Preflow, Array, Array]) -> tuple[Preflow, Array, Array]:
        state = carry[0]._replace(height=exact_heights(carry[0].residual))
        state, pulses = sweeps(
            lambda c: any_at_all(active(c[0])) & (c[1] < _PULSES), pulse, (state, xp.int32(0))
        )
        return state, pulses > 0, carry[2] + 1

    most = min(arcs.num_nodes**2 + 100, 2**31 - 1)
    first = Preflow(residual, excess, 0 * excess), xp.array(True), xp.int32(0)
    return while_loop(lambda c: c[1] & (c[2] < most), phase, first)[0]


def min_cut(
    arcs: Arcs, capacity: OnArcs, is_source: NodeSets, is_sink: NodeSets, enough: PerColumn
) -> tuple[Preflow, NodeSets]:
    """Find a preflow of at most `enough`, and the source side of a minimum cut.

    The side is empty where `enough` gets through. Knowing a limit saves most of the work.
    """
    excess = xp.where(is_source, enough, 0)
    crumb = enough * ulp(enough) / 16
    state = drain(arcs, xp.minimum(capacity, 2 * enough), excess, is_sink, crumb)
    side = state.height == xp.inf
    return state, side & (side & is_source).any(0)


def widest_path(arcs: Arcs, capacity: OnArcs, is_source: NodeSets, is_sink: NodeSets) -> PerColumn:
    """Find the most that one path carries. The maximum flow is at most `edges` times this."""

    def widen(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        width = carry[0]
        offer = -fold_min(
            arcs.incoming, lambda tail, arc: -xp.minimum(take(width, tail), take(capacity, arc))
        )
        return xp.maximum(width, offer), (offer > width).any()

    start = xp.where(is_source, xp.inf, 0).astype(capacity.dtype)
    width = sweeps(lambda carry: carry[1], widen, (start, xp.array(True)))[0]
    return xp.where(is_sink, width, 0).max(0)


def cut_capacity(arcs: Arcs, capacity: OnArcs, side: NodeSets) -> PerColumn:
    return xp.where(take(side, arcs.tail) & ~take(side, arcs.head), capacity, 0).sum(0)
