"""Draws the report's plots, as HTML images that hold their own data."""

from __future__ import annotations

import base64
import io
import warnings
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from jaxmwu.bench.csv_files import Row, columns_of
from jaxmwu.bench.findings import Findings
from jaxmwu.io.network_drawing import draw_network, layout
from jaxmwu.io.plain_text import printable
from jaxmwu.problems.graph import Graph

# Labels that are left out when every row has their usual value.
USUAL = {
    "seed": 0, "precision": "float32", "call": "direct", "method": "auto", "capped": False,
    "by_simplex": 0, "infeasible": 0, "unbounded": 0,
}  # fmt: skip
_MAX_CONVERGENCE_PLOTS = 24
_MIN_PLOTTED_GAP = 1e-13
_MAX_BARS = 30


def histogram(found: Findings) -> str:
    values = found.finite
    if len(values) < 2 or np.ptp(values) <= 1e-9 * np.abs(values).max():
        return ""
    axes = _axes(7, 2.2)
    axes.hist(values, min(_MAX_BARS, len(values)), edgecolor="white")
    axes.set(xlabel=found.figure, ylabel="scenarios")
    axes.yaxis.get_major_locator().set_params(integer=True)
    if found.is_traffic:
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    return _image(axes, f"distribution of the {found.figure}")


def network_plots(found: Findings) -> list[str]:
    """Draw what each link's failure does or else its highest use, and how often it binds."""
    if not (network := found.answers.get("network")):
        return []
    nodes, positions = (
        network["nodes"],
        network["positions"] and np.array(network["positions"], float),
    )
    names = nodes if len(set(nodes)) == len(nodes) else None
    graph = Graph(network["tails"], network["heads"], len(nodes), names=names, positions=positions)
    is_flow = found.answers["binds"] == "link"
    shades = {
        "highest utilisation, %" if is_flow else "most copies bought": np.array(network["peak"])
        * (100 if is_flow else 1)
    }
    if worst := found.after_failure():
        after = np.full(graph.num_edges, np.nan)
        for link, at in worst.items():
            is_fatal = found.status[at] == "INFEASIBLE"
            after[network["links"][link]] = np.inf if is_fatal else found.values[at]
        unit, scale = (", %", 100) if found.is_traffic else ("", 1)
        shades = {f"worst {found.figure} if the link fails{unit}": scale * after}
    if binding := found.answers["binding"]:
        counts = np.array([binding.get(edge, [0])[0] for edge in network["edges"]])
        shades["share of scenarios in which it binds, %"] = 100 * counts / len(found.finite)
    places, images = layout(graph), []
    for label, shade in shades.items():
        known, axes = shade[np.isfinite(shade)], _axes(5.4, 5)
        span = (known.min(), known.max()) if len(known) else (0, 1)
        is_lower_worse = label.startswith("worst") and found.answers["maximises"]
        draw_network(axes, graph, places, shade, label, span[::-1] if is_lower_worse else span)
        if np.isinf(shade).any():
            axes.set_title("dashed: some demand can no longer be met", fontsize=9)
        images.append(_image(axes, f"the network, by {label}"))
    return images


def _axes(width: float, height: float) -> Any:
    axes = Figure(figsize=(width, height), layout="constrained").add_subplot()
    axes.grid(alpha=0.3)
    axes.set_axisbelow(True)
    return axes


def _image(axes: Any, description: str) -> str:
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        axes.figure.savefig(image, format="png", dpi=100)
    encoded = base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{encoded}">'


def _literal(text: str) -> str:
    return printable(text).replace("$", r"\$")


def _label(row: Row, *keys: str) -> str:
    return _literal(", ".join(str(row[key]) for key in keys if row[key] != USUAL.get(key)))


def speed_plot(batches: list[Row]) -> str:
    keys = [key for key in columns_of(batches) if key.startswith("speedup_")]
    if not keys:
        return ""
    axes = _axes(8, 1.2 + 0.25 * len(batches))
    for key in keys:
        axes.plot(
            [row.get(key, np.nan) for row in batches], range(len(batches)), "o", label=key[8:]
        )
    names = [_label(row, "instance", "eps", "method", "precision", "call") for row in batches]
    axes.set_yticks(range(len(batches)), names, fontsize=8)
    axes.axvline(1, color="black", linewidth=1)
    axes.set(xscale="log", xlabel="rival's time over ours", ylim=(len(batches) - 0.5, -0.5))
    axes.legend()
    return _image(axes, "speed ratios")


def slope_plot(slopes: list[Row]) -> str:
    if not slopes:
        return ""
    axes = _axes(7, 4.5)
    for row in slopes:
        label = f"{_label(row, 'instance', 'method')}: slope {row['slope']:.2f}"
        axes.loglog(*np.array(sorted(row["points"])).T, "o-", label=label)
    axes.set(xlabel="1 / eps", ylabel="steps")
    axes.legend(fontsize=8)
    return _image(axes, "steps against 1/eps")


def gap_curve(history: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """Extract the steps and gaps to plot. Older run folders hold only objectives and bounds."""
    records = {name: np.array(values, float) for name, values in history.items()}
    ends = np.abs([records["objective"], records["bound"]])
    with np.errstate(all="ignore"):
        gap = records.get("gap", np.abs(records["objective"] - records["bound"]) / ends.min(0))
    return records["steps"], np.maximum(gap, _MIN_PLOTTED_GAP)


def convergence_plots(ours: list[Row]) -> list[str]:
    """Plot every method's run to the smallest eps, for each instance."""
    runs: dict[str, dict[str, Row]] = {}
    for record in sorted((r for r in ours if r.get("history")), key=lambda r: -r["eps"]):
        runs.setdefault(record["instance"], {})[_label(record, "method", "precision") or "auto"] = (
            record
        )
    images = []
    for instance, by_method in list(runs.items())[:_MAX_CONVERGENCE_PLOTS]:
        axes = _axes(3.9, 3)
        for label, record in by_method.items():
            axes.plot(*gap_curve(record["history"]), ".-", label=label)
            axes.axhline(record["eps"], color="0.5", linestyle=":")
        longest = [max(record["history"]["steps"]) for record in by_method.values()]
        axes.set(xscale="log" if max(longest) > 10 * min(longest) > 0 else "linear", yscale="log")
        axes.set(xlabel="steps", ylabel="certified gap", title=_literal(instance))
        axes.legend(fontsize=8)
        images.append(_image(axes, "gap against steps"))
    return images
