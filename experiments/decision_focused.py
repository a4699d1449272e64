"""Five tasks of decision-focused learning in PyTorch, beside PyEPO and cvxpylayers."""

from __future__ import annotations

import time
from statistics import geometric_mean, median
from typing import Any

import numpy as np
import torch

from examples import decision_tasks as tasks
from examples.decision_tasks import Examples, Loss, Task
from experiments import decision_rivals as rivals
from experiments.common import start
from jaxmwu.bench.settings import Settings


class Config(Settings):
    """Time training steps, and compare held-out regrets."""

    seeds: list[int]
    size: int
    epochs: int  # 0 only times the steps
    rounds: int
    back_ends: list[str]
    quadratics: list[float]
    sigmas: list[float]


def step_seconds(
    task: Task, losses: dict[str, Loss], data: Examples, rounds: int
) -> dict[str, float]:
    """Time each loss's forward and backward pass, in turns, on predictions of a fitted model."""
    inputs = torch.nn.functional.pad(data.features, (0, 1), value=1.0)
    guesses = inputs @ torch.linalg.lstsq(inputs, data.truth).solution
    batches = list(zip(*(part.split(tasks.BATCH) for part in (guesses, *data[1:])), strict=True))
    seconds: dict[str, list[float]] = {name: [] for name in losses}
    for _ in range(rounds):
        for name, loss in losses.items():
            for _ in range(2):  # the first epoch outlasts the threads that the last rival left busy
                started = time.perf_counter()
                for guess, truth, best in batches:
                    loss(guess.clone().requires_grad_(), truth, best).backward()
            seconds[name].append((time.perf_counter() - started) / len(batches))
    return {name: median(times) for name, times in seconds.items()}


def timed(name: str, task: Task, data: Examples, config: Config) -> dict[str, Any]:
    ours = {method: settings[len(settings) // 2] for method, settings in tasks.losses(task).items()}
    layers = {
        f"{back_end} {weight}": rivals.through_layer(task, weight, back_end)
        for back_end in config.back_ends
        for weight in (min(config.quadratics), max(config.quadratics))
    }
    spo = {
        f"{way} {count}": rivals.spo_plus(task, way, count) for way in (1, 4) for count in (1, 2)
    }
    perturbed = {"perturbed": rivals.fenchel_young(task, 1.0)}
    seconds = step_seconds(task, ours | layers | spo | perturbed, data, config.rounds)
    row: dict[str, Any] = {"task": name}
    for method, others in zip(ours, (layers, spo, perturbed), strict=True):
        best = min(others, key=seconds.__getitem__)
        row[f"{method}_ms"] = 1e3 * seconds[method]
        row[f"{method}_speedup"] = seconds[best] / seconds[method]
    return row


def regrets(task: Task, data: list[Examples], config: Config) -> dict[str, float]:
    methods = tasks.losses(task) | {
        "cvxpylayers": [
            rivals.through_layer(task, q, config.back_ends[0]) for q in config.quadratics
        ],
        "pyepo_spo_plus": [rivals.spo_plus(task, 4)],
        "pyepo_fenchel_young": [rivals.fenchel_young(task, sigma) for sigma in config.sigmas],
    }
    return {
        name: tasks.held_out_regret(task, each, data, config.epochs)
        for name, each in methods.items()
    }


def main() -> None:
    config, workspace = start(Config)
    steps, trained = [], []
    for build in tasks.TASKS:
        found = []
        for random in map(np.random.default_rng, config.seeds):
            data = tasks.draw(task := build(random), random, config.size)
            found += [regrets(task, data, config)] if config.epochs else []
        if config.rounds:
            steps.append(timed(build.__name__, task, data[0], config))
        if found:
            mean = {name: float(np.mean([each[name] for each in found])) for name in found[0]}
            ratio = min(list(mean.values())[:3]) / min(list(mean.values())[3:])
            trained.append({"task": build.__name__, **mean, "best_over_theirs": ratio})
    if steps:
        means = {name: geometric_mean(row[name] for row in steps) for name in list(steps[0])[1:]}
        workspace.report("steps", [*steps, {"task": "geometric mean", **means}])
    if trained:
        workspace.report("regrets", trained)


if __name__ == "__main__":
    main()
