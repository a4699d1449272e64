"""The cheapest routing of all demands."""

from __future__ import annotations

from jax import Array

from jaxmwu.engine.certificate import Certificate, verdict_where
from jaxmwu.forms.flows.certify import (
    is_cut_off,
    path_prices,
    rent_of,
    scaled_certificate,
    with_closed_only,
)
from jaxmwu.forms.flows.task import FlowTask, Routed
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.control import cond
from jaxmwu.linalg.lanes import priced, rounding_pad, struct
from jaxmwu.problems.solution import Status


@struct
class MinCostTask(FlowTask):
    @property
    def maximize(self) -> bool:
        return False

    def certify_member(self, routed: Routed) -> Certificate:
        pad = rounding_pad(routed.flow)
        objective = self.cost_of(xp.abs(routed.flow).sum(1)) * (1 + pad / 2)
        violation = xp.maximum(self.utilisation(routed.flow).max() * (1 + pad / 2) - 1, 0)
        rent = rent_of(self, routed.prices)

        def surplus(distance: Array) -> Array:
            return priced(path_prices(self, distance), self.demand).sum() - rent

        def prices_alone_exceed_rent() -> Array:
            lengths = self.lengths(routed.prices, with_cost=False)
            return surplus(self.network.distances(lengths)) > pad * rent

        bound = surplus(routed.distance)
        cut_off = is_cut_off(self, routed).any()
        infeasible = cut_off | cond(
            bound > objective, prices_alone_exceed_rent, lambda: bound < -xp.inf
        )
        verdict = verdict_where(infeasible, Status.INFEASIBLE)
        scales = 1.0, xp.where(cut_off | ((bound <= 0) & ~infeasible), 0, 1).astype(bound.dtype)
        figures = objective, xp.maximum(bound, 0)
        found = scaled_certificate(
            self, routed, self.demand, scales, figures, verdict, violation, scale_distances=False
        )
        return with_closed_only(self, routed, found)
