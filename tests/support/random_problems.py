"""Seeded batches of small problems with awkward data, for the soak and the study of bad scaling."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from jax.experimental.sparse import BCOO

import jaxmwu as mwu
from tests.support.referee import matvec

LINEAR = "packing", "packing bounded", "covering", "covering bounded"
MIXED = "mixed min", "mixed max", "stretch"
NETWORKS = "max flow", "total flow", "concurrent flow", "budget", "min cost", "design", "spreading"


@dataclass
class Draws:
    """Each member's entries are log-uniform over its own number of `orders` of magnitude.

    `odd` is each member's share of zeros, infinities and copies. A member without orders has small
    whole numbers, and so many ties.
    """

    random: np.random.Generator
    orders: np.ndarray
    odd: np.ndarray

    def chance(self, shape: tuple[int, ...]) -> np.ndarray:
        return self.random.random((len(self.odd), *shape)) < self.odd.reshape(-1, *[1] * len(shape))

    def values(self, *shape: int, infinite: bool = False) -> np.ndarray:
        orders, size = self.orders.reshape(-1, *[1] * len(shape)), (len(self.odd), *shape)
        drawn = 10 ** (orders * self.random.uniform(-0.5, 0.5, size))
        drawn = np.where(orders == 0, self.random.integers(1, 3, size), drawn)
        drawn = np.where(self.chance(shape) & infinite, np.inf, drawn)
        return np.where(self.chance(shape), 0, drawn).astype(np.float32)

    def matrix(self, rows: int, cols: int, density: float) -> np.ndarray:
        """Below full density, the members share a pattern with no empty row or column."""
        A = self.values(rows, cols)
        A = np.where(self.chance((rows, 1)), A[:, :1], A) * ~self.chance((rows, 1))
        A = np.where(self.chance((1, cols)), A[:, :, :1], A) * ~self.chance((1, cols))
        pattern, each = self.random.random((rows, cols)) < density, np.arange(max(rows, cols))
        pattern[each % rows, each % cols] = True
        return A * pattern


def _as_sparse(A: np.ndarray) -> BCOO:
    places = np.argwhere(np.logical_or(A.any(0), np.eye(A.shape[1], A.shape[2])))
    stored: Any = A[:, *places.T], np.broadcast_to(places, (len(A), *places.shape))
    return BCOO(stored, shape=A.shape)


def linear_problem(
    kind: str, draws: Draws, rows: int, cols: int, density: float = 1, sparse: bool = False
) -> Any:
    """Nine in ten members with covering rows are made feasible around a drawn point."""
    stored = _as_sparse if sparse else np.asarray
    A, c = draws.matrix(rows, cols, density), draws.values(cols)
    upper = None if kind in ("packing", "covering") else draws.values(cols, infinite=True)
    planted = draws.random.random((len(A), 1)) < 0.9
    if kind.startswith("packing"):
        return mwu.Packing(stored(A), draws.values(rows, infinite=True), c, upper)
    b = draws.values(rows)
    if upper is None:
        return mwu.Covering(stored(A), b, c)
    point = np.where(upper < np.inf, upper, 1) * draws.random.random(upper.shape, np.float32)
    b = np.where(planted, np.minimum(b, matvec(A, point)), b)
    if kind.startswith("covering"):
        return mwu.Covering(stored(A), b, c, upper)
    pack, capacity = draws.matrix(rows, cols, density), draws.values(rows, infinite=True)
    capacity = np.where(planted, np.maximum(capacity, matvec(pack, point)), capacity)
    objective = None if kind == "stretch" else c
    return mwu.Mixed(stored(pack), capacity, stored(A), b, objective, upper, kind == "mixed max")


def network_problem(kind: str, draws: Draws, nodes: int, edges: int, pairs: int) -> Any:
    """On a ring with random further edges, loops and parallel ones among them."""
    random, ring = draws.random, np.arange(nodes)
    tails, heads = np.c_[[ring, np.roll(ring, 1)], random.integers(nodes, size=(2, edges - nodes))]
    graph = mwu.Graph(tails, heads, nodes, directed=kind in ("max flow", "budget", "min cost"))
    sources = random.permutation(nodes)[:pairs]
    sinks = (sources + random.integers(1, nodes, pairs)) % nodes
    capacity, cost = draws.values(edges, infinite=True), draws.values(edges)
    demand = draws.values(pairs, infinite=kind == "total flow")
    if kind == "max flow":
        return mwu.MaxFlow(graph, capacity, sources[0], sinks[0])
    if kind == "total flow":
        return mwu.MulticommodityFlow(graph, capacity, sources, sinks, demand, draws.values(pairs))
    if kind == "design":
        upper = capacity + demand.max(1, keepdims=True) / 2 * ~draws.chance((edges,))
        return mwu.NetworkDesign(graph, cost, sources, sinks, demand, upper)
    if kind == "spreading":
        spread = np.pad(draws.values(nodes - 1).cumsum(1), ((0, 0), (2, 0)))
        return mwu.SpreadingMetric(graph, cost, spread)
    if kind == "min cost":
        spare = demand.sum(1, keepdims=True) * ~draws.chance((edges,))
        return mwu.MinCostFlow(
            graph, capacity + spare * (np.arange(edges) < nodes), sources, sinks, demand, cost
        )
    budget = (cost, draws.values(infinite=True)) if kind == "budget" else ()
    return mwu.ConcurrentFlow(graph, capacity, sources, sinks, demand, *budget)
