"""A training loop through `layer`: its compilations, its first step and its steady ones."""

from __future__ import annotations

import time
from pathlib import Path
from statistics import median
from typing import Any

import jax
import numpy as np
import torch

import jaxmwu
import jaxmwu.torch as mwu
from experiments.common import start
from jaxmwu.bench.settings import Settings

_events: list[str] = []


class Config(Settings):
    """Time a ragged epoch and an evaluation in PyTorch, and then steady steps."""

    data_dir: str | None = None
    files: list[str]
    temperature: float
    batches: list[int]
    evaluation: list[int]
    steps: int


def measured(path: Path, config: Config) -> dict[str, Any]:
    problem: Any = jaxmwu.read(path)
    places, values = torch.tensor(problem.A.indices.T), torch.tensor(problem.A.data).float()
    A = torch.sparse_coo_tensor(places, values, problem.A.size, check_invariants=True)
    random = np.random.default_rng(0)

    @jax.jit
    @jax.grad
    def in_jax(c: Any) -> Any:
        return (jaxmwu.layer(jaxmwu.Covering(problem.A, 1.0, c), config.temperature) ** 2).sum()

    def step(style: str, members: int) -> float:
        costs = np.float32(problem.c * random.uniform(0.5, 1.5, (members, len(problem.c))))
        c, started = torch.tensor(costs, requires_grad=True), time.perf_counter()
        if style == "jax":
            in_jax(costs).block_until_ready()
        else:
            with torch.set_grad_enabled(style == "train"):
                loss = mwu.layer(mwu.Covering(A, 1.0, c), config.temperature).square().sum()
                loss.backward() if style == "train" else loss.item()
        return time.perf_counter() - started

    _events.clear()
    epoch = [step("train", size) for size in config.batches]
    epoch += [step("evaluate", size) for size in config.evaluation]
    compilations = sum(event.endswith("backend_compile_duration") for event in _events)
    row = {"file": path.stem, "compilations": compilations, "first_step_seconds": epoch[0]}
    for style, name in (("train", "torch_step_seconds"), ("jax", "jax_step_seconds")):
        row[name] = median([step(style, config.batches[0]) for _ in range(config.steps + 1)][1:])
    return row | {"epoch_seconds": sum(epoch)}


def main() -> None:
    config, workspace = start(Config)

    def note(event: str, duration_secs: float, **_: Any) -> None:
        _events.append(event)

    jax.monitoring.register_event_duration_secs_listener(note)
    workspace.report("steps", [measured(workspace.file(name), config) for name in config.files])


if __name__ == "__main__":
    main()
