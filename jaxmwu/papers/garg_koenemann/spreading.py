"""Runs section 4's tree oracle for spreading metrics. A row's record is its tree's flow."""

from __future__ import annotations

from typing import ClassVar

from jax import Array
from jaxtyping import Float, UInt32

from jaxmwu.engine.certificate import Certificate, Shapes, blank_certificate
from jaxmwu.engine.form import Arrays, Field
from jaxmwu.engine.padding import Axis
from jaxmwu.forms.rows.form import RowForm
from jaxmwu.forms.rows.task import Records, Rows, RowTask, Separation
from jaxmwu.graphs.arcs import Arcs, fold_sum
from jaxmwu.graphs.bellman_ford import load_trees, shortest_trees
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import lanes_last, static, struct
from jaxmwu.linalg.ops import divide, take, take_along
from jaxmwu.linalg.shapes import Number, OnNodes, PerEdge, PerLimit
from jaxmwu.linalg.sizes import Fit
from jaxmwu.problems.design import SpreadingMetric


@struct
class TreeTask(RowTask):  # a batch of spreading metrics, whose rows are shortest-path trees
    spread: Float[Array, "sizes lanes"]
    detail: ClassVar[str] = "trees"
    dense_rows: ClassVar[bool] = True

    def plenty(self) -> Number:
        return self.spread[1:].max()

    def usage(self, record: Records) -> Records:
        return xp.abs(record)

    def _outflow(self, record: Records) -> OnNodes:
        along = xp.concatenate([record, -record])
        return fold_sum(self.arcs.outgoing, lambda _, arc: take(along, arc))

    def need(self, record: Records) -> PerLimit:
        size = xp.round(self._outflow(record).max(0)).astype(xp.int32) + 1
        return xp.where(size > 1, self.spread.take(size, mode="clip"), 0)

    def checked(self, record: Records) -> Rows:
        """Validate rows: integer flows from one node that bring each other node at most 1."""
        whole = (record == xp.round(record)) & (xp.abs(record) < self.arcs.num_nodes)
        is_loop = (self.arcs.tail == self.arcs.head)[: len(record), None]
        record = xp.where(whole.all(0) & ~is_loop, record, 0)
        outflow = self._outflow(record)
        record = xp.where(((outflow > 0).sum(0) == 1) & (outflow >= -1).all(0), record, 0)
        return Rows(record, self.need(record))

    def blank(self) -> Certificate:
        edges = len(self.cost)
        dual: Shapes = {"y": (self.places,), "trees": (self.places, edges)}
        return blank_certificate(self.cost.dtype, {"x": (edges,)}, dual)

    def kind_of(self, record: Records) -> UInt32[Array, " rows"]:
        outflow = self._outflow(record)
        size = xp.round(outflow.max(0)).astype(xp.uint32)
        return size * self.arcs.num_nodes + outflow.argmax(0).astype(xp.uint32)

    def first_rows(self) -> Rows:
        return Rows(xp.zeros_like(self.cost)[:, None], xp.zeros_like(self.cost[:1]))

    def separate(self, amounts: PerEdge, hasty: bool = False) -> Separation:
        """Find, for each root, the number of nearest nodes that is spread worst."""
        arcs = self.arcs
        lengths = xp.concatenate([amounts, amounts])[:, None]
        is_root = xp.eye(arcs.num_nodes, dtype=bool)
        distance, last_arc = shortest_trees(arcs, lengths, is_root)
        order = xp.argsort(xp.where(is_root, -1, distance), axis=0)
        nearest = take_along(distance, order, 0)
        covers = divide(xp.cumsum(nearest, axis=0), self.spread[1:, None], xp.inf)
        cover, others = covers.min(0), covers.argmin(0)
        chosen = (xp.argsort(order, axis=0) <= others) & (cover < xp.inf)
        record = xp.subtract(*xp.split(load_trees(arcs, last_arc, chosen.astype(amounts.dtype)), 2))
        need = xp.where(cover < xp.inf, take(self.spread, others + 1), 0)
        return Separation(Rows(record, need), cover, cover.min())


@struct
class SpreadingBlueprint:  # the graph that all members share
    arcs: Arcs
    places: int = static()

    def task(self, data: Arrays, start: Arrays | None) -> TreeTask:
        cost, spread = lanes_last(data["cost"]), lanes_last(data["spread"])
        return TreeTask(
            self.arcs, cost, None, xp.zeros_like(cost[:, :1]), start, self.places, spread
        )


class SpreadingForm(RowForm):
    """The form of a `SpreadingMetric`. Padding nodes are infinitely far from all others."""

    def __init__(self, problem: SpreadingMetric, fit: Fit) -> None:
        super().__init__(problem, fit)
        self.fields["spread"] = Field(
            problem.spread, (Axis(self.nodes.size + 1, self.nodes.padded + 1),)
        )
        self.answer["trees"] = self.rows, self.edges

    def blueprint(self) -> SpreadingBlueprint:
        return SpreadingBlueprint(self.arcs(), self.rows.padded)
