"""`round_solution` on OR-Library files, beside HiGHS's MIP solver in the same time."""

from __future__ import annotations

import re
from typing import Any

import highspy
import numpy as np

import jaxmwu as mwu
from experiments.common import start
from jaxmwu.bench.measure import timed
from jaxmwu.bench.rivals.explicit import written_out
from jaxmwu.bench.rivals.highs import Highs
from jaxmwu.bench.settings import Settings
from jaxmwu.checks.verify import member_of
from jaxmwu.linalg.host import cores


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
    """HiGHS has one thread for each member, so it gets our time for one, times the cores."""
    shape = problem.batch_shape
    (_, first), (rounded, seconds) = (timed(lambda: mwu.round_solution(problem)) for _ in range(2))
    assert rounded.solved.all()
    members: list[Any] = [member_of(problem, shape, index) for index in np.ndindex(shape)]
    for member, x in zip(members, rounded.x.reshape(len(members), -1), strict=True):
        lp = written_out(member)
        assert (lp.low <= lp.matrix @ x).all() and (lp.matrix @ x <= lp.high).all()
        assert (lp.lower <= x).all() and (x <= lp.upper).all()

    def percent_off(objectives: Any) -> float:
        return 100 * float(np.mean(np.abs(np.array(objectives) / best - 1)))

    allowed = cores() * first / len(members)
    return {
        "file": name,
        "first_seconds_each": first / len(members),
        "seconds_each": seconds / len(members),
        "percent_off": percent_off((problem.c * rounded.x).sum(-1)),
        "highs_percent_off": percent_off([mip_value(member, allowed) for member in members]),
        "highs_in_tenfold_time": percent_off(
            [mip_value(member, 10 * allowed) for member in members]
        ),
    }


def main() -> None:
    config, workspace = start(Config)
    _ = mwu.round_solution  # the imports are not timed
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
