"""A training loop through `layer`, beside an earlier commit in the same run."""

from __future__ import annotations

from collections.abc import Callable
from statistics import median
from typing import Any

from experiments.common import start
from experiments.processes import process, tree_of
from jaxmwu.bench.settings import Settings


class Config(Settings):
    """Time a ragged epoch and an evaluation in PyTorch, and then steady steps, by turns."""

    data_dir: str | None = None
    commit: str
    files: list[str]
    temperature: float
    batches: list[int]
    evaluation: list[int]
    steps: int


def measured(sides: list[Callable[[Any], Any]], config: Config) -> list[dict[str, float]]:
    epoch = [("train", size) for size in config.batches]
    epoch += [("evaluate", size) for size in config.evaluation]
    rows = []
    for ask in sides:
        seconds, compilations = zip(*map(ask, epoch), strict=True)
        times = {"first_step_seconds": seconds[0], "epoch_seconds": sum(seconds)}
        rows.append({"compilations": sum(compilations), **times})
    for style, name in (("train", "torch_step_seconds"), ("jax", "jax_step_seconds")):
        request = style, config.batches[0]
        turns = [[ask(request)[0] for ask in sides] for _ in range(config.steps + 1)]
        for row, seconds in zip(rows, zip(*turns[1:], strict=True), strict=True):
            row[name] = median(seconds)
    return rows


def main() -> None:
    config, workspace = start(Config)
    rows: list[dict[str, Any]] = []
    with tree_of(config.commit) as release:
        for path in map(workspace.file, config.files):
            task = str(path), config.temperature
            with (
                process("training_worker.py", task) as ours,
                process("training_worker.py", task, release) as theirs,
            ):
                both = measured([ours, theirs], config)
            for name, row in zip(("now", config.commit), both, strict=True):
                rows.append({"file": path.stem, "code": name} | row)
    workspace.report("steps", rows)


if __name__ == "__main__":
    main()
