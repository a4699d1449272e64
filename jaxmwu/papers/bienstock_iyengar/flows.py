"""Runs Algorithm QP-sigma for flows (sections 2.3, 3 and 4).

The set is the flows that meet the demands, and its projection a piecewise-linear minimum-cost
flow. For maximum multicommodity flow, each pair is a commodity with an arc of its own that
bypasses the network, and one more row limits the total that takes the bypasses.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from jax import Array
from jaxtyping import Bool

from jaxmwu.engine.certificate import Certificate
from jaxmwu.engine.driver import stage
from jaxmwu.engine.members import each_member
from jaxmwu.engine.progress import Criteria, Progress
from jaxmwu.forms.flows.task import FlowTask, Routed
from jaxmwu.graphs.arcs import Arcs
from jaxmwu.graphs.bellman_ford import load_trees, one_hot, shortest_trees
from jaxmwu.graphs.min_cost import grid_for, nearest_flow
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.ops import divide, take
from jaxmwu.linalg.shapes import (
    Indices,
    InLanes,
    Number,
    OnArcs,
    OnNodes,
    PerLane,
    PerLimit,
    PerRow,
)
from jaxmwu.papers.bienstock_iyengar.algorithm_qp import Accelerated, Stage, State

# Sigma: breakpoints lie this many halvings below a commodity's supply.
_GRID_BITS = 14


@stage
def _residual_arcs(task: FlowTask) -> Arcs:
    """Build the arcs that flow travels, then the bypasses, and then all of them reversed."""
    network = task.network
    tails, heads = network.arcs.tail, network.arcs.head
    if task.chooses_amounts:
        tails = xp.concatenate([tails, _commodity_roots(task)])
        heads = xp.concatenate([heads, network.sinks])
    return Arcs.both_ways_of(tails, heads, network.arcs.num_nodes)


@dataclass(frozen=True)
class FlowNesterov(Accelerated[FlowTask]):
    """Algorithm QP-sigma on points `[arcs, commodities]`. Each hook maps one member's function."""

    default_max_steps = 20_000
    block = 10

    def run(self, task: FlowTask, criteria: Criteria, progress: Progress) -> Progress:
        """Run on a network with the bypasses, and with the reverse arcs that projections need."""
        network = replace(task.network, residual=_residual_arcs(task))
        return super().run(replace(task, network=network), criteria, progress)

    def first_guess(self, task: FlowTask) -> tuple[InLanes, PerRow, Certificate]:
        def guess(task: FlowTask) -> tuple[Array, Array]:
            live = (_row_scale(task, xp.ones((), task.limits.dtype)) > 0).astype(task.limits.dtype)
            return self._on_trees(task, _wanted(task)), divide(live, live.sum())

        x, weights = each_member(guess, task)
        duals = task.per_unit
        return x, weights, task.certify(each_member(_routed, task, x, duals))

    def stage(self, task: FlowTask, point: InLanes, weights: PerRow, best: Certificate) -> Stage:
        return each_member(_stage, task, point, best.objective, best.bound)

    def product(self, task: FlowTask, stage: Stage, x: InLanes) -> PerRow:
        return each_member(_usage, task, x) * stage.row_scale

    def row_offset(self, task: FlowTask, stage: Stage) -> PerRow | float:
        if not task.chooses_amounts:
            return 0.0

        def offset(task: FlowTask, stage: Stage) -> Array:
            allowed = (task.weight * task.most_served()).sum() - stage.target
            return xp.append(xp.where(task.per_unit > 0, task.limits, 0), allowed)

        return -each_member(offset, task, stage) * stage.row_scale

    def gradient(self, task: FlowTask, stage: Stage, weights: PerRow) -> InLanes:
        def lengths(task: FlowTask, duals: Array) -> Array:
            network = task.network
            per_arc = network.per_arc(xp.where(task.closed, 0, task.lengths(duals)))
            if task.chooses_amounts:
                per_arc = xp.concatenate([per_arc, duals[-1] * task.weight])
            return xp.broadcast_to(per_arc[:, None], (len(per_arc), len(_commodity_roots(task))))

        return each_member(lengths, task, weights * stage.row_scale)

    def project(
        self, task: FlowTask, stage: Stage, point: InLanes, shift: PerLane
    ) -> tuple[InLanes, PerLane]:
        return each_member(self._nearest, task, stage.metric, point), shift

    def _nearest(self, task: FlowTask, metric: OnArcs, point: OnArcs) -> OnArcs:
        wanted = _wanted(task)
        grid = grid_for(wanted.sum(0), _GRID_BITS)
        on_grid = xp.floor(wanted / grid) * grid
        supply = xp.where(task.network.is_root(_commodity_roots(task)), on_grid.sum(0), -on_grid)
        flow = nearest_flow(
            task.network.residual, point, metric, _allowed(task), supply, grid, _GRID_BITS
        )
        return flow + self._on_trees(task, wanted - on_grid)

    def _on_trees(self, task: FlowTask, wanted: OnNodes) -> OnArcs:
        """Route along paths of wide edges, or along the bypasses where there are some."""
        per_arc = task.network.per_arc(task.lengths(task.per_unit))
        if task.chooses_amounts:
            per_arc = xp.concatenate([per_arc + xp.inf, 0 * task.weight])
        lengths = xp.where(_allowed(task), per_arc[:, None], xp.inf)
        arcs, is_root = task.network.residual, task.network.is_root(_commodity_roots(task))
        trees = shortest_trees(arcs, xp.concatenate([lengths, lengths + xp.inf]), is_root)
        return load_trees(arcs, trees.last_arc, wanted)[: len(lengths)]

    def propose(self, task: FlowTask, state: State) -> Routed:
        duals = state.softmax * state.stage.row_scale
        if task.chooses_amounts:
            duals = duals[:-1] * divide(1, duals[-1], 1.0)
        duals = xp.where(state.mass > 0, duals, task.per_unit)
        return each_member(_routed, task, state.descent, duals)


