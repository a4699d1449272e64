"""Defines and certifies a covering LP whose rows come from a separation oracle."""

from __future__ import annotations

from typing import ClassVar, NamedTuple

from jax import Array
from jaxtyping import Bool, Float, UInt32

from jaxmwu.engine.certificate import Certificate, certificate, verdict_where
from jaxmwu.engine.form import Arrays, Task
from jaxmwu.engine.members import each_member
from jaxmwu.forms.linear.lp import Point
from jaxmwu.forms.linear.presolve import presolve
from jaxmwu.forms.linear.task import LinearTask
from jaxmwu.graphs.arcs import Arcs
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.dense import DenseOperator
from jaxmwu.linalg.lanes import lanes_first, rounding_pad, static, struct, total
from jaxmwu.linalg.ops import matmul
from jaxmwu.linalg.shapes import Flag, Number, PerCol, PerEdge, PerLimit
from jaxmwu.problems.solution import Status

Records = Float[Array, "entries rows"]
Record = Float[Array, " entries"]


class Rows(NamedTuple):
    """Rows `usage(record) . (x + base) >= need`, one in each column."""

    record: Records
    need: PerLimit  # 0 in an unused place


class Separation(NamedTuple):  # the rows that a point covers worst
    rows: Rows
    cover: PerLimit  # of each row by the point, as a share of its need
    least: Number  # no row at all has a smaller cover


class Proposal(NamedTuple):  # what a method offers to be certified
    x: PerEdge  # feasible, unless a row is uncoverable
    rows: Rows
    y: PerLimit
    bound: Number
    uncoverable: Record  # the record of a row that no point covers, or zeros
    infeasible: Flag


@struct
class RowTask(Task):
    """A covering LP with a separation oracle. Free edges are bought beforehand, in `base`."""

    arcs: Arcs
    cost: PerCol
    upper: PerCol | None
    built: PerCol
    start: Arrays | None
    places: int = static()  # for rows, in a certificate
    detail: ClassVar[str]
    dense_rows: ClassVar[bool]

    @property
    def maximize(self) -> bool:
        return False

    @property
    def pool_size(self) -> int:
        """Estimate how many rows matter at the optimum."""
        return self.places

    # For one member, inside `each_member`.

    def plenty(self) -> Number:
        """Give an amount of one edge that covers any row which uses it."""
        raise NotImplementedError

    def first_rows(self) -> Rows:
        raise NotImplementedError

    def separate(self, amounts: PerEdge, hasty: bool = False) -> Separation:
        """Find the rows that `amounts`, which include `base`, cover worst.

        If `hasty`, any rows that they clearly miss will do, and `least` may then be 0.
        """
        raise NotImplementedError

    def usage(self, record: Records) -> Float[Array, "edges rows"]:
        raise NotImplementedError

    def need(self, record: Records) -> PerLimit:
        raise NotImplementedError

    def checked(self, record: Records) -> Rows:
        """Validate the rows of a warm start. What is no row of this problem is left unused."""
        raise NotImplementedError

    def kind_of(self, record: Records) -> UInt32[Array, " rows"]:
        """Label rows, alike if their weighted mean is again a row with the same need."""
        return fingerprint(record)

    def prefers_sparse_points(self) -> Flag | bool:
        """Whether `separate` is much faster on a point with few edges."""
        return False

    def most(self) -> PerEdge:
        """Give a point that is feasible if any is."""
        is_loop = (self.arcs.tail == self.arcs.head)[: len(self.cost)]
        plenty = xp.where(is_loop, 0, self.plenty())
        return plenty if self.upper is None else xp.minimum(self.upper, plenty)

    def for_sale(self) -> Bool[Array, " edges"]:
        return (self.cost > 0) & (self.most() > 0)

    def base(self) -> PerEdge:
        return self.built + xp.where(self.cost > 0, 0, self.most())

    def lacking(self, rows: Rows) -> PerLimit:
        """Compute what each row needs beyond `base`."""
        have = matmul(self.base(), self.usage(rows.record))
        # Rounded down, since the two may cancel and the bound is made of this.
        return xp.maximum(rows.need - have * (1 + rounding_pad(have) / 4), 0)

    def examine(self, x: PerEdge, best: PerEdge, hasty: bool = False) -> tuple[Separation, PerEdge]:
        """Separate at `x`, and keep the cheaper of `best` and a feasible point made from `x`."""
        base, pad = self.base(), rounding_pad(x)
        found = self.separate(x + base, hasty)
        covered = found.least >= 1 - pad / 4
        scaled = xp.where(covered, x, (x + base) / found.least - base)
        # Without a base the problem is homogeneous, and a surplus can be taken off too.
        scaled = xp.where(covered & ~(base > 0).any(), x / xp.maximum(found.least, 1), scaled)
        usable = covered | (
            (found.least > 0)
            & (scaled <= self.most()).all()
            & (self.for_sale() | (scaled == 0)).all()
        )
        candidate = xp.minimum(scaled * (1 + 3 * pad), xp.where(self.for_sale(), self.most(), 0))
        cheaper = usable & ((self.cost * (candidate - best)).sum() < 0)
        return found, xp.where(cheaper, candidate, best)

    def first_point(self) -> PerEdge:
        return xp.where(self.for_sale(), self.most(), 0)

    def uncoverable(self, found: Separation) -> tuple[Record, Flag]:
        """Find a row that even `first_point` misses: its record, and whether there is one."""
        infeasible = found.least < 1 - rounding_pad(found.least) / 4
        return xp.where(infeasible, found.rows.record[:, found.cover.argmin()], 0), infeasible

    # For all lanes.

    def listed(self, rows: Rows, start: Point) -> LinearTask:
        """Build the explicit LP of the listed rows."""

        def explicit(task: RowTask, rows: Rows) -> tuple[Array, Array]:
            usage = xp.where(task.for_sale()[:, None], task.usage(rows.record), 0)
            return usage, task.lacking(rows)

        usage, demand = each_member(explicit, self, rows)
        matrix = DenseOperator(lanes_first(usage)).T
        cost = xp.where(self.cost > 0, self.cost, 1)
        return presolve(None, demand[:0], matrix, demand, cost, self.upper, False, start)

    def certify(self, proposal: Proposal) -> Certificate:
        x, rows, y, bound, uncoverable, infeasible = proposal
        x = x + each_member(lambda task: task.base() - task.built, self)
        objective = total(self.cost * x) * (1 + rounding_pad(x) / 4)
        first = xp.arange(len(y))[:, None] == 0
        y = xp.where(infeasible, first, y)
        record = xp.where(infeasible, uncoverable[:, None], rows.record)

        unused = 0, self.places - len(y)
        listed = xp.pad(self.reported(record.swapaxes(0, 1)), (unused, (0, 0), (0, 0)))
        dual = {"y": xp.pad(y, (unused, (0, 0))), self.detail: listed}
        verdict = verdict_where(infeasible, Status.INFEASIBLE)
        return certificate({"x": x}, objective, dual, bound, verdict=verdict)

    def reported(self, records: Array) -> Array:
        return records


def hashes(count: int) -> UInt32[Array, " count"]:
    index = xp.arange(1, count + 1, dtype=xp.uint32) * xp.uint32(0x9E3779B1)
    index = (index ^ (index >> 15)) * xp.uint32(0x85EBCA6B)
    return index ^ (index >> 13)


def fingerprint(record: Records) -> UInt32[Array, " rows"]:
    """Hash each column of integers."""
    whole = record.astype(xp.int32).astype(xp.uint32)
    return (hashes(len(record))[:, None] * whole).sum(0, dtype=xp.uint32)
