"""Certifies maximum total flows, between many pairs or one."""

from __future__ import annotations

from jax import Array
from jaxtyping import Float

from jaxmwu.engine.certificate import Certificate, verdict_where
from jaxmwu.engine.members import each_member
from jaxmwu.forms.flows.certify import PATH_PADS, capacity_cost, path_prices, scaled_certificate
from jaxmwu.forms.flows.task import FlowTask, Routed
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import fsum, priced, rounding_pad, struct
from jaxmwu.linalg.ops import cond, divide, sweeps, take
from jaxmwu.linalg.shapes import Count, LaneCount
from jaxmwu.problems.solution import Status

_RAISES = (3e-5, 3e-4, 3e-3, 3e-2)


@struct
class TotalTask(FlowTask):  # a batch of maximum total flows, with their certificate
    def certify_member(self, routed: Routed) -> Certificate:
        assert routed.served is not None and self.weight is not None
        pad = rounding_pad(routed.flow)
        fullest = xp.maximum(
            self.utilisation(routed.flow).max(), divide(routed.served, self.demand).max()
        )
        scale = divide(1, fullest * (1 + pad), 1.0)
        objective = (self.weight * routed.served).sum() * scale
        length = path_prices(self, routed.distance)

        def bounds_at(factors: Float[Array, " tried"]) -> Float[Array, " tried"]:
            unpaid = xp.where(length < xp.inf, self.weight - factors[:, None] * length, 0)
            rows_cost = factors * capacity_cost(self, routed.duals)
            return rows_cost + fsum(priced(self.demand, unpaid).T) * (1 + pad / 2)

        # Pairs whose demand is out of reach must be priced out; paying for them costs too much.
        unlimited = self.demand > self.most_served()
        needed = xp.where(unlimited, divide(self.weight, length), 0).max() * (1 + pad)
        # A large demand that is all but priced out is cheaper to price out in full.
        slightly_more = 1 + xp.array([0, (PATH_PADS + 1) * pad, *_RAISES], needed.dtype)
        factors = xp.append(slightly_more, needed)
        bounds = bounds_at(factors)
        factor, bound = factors[bounds.argmin()], bounds.min()

        # Duals are positive on every limited edge, so a free path has no limit.
        unlimited = (self.demand == xp.inf) & (self.weight > 0) & (length == 0)
        all_priced = ((routed.duals > 0) | (self.per_unit == 0)).all()
        verdict = verdict_where(unlimited.any() & all_priced, Status.UNBOUNDED)
        # Closed edges must also price out the pairs that they cut off.
        far = self.weight.max() * (1 + pad)
        return scaled_certificate(
            self, routed, routed.served, (scale, factor), (objective, bound), verdict, far=far
        )

    def finish(self, best: Certificate, status: LaneCount) -> tuple[Certificate, LaneCount]:
        return each_member(type(self).finish_member, self, best, status), status

    def finish_member(self, best: Certificate, status: Count) -> Certificate:
        return cond(status == int(Status.UNBOUNDED), lambda: _with_ray(self, best), lambda: best)


@struct
class MaxFlowTask(TotalTask):  # a maximum flow, whose solution also has a cut
    def finish_member(self, best: Certificate, status: Count) -> Certificate:
        best = _with_cut(self, TotalTask.finish_member(self, best, status))
        return best._replace(primal=best.primal | {"x": best.primal["x"][0]})


def _with_ray(task: FlowTask, best: Certificate) -> Certificate:
    """Add the ray of an unbounded flow: one unit along a path of unlimited edges."""
    network = task.network
    trees = network.trees(xp.where(task.capacity == xp.inf, 0, xp.inf).astype(task.limits.dtype))
    is_ray = (network.at_pairs(trees.distance) == 0) & (task.demand == xp.inf) & (task.weight > 0)
    served = is_ray.astype(task.limits.dtype)
    flow = network.route(trees, network.at_nodes(served))
    load = xp.abs(flow).sum(1)
    return best._replace(
        primal={"x": flow.T, "served": served, "load": load, "utilisation": 0 * load}
    )


def _with_cut(task: FlowTask, best: Certificate) -> Certificate:
    """Add a cut: the best ball around the source under `y`. It is no larger than the bound."""
    network, arcs = task.network, task.network.arcs
    distance = network.distances(task.lengths(best.dual["y"]))[:, 0]
    passable = network.passable()
    onward = distance if passable is None else xp.where(passable[:, 0], distance, xp.inf)
    near, far = take(onward, arcs.tail), take(distance, arcs.head)
    capacity, reach = network.per_arc(task.capacity), take(distance, network.sinks)[0]

    def size(radius: Array) -> Array:
        return xp.where((near <= radius) & (far > radius), capacity, 0).sum()

    def next_ball(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        radius, best_radius, best_size = carry
        smaller = size(radius) < best_size
        following = xp.where(distance > radius, distance, xp.inf).min()
        return (
            following,
            xp.where(smaller, radius, best_radius),
            xp.minimum(size(radius), best_size),
        )

    zero = xp.zeros_like(reach)
    _, radius, _ = sweeps(lambda c: c[0] < reach, next_ball, (zero, zero, zero + xp.inf))
    return best._replace(dual=best.dual | {"cut": distance <= radius})
