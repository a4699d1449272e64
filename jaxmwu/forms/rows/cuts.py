"""Finds violated cuts of a network design. A row's record marks the side without node 0."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxmwu.engine.certificate import Certificate, blank_certificate
from jaxmwu.forms.rows.task import Records, Rows, RowTask, Separation
from jaxmwu.graphs.bellman_ford import distances, one_hot
from jaxmwu.graphs.contraction import small_cuts
from jaxmwu.graphs.gomory_hu import gomory_hu, subtrees
from jaxmwu.graphs.max_flow import min_cut
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import Structure, rounding_pad, static, struct
from jaxmwu.linalg.ops import call_on_host, cond, divide, map_user_function, take
from jaxmwu.linalg.shapes import Flag, LaneCount, NodeSets, Number, PerEdge, PerLimit, PerPair
from jaxmwu.problems.solution import Status


@struct
class RealNodes(Structure):  # marks the nodes that are not padding
    mask: Any  # false in padding


@struct
class CutTask(RowTask):  # a batch of network designs, whose rows are cuts
    nodes: RealNodes
    detail: ClassVar[str] = "cuts"
    dense_rows: ClassVar[bool] = False

    def usage(self, record: Records) -> Float[Array, "edges rows"]:
        edges = len(self.cost)
        ends = take(record, self.arcs.tail[:edges]), take(record, self.arcs.head[:edges])
        return ((ends[0] > 0.5) != (ends[1] > 0.5)).astype(self.cost.dtype)

    def rows_of(self, sides: NodeSets) -> Rows:
        record = ((sides != sides[0]) & self.nodes.mask[:, None]).astype(self.cost.dtype)
        return Rows(record, self.need(record))

    def checked(self, record: Records) -> Rows:
        return self.rows_of(record > 0.5)

    def first_rows(self) -> Rows:
        return self.rows_of(xp.eye(self.arcs.num_nodes, dtype=bool))

    def separation(self, sides: NodeSets, amounts: PerEdge) -> Separation:
        rows = self.rows_of(sides)
        crossing = (self.usage(rows.record) * amounts[:, None]).sum(0)
        cover = divide(crossing, rows.need, xp.inf)
        return Separation(rows, cover, xp.minimum(cover.min(), 1))

    def reported(self, records: Array) -> Array:
        return records > 0.5

    def blank(self) -> Certificate:
        primal, cuts = {"x": (len(self.cost),)}, {"cuts": (self.places, self.arcs.num_nodes)}
        return blank_certificate(self.cost.dtype, primal, {"y": (self.places,)}, cuts)

    def finish(self, best: Certificate, status: LaneCount) -> tuple[Certificate, LaneCount]:
        cut = best.dual["cuts"][0] & (status == int(Status.INFEASIBLE))
        return best._replace(dual=best.dual | {"cut": cut}), status


@struct
class PairTask(CutTask):
    """Separates by one batched maximum flow, with a column for each pair of the forest.

    Where every cut needs the same, contraction finds the small ones far sooner.
    """

    sources: Int[Array, "pairs lanes"]
    sinks: Int[Array, "pairs lanes"]
    requirement: Float[Array, "pairs lanes"]
    spanning: bool = static()  # whether the pairs join all nodes

    @property
    def pool_size(self) -> int:
        """Size the pool. With every node a terminal, fewer cuts matter, mostly around one node."""
        return max(128, self.places // 2) if self.spanning else self.places

    def prefers_sparse_points(self) -> Flag | bool:
        return (
            self.spanning
            and ((self.requirement == self.requirement[0]) | ~self.nodes.mask[1:]).all()
        )

    def plenty(self) -> Number:
        return self.requirement.max()

    def need(self, record: Records) -> PerLimit:
        apart = (take(record, self.sources) > 0.5) != (take(record, self.sinks) > 0.5)
        return xp.where(apart, self.requirement[:, None], 0).max(0)

    def separate(self, amounts: PerEdge, hasty: bool = False) -> Separation:
        enough = self.requirement * (1 + 8 * rounding_pad(amounts))
        edges = len(amounts)
        if not self.spanning:
            return self.separation(self._between_pairs(amounts, enough), amounts)
        uniform = self.prefers_sparse_points()

        def of_whole_graph() -> tuple[Array, Array]:
            ends = self.arcs.tail[:edges], self.arcs.head[:edges]
            need = self.requirement[0]
            return small_cuts(*ends, xp.minimum(amounts, 2 * need), self.nodes.mask, need, hasty)

        def of_pairs() -> tuple[Array, Array]:
            # Under vmap both branches run, so this one is then given nothing to do.
            sides = self._between_pairs(amounts, xp.where(uniform, 0, enough))
            return xp.pad(sides, ((0, 0), (0, 2))), xp.array(True)

        sides, complete = cond(uniform, of_whole_graph, of_pairs)
        found = self.separation(sides, amounts)
        return found._replace(least=xp.where(complete, found.least, 0))

    def _between_pairs(self, amounts: PerEdge, enough: PerPair) -> NodeSets:
        arcs, pad = self.arcs, rounding_pad(amounts)
        is_source, is_sink = (one_hot(end, arcs.num_nodes) for end in (self.sources, self.sinks))
        capacity = xp.concatenate([amounts, amounts])[:, None]
        flow, far_side = min_cut(arcs, capacity, is_source, is_sink, enough)
        # The minimum cut nearest to the source comes almost free, and is another row.
        usable = xp.where(flow.residual > enough * pad, 0, xp.inf).astype(amounts.dtype)
        stuck = (is_source | (flow.excess > enough * pad)) & far_side
        near_side = (distances(arcs, usable, stuck)[0] == 0) & far_side
        return xp.concatenate([far_side, near_side], axis=1)


@struct
class FunctionTask(CutTask):
    """Separates on a Gomory-Hu tree, which holds a worst cut (Gabow, Goemans and Williamson)."""

    function: Callable[[Any], Any] = static()
    traceable: bool = static()

    def plenty(self) -> Number:
        return self.first_rows().need.max()

    def need(self, record: Records) -> PerLimit:
        sides, dtype = record > 0.5, self.cost.dtype

        def on_host(sides: np.ndarray) -> np.ndarray:
            return np.array([self.function(side) for side in np.asarray(sides).T], dtype)

        if self.traceable:
            return map_user_function(self.function, sides).astype(dtype)
        return call_on_host(on_host, sides, like=record[0].astype(dtype))

    def separate(self, amounts: PerEdge, hasty: bool = False) -> Separation:
        parent, _ = gomory_hu(self.arcs, xp.minimum(amounts, 2 * self.plenty()))
        return self.separation(subtrees(parent), amounts)
