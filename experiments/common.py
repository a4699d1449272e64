"""What the scripts share: a config from the command line, and a folder for results."""

from __future__ import annotations

import argparse
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxmwu.bench import folder, report
from jaxmwu.bench.csv_files import as_csv
from jaxmwu.bench.instances import data_folder, find_files
from jaxmwu.bench.settings import AnySettings, load_settings
from jaxmwu.io.plain_text import table
from jaxmwu.io.text import write_atomically


@dataclass(frozen=True)
class Workspace:
    output: Path
    data: Path

    def file(self, name: str) -> Path:
        try:
            return find_files(name, self.data, None)[0]
        except ValueError as error:
            raise SystemExit(str(error)) from None

    def report(self, name: str, rows: list[dict[str, Any]]) -> None:
        print(table(report.cells(rows)), end="\n\n", flush=True)
        write_atomically(self.output / f"{name}.csv", as_csv(rows))


def start(model: type[AnySettings]) -> tuple[AnySettings, Workspace]:
    """Each config, with its overrides, gets a results folder of its own."""
    parser = argparse.ArgumentParser(description=model.__doc__)
    parser.add_argument("config", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    try:
        settings = load_settings(model, arguments.config, arguments.set)
    except ValueError as error:
        parser.error(str(error))
    resolved = settings.model_dump()
    output = Path("runs", f"{arguments.config.stem}-{folder.digest(resolved)[:6]}")
    output.mkdir(parents=True, exist_ok=True)
    folder.write_json(
        output / "run.json", {"config": resolved, "environment": folder.environment()}
    )
    print(f"Results go to {output}")
    return settings, Workspace(
        output, data_folder(getattr(settings, "data_dir", None), arguments.config)
    )
