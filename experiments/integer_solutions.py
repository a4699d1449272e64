"""`round_solution` on OR-Library files, beside HiGHS's MIP solver in the same time."""

from __future__ import annotations

import re
import time
from typing import Any

import highspy
import numpy as np

import jaxmwu as mwu
from experiments.common import start
from jaxmwu.bench.rivals.explicit import written_out
from jaxmwu.bench.rivals.highs import Highs
from jaxmwu.bench.settings import Settings
from jaxmwu.checks.verify import member_of


class Config(Settings):
    """Compare with published optima, and with the best known values of the knapsacks."""

    data_dir: str | None = None
    optima: dict[str, int]
    knapsacks: list[str]
    best_known: str


def mip_value(member: Any, seconds: float) -> float:
    """NaN if it has found no point by then."""
    lp, rival = written_out(member), Highs("choose", seconds)
    rival.load(lp)
    columns = np.arange(len(lp.cost), dtype=np.int32)
    rival.highs.changeColsIntegrality(
        len(columns), columns, np.full(len(columns), highspy.HighsVarType.kInteger)
    )
    rival.run()
    value = lp.sign * rival.highs.getObjectiveValue()
    return value if np.isfinite(value) else np.nan


def compared(name: str, problem: Any, best: Any) -> dict[str, Any]:
    started, shape = time.perf_counter(), problem.batch_shape
    rounded = mwu.round_solution(problem)
    seconds = (time.perf_counter() - started) / np.size(best)
    assert rounded.solved.all()
    theirs = np.array(
        [mip_value(member_of(problem, shape, index), seconds) for index in np.ndindex(shape)]
    )
    ours, rival = (
        100 * float(np.mean(np.abs(objectives / np.array(best) - 1)))
        for objectives in (rounded.objective, theirs)
    )
    return {"file": name, "seconds_each": seconds, "percent_off": ours, "highs_percent_off": rival}


def main() -> None:
    config, workspace = start(Config)
    rows = [
        compared(name, mwu.read(workspace.file(f"orlib-scp/{name}.txt")), best)
        for name, best in config.optima.items()
    ]
    # The first table has a line for each problem of each file, which ends in its best value.
    first_table = workspace.file(config.best_known).read_text().split("Problem Name")[1]
    known = np.array(re.findall(r"(\d+)\s*$", first_table, re.M), float).reshape(9, -1)
    for name in config.knapsacks:
        problem = mwu.read(workspace.file(f"orlib-mknap/{name}.txt"))
        rows.append(compared(name, problem, known[int(name[-1]) - 1]))
    workspace.report("rounding", rows)


if __name__ == "__main__":
    main()
