"""`jaxmwu run`: runs the jobs of a config, and writes their tables and report."""

from __future__ import annotations

import sys
from argparse import Namespace
from pathlib import Path

from jaxmwu.bench import folder, results
from jaxmwu.bench.config import Config
from jaxmwu.bench.instances import data_folder, list_cases
from jaxmwu.bench.jobs import Job, identity_of, list_jobs, work_through
from jaxmwu.bench.records import went_well
from jaxmwu.bench.rivals.timing import require_installed
from jaxmwu.bench.settings import load_settings
from jaxmwu.cli.cache import use_compile_cache
from jaxmwu.cli.main import DONE, NOT_SOLVED
from jaxmwu.display import progress_display
from jaxmwu.io.plain_text import printable, table


def command(arguments: Namespace) -> int:
    path = Path(arguments.config)
    config = load_settings(Config, path, arguments.overrides)
    cases = list_cases(config, data_folder(config.data_dir, path), path.parent)
    jobs, name = list_jobs(config, cases, not arguments.dry_run), config.name or path.stem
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
    require_installed(
        [
            *config.rivals.solvers,
            *(name for instance in config.instances for name in instance.rivals),
        ]
    )
    # An error in the user's function must not cost the folder, which a mended file cannot resume.
    for case in {case.name: case for case in cases if case.runs_code}.values():
        case.model()
    if config.compile_cache and not arguments.no_cache:
        use_compile_cache()
    with folder.claimed(output, config.model_dump(), identity_of(config, cases)):
        (output / "jobs").mkdir(exist_ok=True)
        _work(config, jobs, output)
        records = [folder.read_json(output / "jobs" / job.file_name) for job in jobs]
        summary = results.write_all(output, name, records)
    print(summary)
    print(f"Report: {output / 'report.html'}")
    return DONE if all(map(went_well, records)) else NOT_SOLVED


def _work(config: Config, jobs: list[Job], output: Path) -> None:
    left = [job for job in jobs if not (output / "jobs" / job.file_name).exists()]
    if len(left) < len(jobs):
        print(f"Resuming: {len(jobs) - len(left)} of {len(jobs)} jobs are done.", file=sys.stderr)
    with progress_display(bar=True) as progress:
        bar = progress.add_task("", total=len(jobs), completed=len(jobs) - len(left))

        def announce(job: Job) -> None:
            progress.update(bar, description=printable(str(job)))
            if progress.disable:
                print(printable(str(job)), file=sys.stderr, flush=True)

        for record in work_through(config, left, output, announce):
            if "error" in record:
                print(f"failed: {record['error']}", file=sys.stderr)
            progress.advance(bar)
