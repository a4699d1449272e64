"""The kernels from their first call, beside the tensor methods, a release and HiGHS."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

from experiments.common import start
from experiments.processes import ROOT, tree_of, worker
from jaxmwu.bench.config import Config as RunConfig
from jaxmwu.bench.instances import Case, list_cases
from jaxmwu.bench.rivals.timing import FOLLOW_EPS, time_rival
from jaxmwu.bench.settings import Settings, load_settings


class Config(Settings):
    """Time the batches of some run configs. Each first call has a new process."""

    data_dir: str | None = None
    commit: str
    repeats: int
    suites: list[str]
    only: list[str] = []  # noqa: RUF012
    highs: bool = True


def highs_seconds(
    case: Case, run: RunConfig, eps: float, known: dict[Any, Any]
) -> tuple[float, bool]:
    """For the whole batch by its fastest method, and whether that hit its time limit."""
    model, records = case.model(), []
    for name in (name for name in run.rivals.solvers if name.startswith("highs")):
        key = name, eps if name in FOLLOW_EPS else None
        known[key] = known.get(key) or time_rival(name, model, key[1], run.rivals)
        records.append(known[key])
    best = min(records, key=lambda record: record["seconds_each"])
    return best["seconds_each"] * (case.batch_size or 1), best["capped"]


def compared(case: Case, run: RunConfig, release: Path, config: Config) -> Iterator[dict[str, Any]]:
    """Every ratio is the other's time over the kernels' first call, unless it says otherwise."""
    problem, known = case.model().problem, dict[Any, Any]()
    with worker(problem, "compiled") as tensors, worker(problem, "compiled", release) as theirs:
        compiling = tensors(run.sweep.eps[-1])["seconds"] - tensors(run.sweep.eps[-1])["seconds"]
        for eps in run.sweep.eps:
            turns, _ = [], (tensors(eps), theirs(eps))
            for _ in range(config.repeats):
                with worker(problem, "direct") as ours:
                    kernels = ours(eps), ours(eps)
                turns.append(
                    [measured["seconds"] for measured in (*kernels, tensors(eps), theirs(eps))]
                )
            first, later, compiled, released = map(median, zip(*turns, strict=True))
            row: dict[str, Any] = {"batch": case.name, "eps": eps, "first_ms": 1e3 * first}
            row |= {"later_ms": 1e3 * later, "tensor_ms": 1e3 * compiled, "compile_s": compiling}
            row |= {"release": released / first, "release_over_later": released / later}
            if config.highs:
                highs, capped = highs_seconds(case, run, eps, known)
                row |= {"highs": highs / first, "highs_over_tensors": highs / compiled}
                row["capped"] = capped
            yield row


def main() -> None:
    config, workspace = start(Config)
    with tree_of(config.commit) as release:
        for suite in config.suites:
            run = load_settings(RunConfig, ROOT / "configs" / suite)
            cases = [
                case
                for case in list_cases(run, workspace.data)
                if not config.only or case.name in config.only
            ]
            if rows := [row for case in cases for row in compared(case, run, release, config)]:
                workspace.report(Path(suite).stem, rows)


if __name__ == "__main__":
    main()
