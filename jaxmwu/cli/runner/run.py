"""`jaxmwu run`"""

from __future__ import annotations

import sys
from argparse import Namespace
from functools import cache, partial
from itertools import groupby, product
from pathlib import Path
from typing import Any, NamedTuple

import jax

from jaxmwu.cli.cache import use_compile_cache
from jaxmwu.cli.main import DONE, NOT_SOLVED
from jaxmwu.cli.rivals.timing import FOLLOW_EPS, require_installed, time_rival
from jaxmwu.cli.runner import folder, results
from jaxmwu.cli.runner.config import Config
from jaxmwu.cli.runner.instances import Case, data_folder, list_cases
from jaxmwu.cli.runner.measure import Bench, Setting
from jaxmwu.cli.runner.settings import load_settings
from jaxmwu.cli.terminal import printable, progress_display, table
from jaxmwu.io import solutions


class Job(NamedTuple):
    case: Case
    setting: Setting | None
    rival: str | None = None
    rival_eps: float | None = None

    @property
    def labels(self) -> dict[str, Any]:
        case = self.case
        own = (
            self.setting._asdict() if self.setting else {"rival": self.rival, "eps": self.rival_eps}
        )
        return {"instance": case.name, "seed": case.seed, "batch_size": case.batch_size, **own}

    @property
    def file_name(self) -> str:
        return f"{folder.digest(self.labels)}.json"

    def __str__(self) -> str:
        return " ".join(f"{key}={value}" for key, value in self.labels.items() if value is not None)


def list_jobs(config: Config, cases: list[Case]) -> list[Job]:
    sweep, jobs = config.sweep, []
    for case in cases:
        settings = product(sweep.method, sweep.eps, sweep.precision, sweep.call)
        jobs += [Job(case, Setting(*setting)) for setting in dict.fromkeys(settings)]
        for rival in dict.fromkeys(config.rivals.solvers):
            tolerances = (
                dict.fromkeys(config.rivals.eps or sweep.eps) if rival in FOLLOW_EPS else [None]
            )
            jobs += [Job(case, None, rival, eps) for eps in tolerances]
    return jobs


def command(arguments: Namespace) -> int:
    path = Path(arguments.config)
    config = load_settings(Config, path, arguments.overrides)
    cases = list_cases(config, data_folder(config.data_dir, path))
    jobs, name = list_jobs(config, cases), config.name or path.stem
    output = Path(arguments.output or Path("runs", name))
    if arguments.dry_run:
        print(
            table(
                ("done" if (output / "jobs" / job.file_name).exists() else "to do", job)
                for job in jobs
            )
        )
        print(f"{len(jobs)} jobs, into {output}")
        return DONE
    require_installed(config.rivals.solvers)
    if config.compile_cache and not arguments.no_cache:
        use_compile_cache()
    # Defaults are left out of the identity, so that a later release with more keys can resume.
    identity = config.model_dump(exclude_defaults=True, exclude={"data_dir", "description"})
    inputs = dict.fromkeys(path for case in cases for path in (case.path, case.demands) if path)
    identity["input files"] = [folder.digest_of_files(path) for path in inputs if path.exists()]
    with folder.claimed(output, config.model_dump(), identity):
        (output / "jobs").mkdir(exist_ok=True)
        _work(config, jobs, output)
        records = [folder.read_json(output / "jobs" / job.file_name) for job in jobs]
        summary = results.write_all(output, name, records)
    print(summary)
    print(f"Report: {output / 'report.html'}")
    return DONE if all(map(results.went_well, records)) else NOT_SOLVED


def _work(config: Config, jobs: list[Job], output: Path) -> None:
    left = [job for job in jobs if not (output / "jobs" / job.file_name).exists()]
    if len(left) < len(jobs):
        print(f"Resuming: {len(jobs) - len(left)} of {len(jobs)} jobs are done.", file=sys.stderr)
    with progress_display(bar=True) as progress:
        bar = progress.add_task("", total=len(jobs), completed=len(jobs) - len(left))
        for case, own_jobs in groupby(left, key=lambda job: job.case):
            bench = cache(partial(_bench, case, config))
            for job in own_jobs:
                progress.update(bar, description=printable(str(job)))
                if progress.disable:
                    print(printable(str(job)), file=sys.stderr, flush=True)
                record = job.labels | {"group": case.settings.group}
                try:
                    record |= _one_job(job, bench(), output)
                except Exception as error:  # whatever it was, the other jobs can still run
                    record["error"] = printable(f"{type(error).__name__}: {error}")
                    print(f"failed: {record['error']}", file=sys.stderr)
                folder.write_json(output / "jobs" / job.file_name, record)
                progress.advance(bar)


def _bench(case: Case, config: Config) -> Bench:
    jax.clear_caches()  # so that each batch reports its own compile time, and memory stays flat
    return Bench(case.model(), config)


def _one_job(job: Job, bench: Bench, output: Path) -> dict[str, Any]:
    if job.setting is None:
        assert job.rival is not None
        return time_rival(job.rival, bench.model, job.rival_eps, bench.config.rivals)
    record, solution = bench.measure(job.setting)
    if bench.config.save_solutions:
        (output / "solutions").mkdir(exist_ok=True)
        record["solution"] = f"solutions/{job.file_name}.gz"
        solutions.save(output / record["solution"], solution, bench.model, job.labels)
    return record
