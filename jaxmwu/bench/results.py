"""Builds a run's tables from the records of its jobs."""

from __future__ import annotations

import math
from collections import defaultdict
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from jaxmwu.bench import folder, report
from jaxmwu.bench.csv_files import Row, as_csv
from jaxmwu.bench.findings import Findings, findings_of
from jaxmwu.bench.records import (
    CASE,
    SETTING,
    TIMES,
    grouped,
    pick,
    scenario_names,
    went_well,
    whole_batches,
)
from jaxmwu.bench.saved_tables import KINDS, join_pieces
from jaxmwu.io.plain_text import printable, table
from jaxmwu.io.text import write_atomically

_MEMBER = ("status", "objective", "bound", "gap", "steps", "by_simplex", "verified")
_SHOWN_IN_TERMINAL = 5


def member_rows(ours: list[Row]) -> list[Row]:
    rows = []
    for record in (record for parts in grouped(ours, *CASE, *SETTING) for record in parts):
        members = record.get("members", {"status": ["ERROR"], "scenario": [""]})
        further = [name for name in ("failed_link", "max_utilisation") if name in members]
        tables = [kind for kind in KINDS if kind in record]
        for index, scenario in enumerate(scenario_names(members)):
            of_member = {
                name: members[name][index] if name in members else None for name in _MEMBER
            }
            added = {"scenario": scenario} | {name: members[name][index] for name in further}
            labels = pick(record, *CASE, *SETTING) | {
                "member": record.get("first_member", 0) + index
            }
            row = labels | added | of_member | pick(record, *TIMES, "solution", *tables, "error")
            for name in ("objective", "bound", "gap", "max_utilisation"):
                if (figure := row.get(name)) is not None:  # JSON holds infinities as text
                    row[name] = float(figure)
            rows.append(row)
    return rows


def batch_rows(ours: list[Row], rivals: list[Row]) -> list[Row]:
    """Compare each batch with each rival's faster method, unless no member has an optimum.

    A capped rival gives a lower bound.
    """
    rows = []
    for record in ours:
        members = record["members"]
        count = len(members["status"])
        outcomes = zip(members["gap"], members["status"], strict=True)
        gaps = [float(gap) for gap, status in outcomes if status in ("SOLVED", "STEP_LIMIT")]
        row = pick(record, "group", *CASE, *SETTING) | {
            "batch_size": count,
            "solved": members["status"].count("SOLVED"),
            "verified": sum(members["verified"]),
            "by_simplex": sum(members.get("by_simplex", ())),
            "worst_gap": max(gaps, default=None),
            "mean_steps": float(np.mean(members["steps"])),
            **pick(record, *TIMES),
            "first_seconds": record.get("repeat_seconds", [None])[0],
            "infeasible": members["status"].count("INFEASIBLE"),
            "unbounded": members["status"].count("UNBOUNDED"),
        }
        each, fastest = record["solve_seconds"] / count, dict[str, Row]()
        for rival in rivals:
            same = pick(rival, *CASE) == pick(record, *CASE) and rival["eps"] in (
                None,
                record["eps"],
            )
            if same and "error" not in rival and went_well(record) and row["solved"]:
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
            labels = pick(row, "group", *SETTING) | {"rival": key.removeprefix("speedup_")}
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


def write_all(output: Path, name: str, records: list[Row]) -> str:
    """Write the tables and the report, and give the summary for the terminal."""
    ours = [record for record in records if "rival" not in record]
    rivals = [record for record in records if "rival" in record]
    whole = whole_batches(ours)
    batches, findings = batch_rows(whole, rivals), findings_of(whole)
    failures = [
        pick(r, "instance", "method", "rival", "eps", "error") for r in records if "error" in r
    ]
    for file, rows in (("results", member_rows(ours)), ("batches", batches), ("rivals", rivals)):
        if rows:
            write_atomically(output / f"{file}.csv", as_csv(rows))
    join_pieces(output, ours)
    timed = [rival for rival in rivals if "error" not in rival]
    run = report.Run(
        failures, findings, whole, batches, timed, mean_rows(batches), slope_rows(batches)
    )
    write_atomically(
        output / "report.html", report.page(name, folder.read_json(output / "run.json"), run)
    )
    is_study = not rivals and all(found.is_named for found in findings)
    shown = failures, run.means, [] if is_study else batches, run.fitted_slopes
    return "\n\n".join(
        [*map(_in_terminal, findings), *(table(report.cells(rows)) for rows in shown if rows)]
    )


def _in_terminal(found: Findings) -> str:
    lines = [f"{found.title}: {found.headline()}", *found.warnings()]
    if not found.is_named:
        return printable("\n".join(lines))
    tables = (
        f"{title}:\n{table(report.cells(rows[:_SHOWN_IN_TERMINAL]))}"
        for title, rows in found.tables().items()
    )
    return "\n\n".join([printable("\n".join([*lines, *found.answers.get("notes", ())])), *tables])
