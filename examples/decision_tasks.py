"""Five standard tasks of decision-focused learning, trained in PyTorch in three ways.

A linear model predicts each LP's objective from features, of which the truth is a polynomial. It is
trained through `layer`, by `spo_plus` and by `fenchel_young`, and judged by its held-out regret.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import torch

import jaxmwu.torch as mwu
from jaxmwu import Graph

FEATURES, DEGREE, BATCH = 5, 6, 32
RATES = 0.01, 0.03  # of Adam
Loss = Callable[[torch.Tensor, torch.Tensor, torch.Tensor], torch.Tensor]  # predicted, true, best


class Task(NamedTuple):
    """An LP whose objective is made of `size` predicted numbers."""

    size: int
    pose: Callable[[torch.Tensor], Any]  # the problem for an objective
    objective: Callable[[torch.Tensor], torch.Tensor] = lambda predicted: predicted
    maximize: bool = True


def shortest_path(random: np.random.Generator) -> Task:
    """Cross a 5 x 5 grid from corner to corner, going right or down."""
    edges = np.array(nx.convert_node_labels_to_integers(nx.grid_2d_graph(5, 5)).edges)
    grid = Graph(edges[:, 0], edges[:, 1], 25)
    return Task(40, lambda cost: mwu.MinCostFlow(grid, 1.0, 0, 24, 1.0, cost), maximize=False)


def knapsack(random: np.random.Generator) -> Task:
    """Pack shares of 32 items within three capacities."""
    weights = np.float32(random.uniform(3, 8, (3, 32)))
    return Task(32, lambda value: mwu.LinearProgram(weights, -np.inf, 30, value, 0, 1, True))


def matching(random: np.random.Generator) -> Task:
    """Assign 10 workers to 10 jobs."""
    once = np.float32(np.r_[np.kron(np.eye(10), np.ones(10)), np.kron(np.ones(10), np.eye(10))])
    return Task(100, lambda score: mwu.LinearProgram(once, 1, 1, score, maximize=True))


def battery(random: np.random.Generator) -> Task:
    """Buy and sell at 24 hourly prices. The variables are charge, discharge and the level."""
    hour = np.eye(24, dtype=np.float32)
    balance = np.c_[-0.95 * hour, hour / 0.95, hour - np.eye(24, k=-1, dtype=np.float32)]
    start, upper = 2 * hour[0], np.float32(np.repeat([1, 1, 4], 24))
    return Task(
        24,
        lambda profit: mwu.LinearProgram(balance, start, start, profit, 0, upper, True),
        lambda price: torch.cat([-price, price, torch.zeros_like(price)], -1),
    )


def portfolio(random: np.random.Generator) -> Task:
    """Invest in 20 assets, with a limit on the mean of the worst tenth of 50 scenarios' losses.

    The variables are the weights, the value at risk, and each scenario's loss beyond it.
    """
    losses = random.normal(size=(50, 3)) @ random.normal(size=(3, 20)) + random.normal(
        size=(50, 20)
    )
    limit = 2 * np.sort(losses.mean(1))[-5:].mean()
    rows = np.block([
        [losses, -np.ones((50, 1)), -np.eye(50)],
        [np.zeros(20), 1, np.full(50, 1 / 5)],
        [np.ones(20), 0, np.zeros(50)],
    ])  # fmt: skip
    low, high = np.r_[[-np.inf] * 51, 1], np.r_[np.zeros(50), limit, 1]
    rows, low, high, lower = map(np.float32, (rows, low, high, np.r_[[0] * 20, -np.inf, [0] * 50]))
    return Task(
        20,
        lambda returns: mwu.LinearProgram(rows, low, high, returns, lower, maximize=True),
        lambda returns: torch.nn.functional.pad(returns, (0, 51)),
    )


TASKS = shortest_path, knapsack, matching, battery, portfolio


class Examples(NamedTuple):
    """Features, with the true objective of each and its best decision."""

    features: torch.Tensor
    truth: torch.Tensor
    best: torch.Tensor


def decide(task: Task, objective: torch.Tensor) -> torch.Tensor:
    solution = mwu.solve(task.pose(objective), 1e-4)
    return solution.details.get("load", solution.x)


def draw(task: Task, random: np.random.Generator, size: int) -> list[Examples]:
    """Draw examples to train on, to choose settings by, and to test on."""
    effects, found = random.integers(2, size=(FEATURES, task.size)), []
    for count in (size, size, 4 * size):
        features = random.normal(size=(count, FEATURES))
        mean = ((features @ effects / FEATURES**0.5 + 3) ** DEGREE + 1) / 3.5**DEGREE
        truth = task.objective(torch.tensor(mean * random.uniform(0.5, 1.5, mean.shape)).float())
        found.append(Examples(torch.tensor(features).float(), truth, decide(task, truth)))
    return found


@torch.no_grad()
def regret(task: Task, model: torch.nn.Module, examples: Examples) -> float:
    """Compute the objective that is lost, as a share of the optimum."""
    chosen = decide(task, task.objective(model(examples.features)))
    optimum, reached = ((examples.truth * x).sum(1) for x in (examples.best, chosen))
    return float((optimum - reached).abs().sum() / optimum.abs().sum())


def train(task: Task, loss: Loss, data: list[Examples], rate: float, epochs: int) -> list[float]:
    """Give the regrets on the second and the third examples, at the best epoch for the second."""
    torch.manual_seed(0)
    model, (features, truth, best) = torch.nn.Linear(FEATURES, task.size), data[0]
    optimiser, kept = torch.optim.Adam(model.parameters(), rate), [np.inf, np.inf]
    for _ in range(epochs):
        for batch in torch.randperm(len(features)).split(BATCH):
            optimiser.zero_grad()
            loss(task.objective(model(features[batch])), truth[batch], best[batch]).backward()
            optimiser.step()
        if (score := regret(task, model, data[1])) < kept[0]:
            kept = [score, regret(task, model, data[2])]
    return kept


def losses(task: Task) -> dict[str, list[Loss]]:
    """List each method's loss, for each of its settings."""
    sign = -1 if task.maximize else 1

    def through_layer(temperature: float) -> Loss:
        return lambda guess, truth, _: (
            sign * (mwu.layer(task.pose(guess), temperature) * truth).sum(1).mean()
        )

    def perturbed(sigma: float) -> Loss:
        return lambda guess, truth, best: mwu.fenchel_young(
            task.pose(truth), guess, sigma=sigma, optimum=best
        ).mean()

    return {
        "layer": [through_layer(temperature) for temperature in (0.03, 0.1, 0.3)],
        "spo_plus": [
            lambda guess, truth, best: mwu.spo_plus(task.pose(truth), guess, optimum=best).mean()
        ],
        "fenchel_young": [perturbed(sigma) for sigma in (0.3, 1.0)],
    }


def held_out_regret(task: Task, settings: list[Loss], data: list[Examples], epochs: int) -> float:
    """Train with every setting and rate, and test the one that does best on the second examples."""
    return min(train(task, loss, data, rate, epochs) for loss in settings for rate in RATES)[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("seeds", 3), ("epochs", 20), ("size", 256)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    for build in TASKS:
        regrets: dict[str, list[float]] = {}
        for random in map(np.random.default_rng, range(options.seeds)):
            task = build(random)
            data = draw(task, random, options.size)
            squares = {"least squares": [lambda guess, truth, _: (guess - truth).square().mean()]}
            for method, settings in (squares | losses(task)).items():
                found = held_out_regret(task, settings, data, options.epochs)
                regrets.setdefault(method, []).append(found)
        shown = (f"{method} {np.mean(each):.2%}" for method, each in regrets.items())
        print(f"{build.__name__}: regret of {', '.join(shown)}", flush=True)


if __name__ == "__main__":
    main()
