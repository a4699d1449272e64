"""Certifies concurrent flows, which maximise one factor on all demands."""

from __future__ import annotations

from jaxmwu.engine.certificate import Certificate, verdict_where
from jaxmwu.forms.flows.certify import (
    capacity_cost,
    is_cut_off,
    path_prices,
    scaled_certificate,
    with_closed_only,
)
from jaxmwu.forms.flows.task import FlowTask, Routed
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import fsum, priced, rounding_pad, struct
from jaxmwu.linalg.ops import divide
from jaxmwu.problems.solution import Status


@struct
class ConcurrentTask(FlowTask):  # a batch of concurrent flows, with their certificate
    def certify_member(self, routed: Routed) -> Certificate:
        congestion = self.utilisation(routed.flow).max() * (1 + rounding_pad(routed.flow))
        cut_off = is_cut_off(self, routed).any()
        throughput = xp.where(cut_off, 0, divide(1, congestion, 1.0))
        paid = fsum(priced(path_prices(self, routed.distance), self.demand))
        scale = xp.where(cut_off, 0, divide(1, paid))
        bound = xp.where(paid > 0, capacity_cost(self, routed.duals) * scale, xp.inf)
        verdict = verdict_where((congestion == 0) & ~cut_off, Status.UNBOUNDED)
        found = scaled_certificate(
            self, routed, self.demand, (throughput, scale), (throughput, bound), verdict
        )
        return with_closed_only(self, routed, found)
