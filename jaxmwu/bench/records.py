"""Reads the records of finished jobs, and joins those of a study's parts."""

from __future__ import annotations

from collections import defaultdict
from itertools import chain

import numpy as np

from jaxmwu.bench.csv_files import Row

CASE = "instance", "seed", "batch_size"
SETTING = "method", "eps", "precision", "call", "jit"
TIMES = "setup_seconds", "compile_seconds", "solve_seconds"


def pick(record: Row, *keys: str) -> Row:
    return {key: record.get(key) for key in keys}


def went_well(record: Row) -> bool:
    """Whether our jobs all answered. An infeasible or unbounded member is an answer too."""
    if "rival" in record:
        return True
    members = record.get("members")
    return bool(members and all(members["verified"]) and "STEP_LIMIT" not in members["status"])


def scenario_names(members: Row) -> list[str]:
    return members.get("scenario") or [f"member {at}" for at in range(len(members["status"]))]


def grouped(records: list[Row], *keys: str) -> list[list[Row]]:
    groups = defaultdict(list)
    for record in records:
        groups[tuple(pick(record, *keys).values())].append(record)
    return list(groups.values())


def whole_batches(ours: list[Row]) -> list[Row]:
    """Give one record for each batch and setting, of the parts that did not fail."""
    finished = [record for record in ours if "members" in record]
    return [
        parts[0] if len(parts) == 1 else _joined(parts)
        for parts in grouped(finished, *CASE, *SETTING)
    ]


def _joined(parts: list[Row]) -> Row:
    first = parts[0]
    members = {
        name: list(chain(*(part["members"][name] for part in parts))) for name in first["members"]
    }
    times = {
        name: np.sum([part[name] for part in parts], 0).tolist()
        for name in (*TIMES, "repeat_seconds")
    }
    binding: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2))
    for name, figures in chain(*(part["answers"]["binding"].items() for part in parts)):
        binding[name] += figures
    equalities = set(chain(*(part["answers"]["equalities"] for part in parts)))
    answers = first["answers"] | {"binding": binding, "equalities": equalities}
    if answers["network"]:
        peak = np.max([part["answers"]["network"]["peak"] for part in parts], 0)
        answers["network"] = answers["network"] | {"peak": peak}
    return first | times | {"members": members, "answers": answers}
