"""Separation for network design. A row's record marks the side of its cut without node 0."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmwu.graphs.arcs import fold_max
from jaxmwu.graphs.bellman_ford import distances, one_hot
from jaxmwu.graphs.gomory_hu import gomory_hu, maximum_spanning_tree, subtrees
from jaxmwu.graphs.max_flow import min_cut
from jaxmwu.linalg.lanes import Structure, divide, rounding_pad, static, struct, take
from jaxmwu.linalg.layout import Layout, build_layout
from jaxmwu.linalg.pattern import on_device
from jaxmwu.problems.graph import Pairs
from jaxmwu.solvers.rows.task import Rows, RowTask, Separation


@struct
class Terminals(Structure):
    """The nodes that are in some pair, and the pairs of each two of them."""

    nodes: Array
    by_place: Layout

    def forest(self, requirement: Array) -> tuple[Array, Array, Array]:
        """Pairs that imply all the others: a maximum spanning forest of the requirements."""
        count = len(self.nodes)
        largest = fold_max(self.by_place, lambda pair, _: take(requirement, pair)[:, None], 0)
        matrix = largest.reshape(count, count)
        neighbour, need = maximum_spanning_tree(jnp.maximum(matrix, matrix.T))
        return self.nodes[1:], take(self.nodes, neighbour), need


@lru_cache(maxsize=8)
def terminals_of(pairs: Pairs, num_nodes: int) -> Terminals:
    nodes = np.union1d(pairs.sources, pairs.sinks)
    if len(nodes) == 1:
        nodes = np.union1d(nodes, (nodes + 1) % num_nodes).repeat(1 + (num_nodes == 1))
    place = np.searchsorted(nodes, pairs.sources) * len(nodes) + np.searchsorted(nodes, pairs.sinks)
    pair = np.arange(len(pairs), dtype=np.int32)
    return Terminals(
        *on_device((nodes, build_layout(place.astype(np.int32), pair, len(nodes) ** 2)))
    )


@struct
class CutTask(RowTask):
    detail: ClassVar[str] = "cuts"
    dense_rows: ClassVar[bool] = False

    def usage(self, record: Array) -> Array:
        edges = len(self.cost)
        ends = take(record, self.arcs.tail[:edges]), take(record, self.arcs.head[:edges])
        return ((ends[0] > 0.5) != (ends[1] > 0.5)).astype(self.cost.dtype)

    def rows_of(self, sides: Array) -> Rows:
        record = (sides != sides[0]).astype(self.cost.dtype)
        return Rows(record, self.need(record))

    def first_rows(self) -> Rows:
        return self.rows_of(jnp.eye(self.arcs.num_nodes, dtype=bool))

    def judged(self, sides: Array, amounts: Array) -> tuple[Rows, Array]:
        rows = self.rows_of(sides)
        crossing = (self.usage(rows.record) * amounts[:, None]).sum(0)
        return rows, divide(crossing, rows.need, jnp.inf)

    def reported(self, records: Array) -> Array:
        return records > 0.5


@struct
class PairTask(CutTask):
    """One batched maximum flow, with a column for each pair of the forest."""

    sources: Array
    sinks: Array
    requirement: Array

    def plenty(self) -> Array:
        return self.requirement.max()

    def need(self, record: Array) -> Array:
        apart = (take(record, self.sources) > 0.5) != (take(record, self.sinks) > 0.5)
        return jnp.where(apart, self.requirement[:, None], 0).max(0)

    def separate(self, amounts: Array) -> Separation:
        arcs, pad = self.arcs, rounding_pad(amounts)
        is_source, is_sink = (one_hot(end, arcs.num_nodes) for end in (self.sources, self.sinks))
        enough = self.requirement * (1 + 8 * pad)
        capacity = jnp.concatenate([amounts, amounts])[:, None]
        flow, far_side = min_cut(arcs, capacity, is_source, is_sink, enough)
        # The minimum cut nearest to the source comes almost free, and is another row.
        usable = jnp.where(flow.residual > enough * pad, 0, jnp.inf).astype(amounts.dtype)
        stuck = (is_source | (flow.excess > enough * pad)) & far_side
        near_side = (distances(arcs, usable, stuck)[0] == 0) & far_side
        rows, cover = self.judged(jnp.concatenate([far_side, near_side], axis=1), amounts)
        return Separation(rows, cover, jnp.minimum(cover.min(), 1))


@struct
class FunctionTask(CutTask):
    """By Gabow, Goemans and Williamson, some cut of the Gomory-Hu tree is covered worst."""

    function: Callable[[Any], Any] = static()

    def plenty(self) -> Array:
        return self.first_rows().need.max()

    def need(self, record: Array) -> Array:
        return needs_of(self.function, record > 0.5, self.cost.dtype)

    def separate(self, amounts: Array) -> Separation:
        parent, _ = gomory_hu(self.arcs, jnp.minimum(amounts, 2 * self.plenty()))
        rows, cover = self.judged(subtrees(parent), amounts)
        return Separation(rows, cover, jnp.minimum(cover.min(), 1))


def needs_of(function: Callable[[Any], Any], sides: Array, dtype: Any) -> Array:
    """The function of each column. One that JAX cannot trace is called on the host."""
    try:
        return jax.vmap(lambda side: jnp.asarray(function(side), dtype), 1)(sides)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):

        def on_host(sides: Any) -> np.ndarray:
            return np.array([function(side) for side in np.asarray(sides).T], dtype)

        result = jax.ShapeDtypeStruct(sides.shape[1:], dtype)
        return jax.pure_callback(on_host, result, sides, vmap_method="sequential")
