"""Draws a solved network for `jaxmwu solve --plot`."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxmwu.io.network_drawing import draw_network, layout
from jaxmwu.io.plain_text import printable
from jaxmwu.io.text import write_atomically
from jaxmwu.paths import is_traffic, link_loads
from jaxmwu.problems.flows import FlowProblem
from jaxmwu.problems.solution import Solution, Status
from jaxmwu.rounding.iterative import Design


def plot_network(
    path: str, title: str, problem: Any, solution: Solution, design: Design | None
) -> None:
    """Draw a network, with edges coloured by utilisation or by how much of each is bought."""
    graph = problem.graph
    if is_traffic(problem):
        shade = np.nan_to_num(link_loads(problem, solution).utilisation)
        label = "utilisation at the real demand"
    elif isinstance(problem, FlowProblem):
        shade, label = np.asarray(solution.utilisation), "utilisation"
    else:
        shade, label = np.asarray((design or solution).x), "copies bought"
    if shade.ndim > 1:
        shade, label = shade.max(0), f"{label}, highest of the batch"
    else:
        objective = (design or solution).objective
        title = f"{title}: {Status(int(solution.status)).name.lower()}, objective {objective:.6g}"
    places, figure = layout(graph), Figure(figsize=(10, 7.5), layout="constrained")
    axes = figure.add_subplot()
    draw_network(axes, graph, places, shade, label, (0, max(1.0, float(shade.max()))))
    ends = np.union1d(problem.pairs.sources, problem.pairs.sinks)
    if len(ends) < graph.num_nodes:
        size = 60 * min(1, (100 / graph.num_nodes) ** 0.5)
        x, y = places[ends].T
        axes.scatter(x, y, s=size, marker="s", color="tab:green", zorder=4, label="terminal")
        axes.legend(loc="lower left")
    axes.set_title(printable(title), parse_math=False)
    image = io.BytesIO()
    figure.savefig(image, format=Path(path).suffix[1:].lower(), dpi=130)
    write_atomically(path, image.getvalue())
