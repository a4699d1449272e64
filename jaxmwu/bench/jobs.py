"""Lists the jobs of a config, and runs them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import groupby, product
from pathlib import Path
from typing import Any, NamedTuple

import jax

from jaxmwu.bench import folder
from jaxmwu.bench.answers import Answers
from jaxmwu.bench.config import Config
from jaxmwu.bench.instances import Case
from jaxmwu.bench.measure import Bench, Setting
from jaxmwu.bench.records import scenario_names
from jaxmwu.bench.rivals.timing import FOLLOW_EPS, time_rival
from jaxmwu.bench.saved_tables import save_pieces
from jaxmwu.engine import ledger
from jaxmwu.io import solutions
from jaxmwu.io.plain_text import printable


class Job(NamedTuple):  # one batch with one setting of our solver, or with one rival
    case: Case
    setting: Setting | None
    rival: str | None = None
    rival_eps: float | None = None
    part: int = 0  # of a study

    @property
    def labels(self) -> dict[str, Any]:
        case = self.case
        solver = (
            self.setting.labels if self.setting else {"rival": self.rival, "eps": self.rival_eps}
        )
        solver |= {"part": self.part} if self.part else {}
        return {"instance": case.name, "seed": case.seed, "batch_size": case.batch_size, **solver}

    @property
    def file_name(self) -> str:
        return f"{folder.digest(self.labels)}.json"

    def __str__(self) -> str:
        return " ".join(f"{key}={value}" for key, value in self.labels.items() if value is not None)


def list_jobs(config: Config, cases: list[Case], may_run_code: bool = True) -> list[Job]:
    """List the jobs. It reads the studies, so that a mistake in one shows before any is begun."""
    sweep, jobs = config.sweep, []
    for case in cases:
        precisions = sweep.precision
        if case.tables and "precision" not in sweep.model_fields_set:
            precisions = ["float64"]  # which any LP needs for its proof
        settings = product(sweep.method, sweep.eps, precisions, sweep.call, sweep.jit)
        ours = [Job(case, Setting(*setting)) for setting in dict.fromkeys(settings)]
        jobs += ours
        for rival in dict.fromkeys(config.rivals.solvers + case.settings.rivals):
            # HiGHS must meet every gap of the sweep, or a ratio would miss its best method.
            wanted = (config.rivals.eps or sweep.eps) + sweep.eps * rival.startswith("highs")
            tolerances = dict.fromkeys(wanted) if rival in FOLLOW_EPS else [None]
            jobs += [Job(case, None, rival, eps) for eps in tolerances]
        parts = case.parts() if may_run_code or not case.runs_code else 1
        jobs += [job._replace(part=part) for part in range(1, parts) for job in ours]
    return jobs


def identity_of(config: Config, cases: list[Case]) -> dict[str, Any]:
    """Identify a run by its settings. Defaults are left out, so a release may add keys."""
    identity = config.model_dump(exclude_defaults=True, exclude={"data_dir", "description"})
    inputs = dict.fromkeys(path for case in cases for path in case.inputs)
    identity["input files"] = [folder.digest_of_files(path) for path in inputs if path.exists()]
    return identity


def work_through(
    config: Config, jobs: list[Job], output: Path, announce: Callable[[Job], None]
) -> Iterator[dict[str, Any]]:
    """Run the jobs, and yield each one's record once it is on disk."""
    for (case, part), our_jobs in groupby(jobs, key=lambda job: (job.case, job.part)):
        bench = cache(partial(_bench, case, part, config))
        for job in our_jobs:
            announce(job)
            record = job.labels | {"group": case.settings.group}
            record |= {"first_member": case.members(part).start} if part else {}
            try:
                record |= _one_job(job, bench(), output)
            except Exception as error:  # whatever it was, the other jobs can still run
                record["error"] = printable(f"{type(error).__name__}: {error}")
            folder.write_json(output / "jobs" / job.file_name, record)
            yield record


def _bench(case: Case, part: int, config: Config) -> Bench:
    if part:
        return Bench(case.model(part), config.model_copy(update={"convergence": False}))
    jax.clear_caches()  # so that each batch reports its own compile time, and memory stays flat
    ledger.account_of.cache_clear()
    return Bench(case.model(), config)


def _one_job(job: Job, bench: Bench, output: Path) -> dict[str, Any]:
    if job.setting is None:
        assert job.rival is not None
        return time_rival(job.rival, bench.model, job.rival_eps, bench.config.rivals)
    record, solution = bench.measure(job.setting)
    is_single = not solution.status.shape
    answers = Answers(
        bench.model, jax.tree.map(lambda leaf: leaf[None] if is_single else leaf, solution)
    )
    members, study = record["members"], job.case.study
    if bench.model.members:
        members["scenario"] = bench.model.members
    if study is not None and study.failures:
        members["failed_link"] = study.failed_links(job.case.members(job.part))
    if answers.loads:
        members["max_utilisation"] = solutions.plain(answers.loads.max_utilisation)
    record["answers"] = answers.summary()
    record |= save_pieces(
        output, job.labels, bench.config.save_tables, answers, scenario_names(members)
    )
    if bench.config.save_solutions:
        (output / "solutions").mkdir(exist_ok=True)
        record["solution"] = f"solutions/{job.file_name}.gz"
        solutions.save(output / record["solution"], solution, bench.model, job.labels)
    return record
