"""The sparse operator. It stores a matrix and its transpose, and only gathers."""

from __future__ import annotations

from dataclasses import replace
from functools import partial, reduce

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.linalg.lanes import fenced, select_lanes, static, struct, take
from jaxmwu.linalg.layout import Layout


@struct
class _Table:
    """A bucket with its values filled in."""

    source: Array  # [groups, slots, rows]
    weight: Array  # [groups, slots, rows, lanes]; boolean where all values are 1
    used_groups: Array | None

    def select_lanes(self, lanes: Array) -> _Table:
        return replace(self, weight=select_lanes(self.weight, lanes))


@struct
class _Stage:
    tables: tuple[_Table, ...]
    order: Array | None

    def select_lanes(self, lanes: Array) -> _Stage:
        return replace(self, tables=select_lanes(self.tables, lanes))


@struct
class SparseOperator:
    by_row: tuple[_Stage, ...]
    by_col: tuple[_Stage, ...]
    shape: tuple[int, int] = static()

    @classmethod
    def of(
        cls, layouts: tuple[Layout, Layout], values: Array, shape: tuple[int, int]
    ) -> SparseOperator:
        """Fill the layouts of a pattern and its transpose with `values[nonzeros, lanes]`."""
        return cls(_fill(layouts[0], values), _fill(layouts[1], values), shape)

    @property
    def T(self) -> SparseOperator:
        return SparseOperator(self.by_col, self.by_row, (self.shape[1], self.shape[0]))

    def squared(self) -> SparseOperator:
        def square(node: _Table | Array) -> _Table | Array:
            return (
                replace(node, weight=node.weight * node.weight)
                if isinstance(node, _Table)
                else node
            )

        return jax.tree.map(square, self, is_leaf=lambda node: isinstance(node, _Table))

    def matvec(self, x: Array) -> Array:
        return _apply(self.by_row, x, "sum")

    def rmatvec(self, y: Array) -> Array:
        return _apply(self.by_col, y, "sum")

    def careful_matvec(self, x: Array) -> Array:
        return self.matvec(x)

    def row_max(self, x: Array) -> Array:
        return _apply(self.by_row, x, "max")

    def row_peak(self, x: Array) -> Array:
        return _apply(self.by_row, x, "peak")


def _fill(layout: Layout, values: Array) -> tuple[_Stage, ...]:
    if len(values) == 0:
        values = jnp.zeros((1, values.shape[1]), values.dtype)
    stages = []
    for stage in layout:
        tables = []
        for bucket in stage.buckets:
            weight = bucket.entry[..., None]
            if weight.dtype != bool:
                weight = jnp.where(weight >= 0, take(values, jnp.maximum(bucket.entry, 0)), 0)
            tables.append(_Table(bucket.source, weight, bucket.used_groups))
        stages.append(_Stage(tuple(tables), stage.order))
        values = jnp.ones((1, 1), values.dtype)  # later stages only add pieces up
    return tuple(stages)


@partial(jax.jit, static_argnames="kind")
def _apply(stages: tuple[_Stage, ...], x: Array, kind: str) -> Array:
    for stage in stages:
        x = jnp.concatenate(
            [
                lax.platform_dependent(
                    table,
                    x,
                    cpu=partial(_group_by_group, kind=kind),
                    default=partial(_all_at_once, kind=kind),
                )
                for table in stage.tables
            ]
        )
        if stage.order is not None:
            x = take(x, stage.order)
    return x


def _terms(source: Array, weight: Array, x: Array, kind: str) -> Array:
    weight, read = weight.astype(x.dtype), take(x, source)
    return jnp.where(weight > 0, read, 0) if kind == "max" else weight * read


def _all_at_once(table: _Table, x: Array, kind: str) -> Array:
    terms = _terms(table.source, table.weight, x, kind)
    return terms.sum((0, 1)) if kind == "sum" else terms.max((0, 1))


def _group_by_group(table: _Table, x: Array, kind: str) -> Array:
    """Unrolled gathers vectorise over lanes on a CPU; a reduction over slots does not.

    The loop, or the fence, stops XLA from repeating the code that made `x` in every gather.
    """
    combine = jnp.add if kind == "sum" else jnp.maximum
    groups, slots, rows = table.source.shape
    if x.shape[1] == table.weight.shape[-1] == 1:
        return _one_lane(table, x[:, 0], kind)[:, None]

    def of_group(source: Array, weight: Array) -> Array:
        return reduce(combine, [_terms(source[s], weight[s], x, kind) for s in range(slots)])

    def add_group(group: Array, so_far: Array) -> Array:
        return combine(so_far, of_group(take(table.source, group), take(table.weight, group)))

    def first_group() -> Array:
        return fenced(lambda: of_group(table.source[0], table.weight[0]))

    if groups == 1:
        return first_group()
    if table.used_groups is not None:
        # Few of its groups are in use, so sparing a pass of zeros is worth one more kernel.
        return lax.fori_loop(1, table.used_groups, add_group, first_group())
    zero = jnp.zeros((rows, max(x.shape[1], table.weight.shape[-1])), x.dtype)
    return lax.fori_loop(0, groups, add_group, zero)


def _one_lane(table: _Table, x: Array, kind: str) -> Array:
    """One slot at a time. With no lanes to vectorise over, unrolling only slows the compiler."""
    combine = jnp.add if kind == "sum" else jnp.maximum
    groups, slots, rows = table.source.shape
    source, weight = table.source.reshape(-1, rows), table.weight.reshape(-1, rows)

    def add_slot(slot: Array, so_far: Array) -> Array:
        return combine(so_far, _terms(take(source, slot), take(weight, slot), x, kind))

    used = groups if table.used_groups is None else table.used_groups
    return lax.fori_loop(0, used * slots, add_slot, jnp.zeros(rows, x.dtype))
