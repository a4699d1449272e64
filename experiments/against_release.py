"""The tensor methods' speed, compile time and memory, beside an earlier commit in the same run."""

from __future__ import annotations

import os
from pathlib import Path
from statistics import median
from typing import Any, Literal

from experiments.common import start
from experiments.processes import ROOT, tree_of, worker
from jaxmwu.bench.config import Config as RunConfig
from jaxmwu.bench.instances import list_cases
from jaxmwu.bench.settings import Settings, load_settings


class Suite(Settings):
    config: str
    style: Literal["compiled", "jit", "jit_vmap"] = "compiled"


class Config(Settings):
    """Time the batches of some run configs here and at a commit, by turns, in two processes."""

    data_dir: str | None = None
    commit: str
    repeats: int
    only: list[str] = []  # noqa: RUF012
    suites: list[Suite]


def compared(problem: Any, style: str, release: Path, levels: list[float], repeats: int) -> Any:
    """Every ratio is ours over the release's."""
    with worker(problem, style) as ours, worker(problem, style, release) as theirs:
        new, old = ours(levels[-1]), theirs(levels[-1])
        for eps in levels[::-1]:
            turns = [(ours(eps), theirs(eps)) for _ in range(repeats + 1)][1:]
            now, before = (median(turn[side]["seconds"] for turn in turns) for side in (0, 1))
            row = {"eps": eps, "seconds": now, "time_ratio": now / before}
            row |= {"steps_ratio": turns[0][0]["steps"] / turns[0][1]["steps"]}
            if eps == levels[-1]:
                row["compile_seconds"] = new["seconds"] - now
                row["compile_ratio"] = (new["seconds"] - now) / (old["seconds"] - before)
                row["memory_ratio"] = new["peak_bytes"] / old["peak_bytes"]
                row |= {"fusions": new.get("fusions"), "fusions_before": old.get("fusions")}
            yield row


def main() -> None:
    config, workspace = start(Config)
    os.environ["JAXMWU_KERNELS"] = "none"  # for the workers
    rows: list[dict[str, Any]] = []
    with tree_of(config.commit) as release:
        for suite in config.suites:
            run = load_settings(RunConfig, ROOT / "configs" / suite.config)
            for case in list_cases(run, workspace.data):
                name = f"{case.name}, {suite.style}"
                if not config.only or any(part in name for part in config.only):
                    problem, levels = case.model().problem, run.sweep.eps
                    found = compared(problem, suite.style, release, levels, config.repeats)
                    rows += [{"batch": name} | row for row in found]
    workspace.report("ratios", rows)


if __name__ == "__main__":
    main()
