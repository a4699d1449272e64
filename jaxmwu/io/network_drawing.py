"""Draws a network with a value on each edge."""

from __future__ import annotations

from typing import Any

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection

from jaxmwu.io.plain_text import printable
from jaxmwu.problems.graph import Graph

_MAX_LABELS = 80
_MAX_FOR_STRESS_LAYOUT = 600


def draw_network(
    axes: Any,
    graph: Graph,
    places: np.ndarray,
    shade: np.ndarray,
    label: str,
    span: tuple[float, float],
) -> None:
    """Colour the edges by `shade`. Those at the start of `span` are grey, infinite ones dashed."""
    (low, high), colours = span, "plasma_r" if span[0] <= span[1] else "plasma"
    share = (shade - low) / (high - low) if high != low else np.where(shade == 0, 0.0, 1.0)
    order = np.argsort(share)
    lines, shade, share = _segments(graph, places)[order], shade[order], share[order]
    is_infinite = np.isinf(shade)
    used = ~is_infinite & (share > 1e-3 * share.max(where=np.isfinite(share), initial=0))
    size = min(1, (100 / graph.num_nodes) ** 0.5)
    axes.add_collection(LineCollection(lines[~used], colors="0.85", linewidths=0.7))
    axes.add_collection(LineCollection(lines[is_infinite], colors="black", linestyles="--"))
    drawn = LineCollection(lines[used], cmap=colours, linewidths=0.8 + 2.5 * size * share[used])
    drawn.set_array(shade[used])
    drawn.set_clim(*sorted(span))
    axes.add_collection(drawn)
    axes.scatter(places[:, 0], places[:, 1], s=14 * size**2, color="0.35", zorder=3)
    for node in range(graph.num_nodes if graph.num_nodes <= _MAX_LABELS else 0):
        name = printable(str(graph.node_name(node)))
        axes.annotate(
            name, places[node], (4, 4), textcoords="offset points", fontsize=7, parse_math=False
        )
    axes.set_axis_off()
    axes.figure.colorbar(drawn, ax=axes, label=label, shrink=0.7)


def layout(graph: Graph) -> np.ndarray:
    network = nx.empty_graph(graph.num_nodes)
    network.add_edges_from(zip(graph.tails.tolist(), graph.heads.tolist(), strict=True))
    if graph.positions is None:
        small = graph.num_nodes <= _MAX_FOR_STRESS_LAYOUT and nx.is_connected(network)
        found = nx.kamada_kawai_layout(network) if small else nx.spring_layout(network, seed=0)
        return np.array([found[node] for node in network])
    # Nodes without a position settle among their neighbours.
    places = graph.positions.copy()
    unknown = np.flatnonzero(np.isnan(places).any(1))
    places[unknown] = np.nanmean(places, axis=0)
    for _ in range(20):
        for node in unknown.tolist():
            places[node] = places[list(network[node]) or [node]].mean(0)
    return places


def _segments(graph: Graph, places: np.ndarray) -> np.ndarray:
    """Lay out the edges. Those between the same two nodes bend apart, so that each shows."""
    low, high = np.minimum(graph.tails, graph.heads), np.maximum(graph.tails, graph.heads)
    key = low.astype(np.int64) * graph.num_nodes + high
    order = np.argsort(key, kind="stable")
    rank = np.empty(len(key))
    first, last = (np.searchsorted(key[order], key[order], side) for side in ("left", "right"))
    rank[order] = np.arange(len(key)) - (first + last - 1) / 2
    along = places[high] - places[low]
    middle = places[low] + along / 2 + 0.12 * rank[:, None] * along[:, ::-1] * [-1, 1]
    return np.stack([places[low], middle, places[high]], axis=1)
