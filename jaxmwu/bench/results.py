"""Builds a run's tables from the records of its jobs."""

from __future__ import annotations

import csv
import io
import math
from collections import defaultdict
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np

from jaxmwu.bench import folder, report
from jaxmwu.io.plain_text import table
from jaxmwu.io.text import write_atomically

Row = dict[str, Any]
_CASE = ("instance", "seed", "batch_size")
_SETTING = ("method", "eps", "precision", "call", "jit")
_TIMES = ("setup_seconds", "compile_seconds", "solve_seconds")
_MEMBER = ("status", "objective", "bound", "gap", "steps", "by_simplex", "verified")


def went_well(record: Row) -> bool:
    """Whether our jobs all answered. An infeasible or unbounded member is an answer too."""
    if "rival" in record:
        return True
    members = record.get("members")
    return bool(members and all(members["verified"]) and "STEP_LIMIT" not in members["status"])


def _pick(record: Row, *keys: str) -> Row:
    return {key: record.get(key) for key in keys}


def member_rows(ours: list[Row]) -> list[Row]:
    rows = []
    for record in ours:
        members = record.get("members", {"status": ["ERROR"]})
        for index in range(len(members["status"])):
            of_member = {
                name: members[name][index] if name in members else None for name in _MEMBER
            }
            for name in ("objective", "bound", "gap"):  # JSON holds infinities as text
                if (figure := of_member[name]) is not None:
                    of_member[name] = float(figure)
            labels = _pick(record, *_CASE, *_SETTING) | {"member": index}
            rows.append(labels | of_member | _pick(record, *_TIMES, "solution", "error"))
    return rows


def batch_rows(ours: list[Row], rivals: list[Row]) -> list[Row]:
    """Compare each batch with each rival's faster method. A capped rival gives a lower bound."""
    rows = []
    for record in (record for record in ours if "members" in record):
        members = record["members"]
        count = len(members["status"])
        row = _pick(record, "group", *_CASE, *_SETTING) | {
            "batch_size": count,
            "solved": members["status"].count("SOLVED"),
            "verified": sum(members["verified"]),
            "by_simplex": sum(members.get("by_simplex", ())),
            "worst_gap": max(map(float, members["gap"])),
            "mean_steps": float(np.mean(members["steps"])),
            **_pick(record, *_TIMES),
            "first_seconds": record.get("repeat_seconds", [None])[0],
        }
        each, fastest = record["solve_seconds"] / count, dict[str, Row]()
        for rival in rivals:
            same = _pick(rival, *_CASE) == _pick(record, *_CASE) and rival["eps"] in (
                None,
                record["eps"],
            )
            if same and "error" not in rival and went_well(record):
                name = rival["rival"].partition("-")[0]
                fastest[name] = min(
                    fastest.get(name, rival), rival, key=lambda r: r["seconds_each"]
                )
        for name, rival in fastest.items():
            row[f"speedup_{name}"] = rival["seconds_each"] / each
        if fastest:
            row["rival_capped"] = " ".join(
                name for name, rival in fastest.items() if rival["capped"]
            )
            saved = min(rival["seconds_each"] for rival in fastest.values()) - each
            once = record["setup_seconds"] + record["compile_seconds"]
            row["break_even_members"] = math.ceil(once / saved) if saved > 0 else None
        rows.append(row)
    return rows


def mean_rows(batches: list[Row]) -> list[Row]:
    ratios = defaultdict(list)
    for row in batches:
        for key in (key for key in row if key.startswith("speedup_")):
            labels = _pick(row, "group", *_SETTING) | {"rival": key.removeprefix("speedup_")}
            ratios[tuple(labels.items())].append(row[key])
    return [
        dict(labels)
        | {
            "batches": len(speedups),
            "mean_speedup": geometric_mean(speedups),
            "least": min(speedups),
        }
        for labels, speedups in ratios.items()
    ]


def slope_rows(batches: list[Row]) -> list[Row]:
    """Fit the exponent of the steps in 1/eps, where a sweep has three values of eps."""
    points = defaultdict(list)
    for row in batches:
        if row["solved"] == row["batch_size"] and row["mean_steps"] > 0:
            points[row["instance"], row["method"]].append((1 / row["eps"], row["mean_steps"]))
    return [
        {
            "instance": name,
            "method": method,
            "slope": np.polyfit(np.log(curve)[:, 0], np.log(curve)[:, 1], 1)[0],
            "points": curve,
        }
        for (name, method), curve in points.items()
        if len({inverse for inverse, _ in curve}) >= 3
    ]


def as_csv(rows: list[Row]) -> str:
    """Format rows as CSV. Text that a spreadsheet would run as a formula gets an apostrophe."""

    def cell(value: object) -> object:
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value

    text = io.StringIO()
    writer = csv.DictWriter(text, report.columns_of(rows))
    writer.writeheader()
    writer.writerows({key: cell(value) for key, value in row.items()} for row in rows)
    return text.getvalue()


def write_all(output: Path, name: str, records: list[Row]) -> str:
    """Write the tables and the report, and give the summary for the terminal."""
    ours = [record for record in records if "rival" not in record]
    rivals = [record for record in records if "rival" in record]
    batches = batch_rows(ours, rivals)
    means, slopes = mean_rows(batches), slope_rows(batches)
    failures = [
        _pick(r, "instance", "method", "rival", "eps", "error") for r in records if "error" in r
    ]
    for file, rows in (("results", member_rows(ours)), ("batches", batches), ("rivals", rivals)):
        if rows:
            write_atomically(output / f"{file}.csv", as_csv(rows))
    tables = {
        "Failures": failures,
        "Speed ratios, geometric mean": means,
        "Batches": batches,
        "Rivals": [rival for rival in rivals if "error" not in rival],
        "Steps against 1/eps": [_pick(row, "instance", "method", "slope") for row in slopes],
    }
    manifest = folder.read_json(output / "run.json")
    write_atomically(
        output / "report.html", report.page(name, manifest, tables, ours, batches, slopes)
    )
    shown = [report.cells(rows) for title, rows in tables.items() if rows and title != "Rivals"]
    return "\n\n".join(map(table, shown))
