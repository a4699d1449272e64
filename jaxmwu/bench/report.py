"""Writes a run's report: one HTML file with no scripts and no outside references."""

from __future__ import annotations

import json
from html import escape
from typing import NamedTuple

from jaxmwu.bench import plots
from jaxmwu.bench.csv_files import Row, columns_of
from jaxmwu.bench.findings import Findings
from jaxmwu.bench.records import pick
from jaxmwu.io.plain_text import printable

_MAX_PLOTTED_BATCHES = 24
_STYLE = """
body { font: 15px/1.4 system-ui, sans-serif; margin: 2em auto; max-width: 76em; padding: 0 1em; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { border-bottom: 1px solid #ddd; padding: .3em .7em; text-align: left; }
th { background: #f3f3f3; vertical-align: bottom; }
img { max-width: 100%; }
.beside { display: flex; flex-wrap: wrap; gap: 0 3em; align-items: flex-start; }
.beside > * { max-width: 100%; overflow-wrap: anywhere; }
.lead { font-size: 1.15em; }
.warning { background: #fff4e5; border-left: 4px solid #e69500; margin: .5em 0; padding: .5em; }
.note { color: #555; }
h2 { border-top: 1px solid #ddd; margin-top: 1.5em; padding-top: .8em; }
h3 { font-size: 1em; margin-bottom: .4em; }
pre { background: #f6f6f6; overflow-x: auto; padding: 1em; }
"""


class Run(NamedTuple):  # what a report shows
    failures: list[Row]
    findings: list[Findings]
    records: list[Row]
    batches: list[Row]
    rivals: list[Row]
    means: list[Row]
    slopes: list[Row]

    @property
    def fitted_slopes(self) -> list[Row]:
        return [pick(row, "instance", "method", "slope") for row in self.slopes]


def cells(rows: list[Row]) -> list[list[str]]:
    """Format a header and the rows as text, without the columns that say nothing."""

    def text(value: object) -> str:
        if isinstance(value, float):
            return f"{value:.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"
        return "" if value is None else str(value)

    def informative(key: str) -> bool:
        return any(
            row.get(key) not in (None, "") and row[key] != plots.USUAL.get(key) for row in rows
        )

    keys = list(filter(informative, columns_of(rows)))
    return [
        [key.replace("_", " ") for key in keys],
        *([text(row.get(k)) for k in keys] for row in rows),
    ]


def page(name: str, manifest: Row, run: Run) -> str:
    """Lay out the answers first, then the speed if there were rivals, then how it was solved."""
    parts = [_tag("h1", name), _tag("p", manifest["config"]["description"])]
    if run.failures:
        parts += [_tag("h2", "Failed jobs"), _table(run.failures)]
    for index, found in enumerate(run.findings):
        parts += _answers(found, index < _MAX_PLOTTED_BATCHES)
    parts += _speed(run) if run.rivals else []
    parts += [_tag("h2", "How it was solved")]
    if run.batches and not run.rivals:
        untimed = [key for key in columns_of(run.batches) if not key.endswith("seconds")]
        parts.append(_table([pick(row, *untimed) for row in run.batches]))
    if run.slopes:
        parts += [
            _tag("h3", "Steps against 1/eps"),
            _table(run.fitted_slopes),
            plots.slope_plot(run.slopes),
        ]
    if convergence := plots.convergence_plots(run.records):
        parts += [_tag("h3", "Convergence of each batch's first member"), *convergence]
    parts += [_tag("h3", "Environment"), _table([manifest["environment"]])]
    config = _tag("pre", json.dumps(manifest["config"], indent=1))
    parts.append(f"<details><summary>Config</summary>{config}</details>")
    head = f'<meta charset="utf-8">{_tag("title", name)}<style>{_STYLE}</style>'
    body = "\n".join(parts)
    return f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'


def _answers(found: Findings, with_plots: bool) -> list[str]:
    parts = [_tag("h2", found.title), _tag("p", found.headline(), "lead")]
    parts += [_tag("p", warning, "warning") for warning in found.warnings()]
    parts += [_tag("p", note, "note") for note in found.answers.get("notes", ())]
    if distribution := found.distribution():
        summary = _tag("h3", f"Distribution of the {found.figure}") + _table(distribution)
        parts.append(_beside([summary, plots.histogram(found) if with_plots else ""]))
    parts.append(
        _beside([_tag("h3", title) + _table(rows) for title, rows in found.tables().items()])
    )
    if found.answers.get("binding"):
        limit = "capacity" if found.answers["binds"] == "link" else "the row's limit"
        meaning = f"A price is the change of the {found.figure} for one more unit of {limit}."
        parts.append(
            _tag("p", f"{meaning} Its mean is over the scenarios in which it binds.", "note")
        )
    return [*parts, _beside(plots.network_plots(found) if with_plots else [])]


def _speed(run: Run) -> list[str]:
    parts = [_tag("h2", "Speed")]
    if run.means:
        parts += [_tag("h3", "Rival's time over ours, geometric mean"), _table(run.means)]
    if any(not row["solved"] for row in run.batches):
        parts.append(
            _tag("p", "Batches in which no member has an optimum get no ratio.", "warning")
        )
    timing = (
        "Solve time is the median over the repeats, for the whole batch, from the user's arrays to "
        "the finished result. Set-up and compiling are paid once."
    )
    parts += [plots.speed_plot(run.batches), _tag("h3", "Batches"), _table(run.batches)]
    return [*parts, _tag("p", timing, "note"), _tag("h3", "Rivals"), _table(run.rivals)]


def _tag(name: str, text: str, style: str = "") -> str:
    opening = f'{name} class="{style}"' if style else name
    return f"<{opening}>{escape(printable(text))}</{name}>"


def _beside(blocks: list[str]) -> str:
    return (
        f'<div class="beside">{"".join(f"<div>{block}</div>" for block in blocks if block)}</div>'
    )


def _table(rows: list[Row]) -> str:
    lines = [
        "".join(_tag("td" if index else "th", cell) for cell in row)
        for index, row in enumerate(cells(rows))
    ]
    return f'<div class="scroll"><table><tr>{"</tr><tr>".join(lines)}</tr></table></div>'
