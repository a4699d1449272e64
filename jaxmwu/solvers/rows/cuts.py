"""Separation for network design. A row's record marks the side of its cut without node 0."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import sparse
from scipy.sparse import csgraph

from jaxmwu.graphs.arcs import fold_max
from jaxmwu.graphs.bellman_ford import distances, one_hot
from jaxmwu.graphs.contraction import small_cuts
from jaxmwu.graphs.gomory_hu import gomory_hu, maximum_spanning_tree, subtrees
from jaxmwu.graphs.max_flow import min_cut
from jaxmwu.linalg.host import on_device
from jaxmwu.linalg.lanes import Structure, divide, rounding_pad, static, struct, take
from jaxmwu.linalg.layout import Layout, build_layout
from jaxmwu.problems.graph import Pairs
from jaxmwu.solvers.rows.task import Rows, RowTask, Separation


@struct
class Terminals(Structure):
    """The nodes that are in some pair, and the pairs of each two of them."""

    nodes: Array
    by_place: Layout
    spanning: bool = static()  # whether the pairs join all nodes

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
    by_place = build_layout(place.astype(np.int32), pair, len(nodes) ** 2)
    joined = sparse.coo_array((np.ones(len(pairs)), (pairs.sources, pairs.sinks)), (num_nodes,) * 2)
    spanning = num_nodes > 1 and csgraph.connected_components(joined, directed=False)[0] == 1
    return Terminals(on_device(nodes), on_device(by_place), bool(spanning))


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

    def separation(self, sides: Array, amounts: Array) -> Separation:
        rows = self.rows_of(sides)
        crossing = (self.usage(rows.record) * amounts[:, None]).sum(0)
        cover = divide(crossing, rows.need, jnp.inf)
        return Separation(rows, cover, jnp.minimum(cover.min(), 1))

    def reported(self, records: Array) -> Array:
        return records > 0.5


@struct
class PairTask(CutTask):
    """One batched maximum flow, with a column for each pair of the forest.

    Where every cut needs the same, contraction finds the small ones far sooner.
    """

    sources: Array
    sinks: Array
    requirement: Array
    spanning: bool = static()

    def prefers_sparse_points(self) -> Array | bool:
        return self.spanning and (self.requirement == self.requirement[0]).all()

    def plenty(self) -> Array:
        return self.requirement.max()

    def need(self, record: Array) -> Array:
        apart = (take(record, self.sources) > 0.5) != (take(record, self.sinks) > 0.5)
        return jnp.where(apart, self.requirement[:, None], 0).max(0)

    def separate(self, amounts: Array, hasty: bool = False) -> Separation:
        enough = self.requirement * (1 + 8 * rounding_pad(amounts))
        nodes, edges = self.arcs.num_nodes, len(amounts)
        if not self.spanning:
            return self.separation(self._between_pairs(amounts, enough), amounts)
        uniform = self.prefers_sparse_points()

        def of_whole_graph() -> tuple[Array, Array]:
            ends = self.arcs.tail[:edges], self.arcs.head[:edges]
            need = self.requirement[0]
            return small_cuts(*ends, jnp.minimum(amounts, 2 * need), nodes, need, hasty)

        def of_pairs() -> tuple[Array, Array]:
            # Under vmap both branches run, so this one is then given nothing to do.
            sides = self._between_pairs(amounts, jnp.where(uniform, 0, enough))
            return jnp.pad(sides, ((0, 0), (0, 2))), jnp.array(True)

        sides, complete = lax.cond(uniform, of_whole_graph, of_pairs)
        found = self.separation(sides, amounts)
        return found._replace(least=jnp.where(complete, found.least, 0))

    def _between_pairs(self, amounts: Array, enough: Array) -> Array:
        arcs, pad = self.arcs, rounding_pad(amounts)
        is_source, is_sink = (one_hot(end, arcs.num_nodes) for end in (self.sources, self.sinks))
        capacity = jnp.concatenate([amounts, amounts])[:, None]
        flow, far_side = min_cut(arcs, capacity, is_source, is_sink, enough)
        # The minimum cut nearest to the source comes almost free, and is another row.
        usable = jnp.where(flow.residual > enough * pad, 0, jnp.inf).astype(amounts.dtype)
        stuck = (is_source | (flow.excess > enough * pad)) & far_side
        near_side = (distances(arcs, usable, stuck)[0] == 0) & far_side
        return jnp.concatenate([far_side, near_side], axis=1)


@struct
class FunctionTask(CutTask):
    """By Gabow, Goemans and Williamson, some cut of the Gomory-Hu tree is covered worst."""

    function: Callable[[Any], Any] = static()

    def plenty(self) -> Array:
        return self.first_rows().need.max()

    def need(self, record: Array) -> Array:
        return needs_of(self.function, record > 0.5, self.cost.dtype)

    def separate(self, amounts: Array, hasty: bool = False) -> Separation:
        parent, _ = gomory_hu(self.arcs, jnp.minimum(amounts, 2 * self.plenty()))
        return self.separation(subtrees(parent), amounts)


def needs_of(function: Callable[[Any], Any], sides: Array, dtype: Any) -> Array:
    """The function of each column. One that JAX cannot trace is called on the host."""
    try:
        return jax.vmap(lambda side: jnp.asarray(function(side), dtype), 1)(sides)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):

        def on_host(sides: Any) -> np.ndarray:
            return np.array([function(side) for side in np.asarray(sides).T], dtype)

        result = jax.ShapeDtypeStruct(sides.shape[1:], dtype)
        return jax.pure_callback(on_host, result, sides, vmap_method="sequential")
