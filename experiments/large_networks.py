"""Generates large grids and layered networks."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

import jaxmwu as mwu

_AMPLE = 1000  # the capacity of a terminal's arcs, where others have 1 to 99


class Network(NamedTuple):
    """A network whose last two nodes are its source and its sink."""

    graph: mwu.Graph
    capacity: np.ndarray
    cost: np.ndarray
    demand: int  # well below the maximum flow

    @property
    def terminals(self) -> tuple[int, int]:
        return self.graph.num_nodes - 2, self.graph.num_nodes - 1


def _between(
    tails: np.ndarray, heads: np.ndarray, node: np.ndarray, random: np.random.Generator
) -> Network:
    """Join the source to the first column of the nodes, and the last column to the sink."""
    source, sink, width = node.size, node.size + 1, len(node)
    capacity, cost = random.integers(1, 100, (2, len(tails)))
    return Network(
        mwu.Graph(
            np.r_[tails, [source] * width, node[:, -1]],
            np.r_[heads, node[:, 0], [sink] * width],
            sink + 1,
        ),
        np.r_[capacity, [_AMPLE] * 2 * width],
        np.r_[cost, [0] * 2 * width],
        15 * width,
    )


def _lattice(arcs: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    side = math.isqrt(arcs // 4)
    node = np.arange(side**2).reshape(side, side)
    u = np.r_[node[:, :-1].ravel(), node[:-1].ravel()]
    v = np.r_[node[:, 1:].ravel(), node[1:].ravel()]
    return np.r_[u, v], np.r_[v, u], node


def grid(arcs: int, random: np.random.Generator) -> Network:
    """A square grid with arcs both ways, crossed from side to side."""
    return _between(*_lattice(arcs), random)


def crossed(arcs: int, pairs: int, random: np.random.Generator) -> mwu.ConcurrentFlow:
    """A grid on which each pair joins a stretch of one side to the far stretch of the opposite."""
    tails, heads, node = _lattice(arcs)
    capacity, sources = random.integers(1, 100, len(tails)), node.size + 2 * np.arange(pairs)
    stretches = np.array_split(np.arange(len(node)), (pairs + 1) // 2)
    for pair, source in enumerate(sources):
        turned = node if pair % 2 else node.T
        near, far = turned[stretches[pair // 2], 0], turned[stretches[-1 - pair // 2], -1]
        tails = np.r_[tails, [source] * len(near), far]
        heads = np.r_[heads, near, [source + 1] * len(far)]
    capacity = np.r_[capacity, [_AMPLE] * (len(tails) - len(capacity))]
    graph = mwu.Graph(tails, heads, node.size + 2 * pairs)
    return mwu.ConcurrentFlow(graph, capacity, sources, sources + 1, 1.0)


def layered(arcs: int, random: np.random.Generator) -> Network:
    """Layers four times as wide as they are many, with three random arcs from each node onward."""
    layers = math.isqrt(arcs // 12)
    node = np.arange(4 * layers**2).reshape(layers, -1).T
    tails = np.repeat(np.arange(node.size - len(node)), 3)
    heads = (tails // len(node) + 1) * len(node) + random.integers(len(node), size=len(tails))
    return _between(tails, heads, node, random)


FAMILIES = {"grid": grid, "layered": layered}
