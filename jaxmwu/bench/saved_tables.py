"""Saves variables, duals and paths as CSV tables: a piece for each job, which are then joined."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from jaxmwu.bench import folder
from jaxmwu.bench.answers import Answers
from jaxmwu.bench.csv_files import Row, csv_lines
from jaxmwu.io.text import write_atomically
from jaxmwu.problems.solution import Status

KINDS = "variables", "duals", "paths"


def save_pieces(
    output: Path, labels: Row, kinds: Sequence[str], answers: Answers, scenarios: list[str]
) -> dict[str, str]:
    """Save a job's rows of each table that its problem has. Gives the names of the whole tables."""
    has = {"variables": True, "duals": answers.has_duals, "paths": answers.is_flow}
    whole = {key: value for key, value in labels.items() if key != "part"}
    readable = re.sub(r"[^A-Za-z0-9]+", "-", labels["instance"]).strip("-")[:40] or "instance"
    stem = f"tables/{readable}-{folder.digest(whole)[:6]}"
    names = {kind: f"{stem}-{kind}.csv" for kind in kinds if has[kind]}
    for kind, name in names.items():
        header, *rows = _rows(kind, answers, scenarios)
        part = labels.get("part", 0)
        write_atomically(_piece(output, name, part), csv_lines(rows if part else [header, *rows]))
    return names


def join_pieces(output: Path, records: list[Row]) -> None:
    parts = defaultdict(list)
    for record in records:
        for name in filter(None, map(record.get, KINDS)):
            parts[name].append(record.get("part", 0))
    for name, numbers in parts.items():
        if 0 in numbers:  # which has the header
            (output / name).parent.mkdir(exist_ok=True)
            pieces = (_piece(output, name, part).read_bytes() for part in numbers)
            write_atomically(output / name, b"".join(pieces))


def _piece(output: Path, name: str, part: int) -> Path:
    return output / "jobs" / f"{Path(name).stem}-{part}.csv"


def _rows(kind: str, answers: Answers, scenarios: list[str]) -> Iterator[Sequence[Any]]:
    has_answer = answers.solution.status <= Status.STEP_LIMIT
    if kind == "paths":
        yield "scenario", "source", "sink", "flow", "path"
        for member, scenario in enumerate(scenarios):
            yield from ((scenario, *path) for path in answers.paths(member) if has_answer[member])
        return
    names, values = answers.variables
    if kind == "duals":
        names, values = answers.dual_names, answers.slopes(answers.solution.y)
    yield "scenario", *names
    for scenario, row, is_known in zip(scenarios, values.tolist(), has_answer, strict=True):
        cells = (
            value if is_known and not math.isnan(value) else None for value in row[: len(names)]
        )
        yield scenario, *cells
