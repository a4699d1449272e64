"""Guesses a network design and its cuts, from the LP in which each pair routes a flow.

Primal-dual steps move the flows and the nodes' potentials, and each edge is as wide as its largest
flow. The potentials' level sets are then nearly all the cuts that the bound needs, which separation
would take many rounds to find. All functions are for one member.
"""

from __future__ import annotations

from typing import NamedTuple

from jax import Array
from jaxtyping import Float

from jaxmwu.forms.rows.cuts import PairTask
from jaxmwu.forms.rows.task import Rows, hashes
from jaxmwu.graphs.arcs import fold_sum
from jaxmwu.graphs.bellman_ford import one_hot
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.ops import divide, fori_loop, search, take, take_along, top_k, while_loop
from jaxmwu.linalg.shapes import Count, Flag, Number, OnEdges, OnNodes, PerEdge, PerLimit
from jaxmwu.methods.halpern import Orbit, rebalancing, squared_distance

_FIRST_STEPS, _MORE_STEPS, _MAX_STRETCHES = 30, 10, 30
_NEWTON_STEPS = 2  # with one, the steps diverge
# The steps end when the flows' estimated gap is this share of eps.
_SHARE_OF_EPS = 0.5


class Flows(NamedTuple):  # the iterate of the pairs' flow LP
    flow: OnEdges  # signed, with a column for each pair
    potential: OnNodes
    width: PerEdge  # with what is built
    balance: Number
    stretches: Count
    error: Number


def solve_flows(task: PairTask, eps: Number, wanted: Flag) -> Flows:
    edges, arcs, dtype = len(task.cost), task.arcs, task.cost.dtype
    tail, head = arcs.tail[:edges], arcs.head[:edges]
    at_sink, at_source = (one_hot(end, arcs.num_nodes) for end in (task.sinks, task.sources))
    supply = task.requirement * (at_sink.astype(dtype) - at_source.astype(dtype))
    base, room, cost = task.base(), task.first_point(), xp.where(task.for_sale(), task.cost, 0)
    usual = divide(cost.sum(), (cost > 0).astype(dtype).sum(), 1.0)
    # Cheap edges are likelier to carry flow, so they get longer steps.
    weight = xp.where(base + room > 0, usual / (cost + 0.2 * usual), 0)
    both_ways = xp.concatenate([weight, weight])[:, None]
    degree = fold_sum(arcs.incoming, lambda _, arc: take(both_ways, arc))

    def rise(potential: OnNodes) -> OnEdges:
        return take(potential, head) - take(potential, tail)

    def missing(flow: OnEdges) -> OnNodes:
        along = xp.concatenate([flow, -flow])
        return supply - fold_sum(arcs.incoming, lambda _, arc: take(along, arc))

    def one_stretch(now: Flows) -> Flows:
        edge_rate, node_rate = weight / (2 * now.balance), divide(now.balance, degree)
        anchor = now.flow, now.potential

        def primal(flow: OnEdges, potential: OnNodes, width: PerEdge) -> tuple[OnEdges, PerEdge]:
            flow = flow + edge_rate[:, None] * rise(potential)
            width = _width(xp.abs(flow), edge_rate * cost, width, base, base + room)
            return xp.clip(flow, -width[:, None], width[:, None]), width

        def dual(potential: OnNodes, flow: OnEdges, _: None) -> tuple[OnNodes, None]:
            return potential + node_rate * missing(flow), None

        def step(age: Array, orbit: Orbit) -> Orbit:
            return orbit.stepped(anchor, age.astype(dtype), primal, dual)

        steps = _FIRST_STEPS + _MORE_STEPS * now.stretches
        orbit = fori_loop(0, steps, step, Orbit.at(anchor, (now.width, None)))
        (flow, potential), width = orbit.latest(signed=True), orbit.notes[0]
        flow_moved = squared_distance(flow, now.flow, edge_rate[:, None]).sum()
        potential_moved = squared_distance(potential, now.potential, node_rate).sum()
        balance = now.balance * rebalancing(flow_moved, potential_moved, most=10)
        At_y = xp.abs(rise(potential)).sum(1)
        bound = (supply * potential).sum() - (base * At_y + room * xp.maximum(At_y - cost, 0)).sum()
        # What a node misses, another has too much; and few cuts are short by all of that.
        short = divide(xp.abs(missing(flow)).sum(0), 4 * task.requirement).max()
        error = xp.abs(divide((cost * (width - base)).sum(), bound, xp.inf) - 1) + short
        return Flows(flow, potential, width, balance, now.stretches + 1, error)

    def far_off(now: Flows) -> Flag:
        return wanted & (now.error > _SHARE_OF_EPS * eps) & (now.stretches < _MAX_STRETCHES)

    balance = divide(usual, xp.sqrt((task.requirement**2).sum()), 1.0)
    flow = xp.zeros((edges, len(task.requirement)), dtype)
    first = Flows(flow, 0 * supply, base, balance, xp.int32(0), xp.inf + eps)
    return while_loop(far_off, one_stretch, first)


def _width(size: OnEdges, excess: PerEdge, guess: PerEdge, low: PerEdge, high: PerEdge) -> PerEdge:
    """Find the width over which the flows' sizes add up to `excess`, by Newton steps."""
    least = xp.maximum(size.max(1) - excess, low)
    for _ in range(_NEWTON_STEPS):
        over = (size > guess[:, None]).astype(size.dtype)
        guess = ((over * size).sum(1) - excess) / xp.maximum(over.sum(1), 1)
        guess = xp.minimum(xp.maximum(guess, least), high)
    return guess


def level_cuts(task: PairTask, potential: OnNodes, places: int) -> tuple[Rows, PerLimit]:
    """Find the heaviest level sets of the potentials, each weighted by its interval's width."""
    pairs = potential.shape[1]
    low, high = (take_along(potential, end[None], 0) for end in (task.sources, task.sinks))
    potential = xp.clip(potential, low, xp.maximum(low, high))
    order = xp.argsort(potential, axis=0).astype(xp.int32)
    level = take_along(potential, order, 0)
    content_hash = xp.where(task.nodes.mask, hashes(len(potential)), 0)
    key = xp.cumsum(take(content_hash, order), axis=0, dtype=xp.uint32)
    key = (xp.minimum(key, key[-1] - key)[:-1] >> 1).astype(xp.int32)  # alike for both sides
    first, weight = _merged(key.reshape(-1), xp.diff(level, axis=0).reshape(-1))
    best = top_k(weight, min(places, len(weight)))
    chosen, y = take(first, best), take(weight, best)
    sides = take(level.reshape(-1), chosen) >= take(potential.T, chosen % pairs).T
    spare = 0, places - len(y)
    return task.rows_of(xp.pad(sides & (y > 0), ((0, 0), spare))), xp.pad(y, spare)


def _merged(key: Array, weight: Float[Array, " all"]) -> tuple[Array, Float[Array, " all"]]:
    """Sort the keys, and sum each key's weight at one of its places that has weight."""
    key = xp.where(weight > 0, key, -1)
    order = xp.argsort(key).astype(xp.int32)
    key, sums = take(key, order), xp.cumsum(xp.pad(take(weight, order), (1, 0)))
    is_last = xp.diff(key, append=xp.int32(-1)) != 0
    return order, xp.where(is_last, sums[1:] - take(sums, search(key, key - 1)), 0)
