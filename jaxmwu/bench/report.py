"""Writes a run's report: one HTML file with no scripts and no outside references."""

from __future__ import annotations

import base64
import io
import json
from html import escape
from typing import Any

import numpy as np
from matplotlib.figure import Figure

Row = dict[str, Any]
_MAX_CONVERGENCE_PLOTS = 24
_MIN_PLOTTED_GAP = 1e-13
# Labels that are left out of a table when every row has their usual value.
_USUAL = {"seed": 0, "precision": "float32", "call": "direct", "method": "auto", "capped": False}
_STYLE = """
body { font: 15px/1.4 system-ui, sans-serif; margin: 2em auto; max-width: 76em; padding: 0 1em; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { border-bottom: 1px solid #ddd; padding: .3em .7em; text-align: left; }
th { background: #f3f3f3; vertical-align: bottom; }
img { max-width: 100%; }
pre { background: #f6f6f6; overflow-x: auto; padding: 1em; }
"""


def columns_of(rows: list[Row]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row))


def cells(rows: list[Row]) -> list[list[str]]:
    """Format a header and the rows as text, without the columns that say nothing."""

    def text(value: object) -> str:
        if isinstance(value, float):
            return f"{value:.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"
        return "" if value is None else str(value)

    def informative(key: str) -> bool:
        return any(row.get(key) not in (None, "") and row[key] != _USUAL.get(key) for row in rows)

    keys = list(filter(informative, columns_of(rows)))
    return [
        [key.replace("_", " ") for key in keys],
        *([text(row.get(k)) for k in keys] for row in rows),
    ]


def page(
    name: str,
    manifest: Row,
    tables: dict[str, list[Row]],
    ours: list[Row],
    batches: list[Row],
    slopes: list[Row],
) -> str:
    parts = [f"<h1>{escape(name)}</h1>", f"<p>{escape(manifest['config']['description'])}</p>"]
    plots = {
        "Speed ratios, geometric mean": _speed_plot(batches),
        "Steps against 1/eps": _slope_plot(slopes),
    }
    for title, rows in tables.items():
        if rows:
            parts += [f"<h2>{title}</h2>", _table(rows), plots.get(title, "")]
        if rows and title == "Batches":
            parts.append(
                "<p>Solve time is the median over the repeats, for the whole batch, from the user's"
                " arrays to the finished result. Set-up and compiling are paid once.</p>"
            )
    if convergence := _convergence_plots(ours):
        parts += ["<h2>Convergence of each batch's first member</h2>", *convergence]
    parts += ["<h2>Environment</h2>", _table([manifest["environment"]]), "<h2>Config</h2>"]
    parts.append(
        f"<details><pre>{escape(json.dumps(manifest['config'], indent=1))}</pre></details>"
    )
    head = f'<meta charset="utf-8"><title>{escape(name)}</title><style>{_STYLE}</style>'
    body = "\n".join(parts)
    return f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'


def _table(rows: list[Row]) -> str:
    lines = [
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for index, row in enumerate(cells(rows))
        for tag in ["td" if index else "th"]
    ]
    return f'<div class="scroll"><table><tr>{"</tr><tr>".join(lines)}</tr></table></div>'


def _axes(width: float, height: float) -> Any:
    axes = Figure(figsize=(width, height), layout="constrained").add_subplot()
    axes.grid(alpha=0.3)
    axes.set_axisbelow(True)
    return axes


def _image(axes: Any, description: str) -> str:
    image = io.BytesIO()
    axes.figure.savefig(image, format="png", dpi=100)
    encoded = base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{encoded}">'


def _literal(text: str) -> str:
    return text.replace("$", r"\$")


def _label(row: Row, *keys: str) -> str:
    return _literal(", ".join(str(row[key]) for key in keys if row[key] != _USUAL.get(key)))


def _speed_plot(batches: list[Row]) -> str:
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


def _slope_plot(slopes: list[Row]) -> str:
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


def _convergence_plots(ours: list[Row]) -> list[str]:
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
