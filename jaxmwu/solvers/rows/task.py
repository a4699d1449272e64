"""A covering LP whose rows come from a separation oracle."""

from __future__ import annotations

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.graphs.arcs import Arcs
from jaxmwu.linalg.dense import DenseOperator
from jaxmwu.linalg.lanes import lanes_first, rounding_pad, struct, total
from jaxmwu.problems.solution import Status
from jaxmwu.solvers.certificate import Certificate, certificate, verdict_where
from jaxmwu.solvers.family import Start
from jaxmwu.solvers.linear.presolve import presolve
from jaxmwu.solvers.linear.task import LinearTask, Point
from jaxmwu.solvers.members import each_member


class Rows(NamedTuple):
    """Rows `usage(record) . (x + base) >= need`, one in each column."""

    record: Array  # [entries, rows]
    need: Array  # 0 in an unused place


class Separation(NamedTuple):
    rows: Rows
    cover: Array  # of each row by the point, as a share of its need
    least: Array  # no row at all has a smaller cover


class Proposal(NamedTuple):
    x: Array  # feasible, unless a row is hopeless
    rows: Rows
    y: Array
    bound: Array
    hopeless: Array  # the record of a row that no point covers, or zeros
    infeasible: Array


@struct
class RowTask:
    """Edges that cost nothing are bought in full beforehand, as part of `base`."""

    arcs: Arcs
    cost: Array
    upper: Array | None
    built: Array
    start: Start | None
    maximize: ClassVar[bool] = False
    detail: ClassVar[str]
    dense_rows: ClassVar[bool]

    # For one member, inside `each_member`.

    def plenty(self) -> Array:
        """An amount of one edge that covers any row which uses it."""
        raise NotImplementedError

    def first_rows(self) -> Rows:
        raise NotImplementedError

    def separate(self, amounts: Array, hasty: bool = False) -> Separation:
        """Rows that `amounts`, which include `base`, cover worst.

        If `hasty`, any rows that they clearly miss will do, and `least` may then be 0.
        """
        raise NotImplementedError

    def usage(self, record: Array) -> Array:
        """`[edges, rows]`"""
        raise NotImplementedError

    def need(self, record: Array) -> Array:
        raise NotImplementedError

    def kind_of(self, record: Array) -> Array:
        """Equal for rows whose weighted mean is again a row, with the same need."""
        return fingerprint(record)

    def prefers_sparse_points(self) -> Array | bool:
        """Whether `separate` is much faster on a point with few edges."""
        return False

    def most(self) -> Array:
        """A point that is feasible if any is."""
        plenty = jnp.full_like(self.cost, self.plenty())
        return plenty if self.upper is None else jnp.minimum(self.upper, plenty)

    def for_sale(self) -> Array:
        return (self.cost > 0) & (self.most() > 0)

    def base(self) -> Array:
        return self.built + jnp.where(self.cost > 0, 0, self.most())

    def lacking(self, rows: Rows) -> Array:
        """What each row needs beyond `base`."""
        have = jnp.matmul(self.base(), self.usage(rows.record), precision=lax.Precision.HIGHEST)
        return jnp.where(have < rows.need * (1 - rounding_pad(have) / 4), rows.need - have, 0)

    def examine(self, x: Array, best: Array, hasty: bool = False) -> tuple[Separation, Array]:
        """Separate at `x`. Also the cheaper of `best` and what can be made feasible from `x`."""
        base, pad = self.base(), rounding_pad(x)
        found = self.separate(x + base, hasty)
        covered = found.least >= 1 - pad / 4
        scaled = jnp.where(covered, x, (x + base) / found.least - base)
        # Without a base the problem is homogeneous, and a surplus can be taken off too.
        scaled = jnp.where(covered & ~(base > 0).any(), x / jnp.maximum(found.least, 1), scaled)
        usable = covered | (
            (found.least > 0)
            & (scaled <= self.most()).all()
            & (self.for_sale() | (scaled == 0)).all()
        )
        candidate = jnp.minimum(scaled * (1 + 3 * pad), jnp.where(self.for_sale(), self.most(), 0))
        cheaper = usable & ((self.cost * (candidate - best)).sum() < 0)
        return found, jnp.where(cheaper, candidate, best)

    def first_point(self) -> Array:
        return jnp.where(self.for_sale(), self.most(), 0)

    def hopeless(self, found: Separation) -> tuple[Array, Array]:
        """From the separation at `first_point`: the record of a row it misses, and whether any."""
        infeasible = found.least < 1 - rounding_pad(found.least) / 4
        return jnp.where(infeasible, found.rows.record[:, found.cover.argmin()], 0), infeasible

    # For all lanes.

    def listed(self, rows: Rows, start: Point) -> LinearTask:
        """The explicit LP of the listed rows."""

        def explicit(task: RowTask, rows: Rows) -> tuple[Array, Array]:
            usage = jnp.where(task.for_sale()[:, None], task.usage(rows.record), 0)
            return usage, task.lacking(rows)

        usage, demand = each_member(explicit, self, rows)
        matrix = DenseOperator.of(lanes_first(usage)).T
        cost = jnp.where(self.cost > 0, self.cost, 1)
        return presolve(None, demand[:0], matrix, demand, cost, self.upper, False, start).task

    def certify(self, proposal: Proposal) -> Certificate:
        x, rows, y, bound, hopeless, infeasible = proposal
        x = x + each_member(lambda task: task.base() - task.built, self)
        objective = total(self.cost * x) * (1 + rounding_pad(x) / 4)
        first = jnp.arange(len(y))[:, None] == 0
        y = jnp.where(infeasible, first, y)
        record = jnp.where(infeasible, hopeless[:, None], rows.record)

        dual = {"y": y, self.detail: self.reported(record.swapaxes(0, 1))}
        verdict = verdict_where(infeasible, Status.INFEASIBLE)
        return certificate({"x": x}, objective, dual, bound, verdict=verdict)

    def reported(self, records: Array) -> Array:
        return records


def fingerprint(record: Array) -> Array:
    """A hash of each column of whole numbers."""
    index = jnp.arange(1, len(record) + 1, dtype=jnp.uint32) * jnp.uint32(0x9E3779B1)
    index = (index ^ (index >> 15)) * jnp.uint32(0x85EBCA6B)
    whole = lax.bitcast_convert_type(record.astype(jnp.int32), jnp.uint32)
    return ((index ^ (index >> 13))[:, None] * whole).sum(0, dtype=jnp.uint32)
