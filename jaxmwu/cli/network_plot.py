"""Draws a solved network."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from jaxmwu.io.plain_text import printable
from jaxmwu.io.text import write_atomically
from jaxmwu.problems.flows import FlowProblem
from jaxmwu.problems.graph import Graph
from jaxmwu.problems.solution import Solution, Status
from jaxmwu.rounding.iterative import Design

_MAX_LABELS = 80
_MAX_FOR_STRESS_LAYOUT = 600


def plot_network(
    path: str, title: str, problem: Any, solution: Solution, design: Design | None
) -> None:
    """Draw a network, with edges coloured by utilisation or by how much of each is bought."""
    graph = problem.graph
    if isinstance(problem, FlowProblem):
        shade, label = np.asarray(solution.utilisation), "utilisation"
    else:
        shade, label = np.asarray((design or solution).x), "copies bought"
    if shade.ndim > 1:
        shade, label = shade.max(0), f"{label}, highest of the batch"
    else:
        objective = (design or solution).objective
        title = f"{title}: {Status(int(solution.status)).name.lower()}, objective {objective:.6g}"
    places, figure = _places(graph), Figure(figsize=(10, 7.5), layout="constrained")
    axes, order = figure.add_subplot(), np.argsort(shade)
    lines, used = _segments(graph, places)[order], shade[order] > 1e-3 * shade.max()
    top, size = max(1.0, float(shade.max())), min(1, (100 / graph.num_nodes) ** 0.5)
    axes.add_collection(LineCollection(lines[~used], colors="0.85", linewidths=0.7))
    drawn = LineCollection(
        lines[used], cmap="plasma_r", linewidths=0.8 + 2.5 * size * shade[order][used] / top
    )
    drawn.set_array(shade[order][used])
    drawn.set_clim(0, top)
    axes.add_collection(drawn)
    axes.scatter(places[:, 0], places[:, 1], s=14 * size**2, color="0.35", zorder=3)
    ends = np.union1d(problem.pairs.sources, problem.pairs.sinks)
    if len(ends) < graph.num_nodes:
        axes.scatter(
            places[ends, 0],
            places[ends, 1],
            s=60 * size,
            marker="s",
            color="tab:green",
            zorder=4,
            label="terminal",
        )
        axes.legend(loc="lower left")
    for node in range(graph.num_nodes if graph.num_nodes <= _MAX_LABELS else 0):
        name = printable(str(graph.node_name(node)))
        axes.annotate(
            name, places[node], (4, 4), textcoords="offset points", fontsize=7, parse_math=False
        )
    axes.set_title(printable(title), parse_math=False)
    axes.set_axis_off()
    figure.colorbar(drawn, label=label, shrink=0.7)
    image = io.BytesIO()
    figure.savefig(image, format=Path(path).suffix[1:].lower(), dpi=130)
    write_atomically(path, image.getvalue())


def _places(graph: Graph) -> np.ndarray:
    network = nx.empty_graph(graph.num_nodes)
    network.add_edges_from(zip(graph.tails.tolist(), graph.heads.tolist(), strict=True))
    if graph.positions is None:
        small = graph.num_nodes <= _MAX_FOR_STRESS_LAYOUT and nx.is_connected(network)
        layout = nx.kamada_kawai_layout(network) if small else nx.spring_layout(network, seed=0)
        return np.array([layout[node] for node in network])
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