def _commodity_roots(task: FlowTask) -> Indices:
    network = task.network
    return take(network.roots, network.group) if task.chooses_amounts else network.roots


def _wanted(task: FlowTask) -> OnNodes:
    network = task.network
    if task.chooses_amounts:
        wanted = one_hot(network.sinks, network.arcs.num_nodes) * task.most_served()
    else:
        wanted = network.at_nodes(task.demand)
    return xp.where(network.is_root(_commodity_roots(task)), 0, wanted)


def _allowed(task: FlowTask) -> Bool[Array, "arcs columns"]:
    network, roots = task.network, _commodity_roots(task)
    allowed = network.per_arc(~task.closed)[:, None] & xp.ones(len(roots), bool)
    passable = network.passable(roots)
    if passable is not None:
        allowed &= take(passable, network.arcs.tail)
    return (
        xp.concatenate([allowed, xp.eye(len(roots), dtype=bool)])
        if task.chooses_amounts
        else allowed
    )


def _row_scale(task: FlowTask, size: Number) -> PerLimit:
    """Scale the rows for `size`: the throughput, or the total flow, that the stage aims at."""
    if task.chooses_amounts:
        return xp.append(task.per_unit, divide(1, size, 1.0))
    return task.per_unit * size


def _usage(task: FlowTask, x: OnArcs) -> PerLimit:
    travelled = len(task.network.arcs.tail)
    usage = task.usage(x[:travelled].sum(1).reshape(-1, task.network.num_edges).sum(0))
    if not task.chooses_amounts:
        return usage
    return xp.append(usage, (task.weight * x[travelled:].sum(0)).sum())


def _stage(task: FlowTask, point: OnArcs, objective: Number, bound: Number) -> Stage:
    size = bound if task.chooses_amounts else objective
    size = xp.where((size > 0) & (size < xp.inf), size, 1)
    row_scale = _row_scale(task, size)
    # The paper's variables are flows over capacity. An unlimited edge counts as the widest.
    unit = row_scale[: task.network.num_edges]
    if task.has_budget:
        unit = xp.maximum(unit, row_scale[-1] * task.cost)
    unit = task.network.per_arc(unit)
    if task.chooses_amounts:
        unit = xp.concatenate([unit, row_scale[-1] * task.weight])
    least = xp.where(unit > 0, unit, xp.inf).min()
    unit = xp.where(unit > 0, unit, xp.where(least < xp.inf, least, 1))
    longest = (
        point.size if task.has_budget else point.shape[1] * (1 if task.network.directed else 2)
    )
    metric = xp.broadcast_to(unit[:, None] ** 2, point.shape)
    return Stage(
        size, row_scale, metric, xp.full_like(size, longest), xp.full_like(size, point.size)
    )


def _routed(task: FlowTask, x: OnArcs, duals: PerLimit) -> Routed:
    network = task.network
    travelled = len(network.arcs.tail)
    flow = network.per_edge(x[:travelled])
    if not task.chooses_amounts:
        return task.priced(flow, None, duals)
    inflow = xp.where(network.heads[:, None] == network.sinks, flow, 0).sum(0)
    served = inflow - xp.where(network.tails[:, None] == network.sinks, flow, 0).sum(0)
    served = xp.where(_commodity_roots(task) == network.sinks, task.demand, served)
    # Rounding can send a small commodity backwards, and then it is dropped whole.
    of_root = (network.group[:, None] == xp.arange(len(network.roots))) & (served >= 0)[:, None]
    return task.priced(xp.where(of_root, flow[:, :, None], 0).sum(1), xp.maximum(served, 0), duals)
