"""Stores directed arcs with gather tables, so that work over a node's arcs needs no scatter."""

from __future__ import annotations

import numpy as np
from jax import Array
from jaxtyping import Int

from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.host import padded
from jaxmwu.linalg.lanes import Structure, static, struct
from jaxmwu.linalg.layout import Combine, Layout, Runs, Term, fold, known_layout
from jaxmwu.linalg.pattern import known_runs
from jaxmwu.linalg.shapes import Indices, OnArcs, OnNodes
from jaxmwu.linalg.sizes import Fit


@struct
class Arcs(Structure):
    """Arcs with gather tables. Padding arcs are loops at node 0, and are in no table."""

    tail: Int[Array, " arcs"]
    head: Int[Array, " arcs"]
    incoming: Layout
    outgoing: Layout
    num_nodes: int = static()

    @staticmethod
    def of(
        tails: np.ndarray,
        heads: np.ndarray,
        nodes: int,
        edges: int,
        both_ways: bool,
        fit: Fit = Fit.TRACE,
    ) -> Arcs:
        """Build arc `e` along edge `e`, and with `both_ways`, arc `e + edges` against it."""
        real = np.arange(edges) < len(tails)
        tails, heads = (padded(end.astype(np.int32), edges) for end in (tails, heads))
        if both_ways:
            tails, heads, real = np.r_[tails, heads], np.r_[heads, tails], np.r_[real, real]
        incoming, outgoing = (
            known_layout(known_runs(np.where(real, near, nodes), far, nodes, len(real)), fit)
            for near, far in ((heads, tails), (tails, heads))
        )
        return Arcs(tails, heads, incoming, outgoing, nodes)

    @staticmethod
    def both_ways_of(tails: Indices, heads: Indices, nodes: int) -> Arcs:
        """Build arcs both ways, from ends that are only known at run time."""
        tails, heads = xp.concatenate([tails, heads]), xp.concatenate([heads, tails])
        incoming = Runs.of(heads, tails, nodes).layout(len(tails))
        return Arcs(tails, heads, incoming, Runs.of(tails, heads, nodes).layout(len(tails)), nodes)


def opposite(per_arc: OnArcs) -> OnArcs:
    """Swap each arc's value with its reverse's, for arcs that run both ways."""
    half = len(per_arc) // 2
    return xp.concatenate([per_arc[half:], per_arc[:half]])


def fold_sum(layout: Layout, term: Term) -> OnNodes:
    """Sum `term` over each node's arcs. It takes the far node and the arc, many at once."""
    return _fold(layout, term, "sum", 0)


def fold_min(layout: Layout, term: Term, empty: float = np.inf) -> OnNodes:
    return _fold(layout, term, "min", empty)


def fold_max(layout: Layout, term: Term, empty: float) -> OnNodes:
    return _fold(layout, term, "max", empty)


def _fold(layout: Layout, term: Term, combine: Combine, empty: float) -> OnNodes:
    def masked(far: Array, arc: Array) -> Array:
        return xp.where(arc[:, None] >= 0, term(far, xp.maximum(arc, 0)), empty)

    return fold(layout, masked, combine, empty)
