"""Garg and Könemann's tree oracle for spreading metrics. A row's record is its tree's flow."""

from __future__ import annotations

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxmwu.graphs.arcs import fold_sum
from jaxmwu.graphs.bellman_ford import load_trees, shortest_trees
from jaxmwu.linalg.lanes import divide, struct, take
from jaxmwu.solvers.rows.task import Rows, RowTask, Separation


@struct
class TreeTask(RowTask):
    spread: Array
    detail: ClassVar[str] = "trees"
    dense_rows: ClassVar[bool] = True

    def plenty(self) -> Array:
        return self.spread[1:].max()

    def usage(self, record: Array) -> Array:
        return jnp.abs(record)

    def _outflow(self, record: Array) -> Array:
        along = jnp.concatenate([record, -record])
        return fold_sum(self.arcs.outgoing, lambda _, arc: take(along, arc))

    def need(self, record: Array) -> Array:
        size = jnp.round(self._outflow(record).max(0)).astype(jnp.int32) + 1
        return jnp.where(size > 1, self.spread.take(size, mode="clip"), 0)

    def kind_of(self, record: Array) -> Array:
        outflow = self._outflow(record)
        size = jnp.round(outflow.max(0)).astype(jnp.uint32)
        return size * self.arcs.num_nodes + outflow.argmax(0).astype(jnp.uint32)

    def first_rows(self) -> Rows:
        return Rows(jnp.zeros_like(self.cost)[:, None], jnp.zeros_like(self.cost[:1]))

    def separate(self, amounts: Array, hasty: bool = False) -> Separation:
        """For each root, the number of nearest nodes that is spread worst."""
        arcs = self.arcs
        lengths = jnp.concatenate([amounts, amounts])[:, None]
        is_root = jnp.eye(arcs.num_nodes, dtype=bool)
        distance, last_arc = shortest_trees(arcs, lengths, is_root)
        order = jnp.argsort(jnp.where(is_root, -1, distance), axis=0)
        nearest = jnp.take_along_axis(distance, order, axis=0)
        covers = divide(jnp.cumsum(nearest, axis=0), self.spread[1:, None], jnp.inf)
        cover, others = covers.min(0), covers.argmin(0)
        chosen = (jnp.argsort(order, axis=0) <= others) & (cover < jnp.inf)
        record = jnp.subtract(
            *jnp.split(load_trees(arcs, last_arc, chosen.astype(amounts.dtype)), 2)
        )
        need = jnp.where(cover < jnp.inf, take(self.spread, others + 1), 0)
        return Separation(Rows(record, need), cover, cover.min())
