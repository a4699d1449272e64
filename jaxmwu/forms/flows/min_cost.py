"""Certifies minimum-cost flows, which route all demands at the least cost."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from jax import Array

from jaxmwu.engine.certificate import Certificate, verdict_where
from jaxmwu.engine.members import each_member
from jaxmwu.forms.flows.certify import (
    capacity_cost,
    is_cut_off,
    path_prices,
    scaled_certificate,
    with_closed_only,
)
from jaxmwu.forms.flows.cycles import Circulating, certify_circulating, surely_lowest
from jaxmwu.forms.flows.task import FlowTask, Routed
from jaxmwu.graphs.potentials import signed_distances
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import fsum, priced, rounding_pad, struct, ulp
from jaxmwu.linalg.ops import cond, take
from jaxmwu.linalg.shapes import Flag, PerEdge
from jaxmwu.problems.solution import Status


class OriginalCosts(NamedTuple):  # the user's costs, and the potentials that made them nonnegative
    cost: PerEdge
    potential: Array  # of each node
    has_cycle: Flag  # which is negative, or too near zero to tell


def without_negative_costs(task: FlowTask) -> FlowTask:
    """Make the costs nonnegative by Johnson's potentials, which shift all routings alike."""

    def shifted(task: FlowTask) -> tuple[PerEdge, OriginalCosts]:
        network, (lowest, upward) = task.network, surely_lowest(task, task.cost)
        lengths = xp.where(task.closed, xp.inf, lowest)[:, None]
        everywhere = xp.ones((network.arcs.num_nodes, 1), bool)
        potential, settles = signed_distances(network.arcs, lengths, everywhere, upward)
        potential = xp.where(settles, potential, 0)[:, 0]
        reduced = task.cost + take(potential, network.tails) - take(potential, network.heads)
        return xp.maximum(reduced, 0), OriginalCosts(task.cost, potential, ~settles[0])

    cost, original = each_member(shifted, task)
    return replace(task, cost=cost, original=original)


@struct
class MinCostTask(FlowTask):  # a batch of minimum-cost flows, with their certificate
    @property
    def maximize(self) -> bool:
        return False

    def blank(self) -> Certificate:
        blank = FlowTask.blank(self)
        return blank if self.original is None else blank._replace(gross=blank.bound - 1)

    def certify(self, proposal: Routed | Circulating) -> Certificate:
        if isinstance(proposal, Circulating):
            return each_member(certify_circulating, self, proposal)
        return FlowTask.certify(self, proposal)

    def certify_member(self, routed: Routed) -> Certificate:
        pad = rounding_pad(routed.flow)
        objective = self.cost_of(xp.abs(routed.flow).sum(1)) * (1 + pad / 2)
        violation = xp.maximum(self.utilisation(routed.flow).max() * (1 + pad / 2) - 1, 0)
        rows_cost = capacity_cost(self, routed.duals)

        def surplus(distance: Array) -> Array:
            return fsum(priced(path_prices(self, distance), self.demand)) - rows_cost

        def proves_infeasible() -> Array:
            lengths = self.lengths(routed.duals, with_cost=False)
            return surplus(self.network.distances(lengths)) > pad * rows_cost

        bound = surplus(routed.distance)
        cut_off = is_cut_off(self, routed).any()
        infeasible = cut_off | cond(bound > objective, proves_infeasible, lambda: bound < -xp.inf)
        verdict = verdict_where(infeasible, Status.INFEASIBLE)
        scales = 1.0, xp.where(cut_off | ((bound <= 0) & ~infeasible), 0, 1).astype(bound.dtype)
        figures = objective, xp.maximum(bound, 0)
        found = scaled_certificate(
            self, routed, self.demand, scales, figures, verdict, violation, scale_distances=False
        )
        # Without the costs, a closed edge must be longer to be no shortcut.
        furthest = 2 * xp.where(routed.distance < xp.inf, routed.distance, 0).max()
        y = xp.where(infeasible & self.closed, furthest, found.dual["y"])
        found = with_closed_only(self, routed, found._replace(dual=found.dual | {"y": y}))
        return found if self.original is None else self._in_original_costs(found)

    def _in_original_costs(self, found: Certificate) -> Certificate:
        network, (cost, potential, _) = self.network, self.original
        load, signed = found.primal["load"], (cost < 0).any()
        shift = take(potential, network.sinks) - take(potential, take(network.roots, network.group))
        gross = (xp.abs(cost) * load).sum()
        objective = (cost * load).sum() + rounding_pad(load) / 2 * gross
        # Each edge of a path rounds its shifted cost, and no path has more edges than nodes.
        rounding = (len(potential) + 8) * ulp(cost) * -potential.min() * self.demand.sum()
        bound = found.bound + fsum(shift * self.demand) - rounding
        # A closed edge must be as long as it was with its shifted cost.
        raised = self.cost - cost - take(potential, network.tails) + take(potential, network.heads)
        raised = xp.where(
            self.closed & signed,
            xp.maximum(raised, 0) - ulp(cost) * 4 * (potential.min() - xp.abs(cost)),
            0,
        )
        dual = {"y": found.dual["y"] + raised, "path_price": found.dual["path_price"] + shift}
        return found._replace(
            objective=xp.where(signed, objective, found.objective),
            dual=found.dual | dual,
            bound=bound,
            gross=xp.where(signed, gross, -1),
        )
