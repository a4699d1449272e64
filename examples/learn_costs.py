"""Learning a knapsack's values from features, end to end and in two stages."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from matplotlib.figure import Figure

import jaxmwu as mwu


@dataclass
class Config:
    seeds: int = 5
    items: int = 30
    knapsacks: int = 3
    features: int = 5
    degree: int = 6  # of the values, as a polynomial in the features; the model is linear
    noise: float = 0.25
    train: int = 500
    held_out: int = 500
    batch_size: int = 32
    steps: int = 300
    learning_rate: float = 0.05
    temperature: float = 0.1


class Data(NamedTuple):
    weights: Any
    features: Any
    values: Any

    def problem(self, values: Any) -> mwu.Packing:
        return mwu.Packing(self.weights, self.weights.sum(1) / 4, values, upper=1.0)


def make_data(config: Config, seed: int) -> tuple[Data, Data]:
    random = np.random.default_rng(seed)
    weights = random.uniform(3, 8, (config.knapsacks, config.items))
    features = random.normal(size=(config.train + config.held_out, config.features))
    hidden = features @ random.integers(2, size=(config.features, config.items))
    values = (np.abs(hidden / config.features**0.5 + 3) / 3.5) ** config.degree + 0.1
    values *= random.uniform(1 - config.noise, 1 + config.noise, values.shape)
    features, split = np.c_[features, np.ones(len(features))], config.train
    return Data(weights, features[:split], values[:split]), Data(
        weights, features[split:], values[split:]
    )


def through_layer(temperature: float, model: Array, data: Data) -> Array:
    decision = mwu.layer(data.problem(data.features @ model), temperature)
    return -(decision * data.values).sum(1).mean()


def by_spo_plus(model: Array, data: Data) -> Array:
    return mwu.spo_plus(data.problem(data.values), data.features @ model).mean()


def trainer(loss: Callable[[Array, Data], Array], config: Config) -> Callable[..., Array]:
    optimiser = optax.adam(optax.cosine_decay_schedule(config.learning_rate, config.steps))

    @jax.jit
    def train(model: Array, data: Data, batches: Array) -> Array:
        def step(carry: Any, batch: Array) -> tuple[Any, None]:
            model, state = carry
            gradient = jax.grad(loss)(
                model, Data(data.weights, data.features[batch], data.values[batch])
            )
            updates, state = optimiser.update(gradient, state)
            return (optax.apply_updates(model, updates), state), None

        return jax.lax.scan(step, (model, optimiser.init(model)), batches)[0][0]

    return train


def relative_regret(model: Any, data: Data) -> float:
    problem = data.problem(data.values)
    best = mwu.solve(problem, eps=1e-4)
    lost = mwu.regret(problem, data.features @ np.asarray(model), optimum=best.x, eps=1e-4)
    return float(lost.sum() / best.objective.sum())


def main() -> None:
    config = Config()
    losses: dict[str, Any] = {
        "layer": partial(through_layer, config.temperature),
        "spo_plus": by_spo_plus,
    }
    trainers, rows = {name: trainer(loss, config) for name, loss in losses.items()}, []
    for seed in range(config.seeds):
        train, held_out = make_data(config, seed)
        models = {"least_squares": np.linalg.lstsq(train.features, train.values, rcond=None)[0]}
        batches = np.random.default_rng(seed).integers(
            config.train, size=(config.steps, config.batch_size)
        )
        models |= {
            name: fit(jnp.asarray(models["least_squares"]), train, batches)
            for name, fit in trainers.items()
        }
        rows.append(
            {name: 100 * relative_regret(model, held_out) for name, model in models.items()}
        )
    for name in rows[0]:
        print(f"{name}: held-out regret {np.mean([row[name] for row in rows]):.2f}%")
    figure = Figure(figsize=(5, 4), layout="constrained")
    axes = figure.add_subplot(
        ylabel="held-out regret, % of the optimum", title="One line for each seed"
    )
    for row in rows:
        axes.plot(list(row), list(row.values()), "o-")
    axes.set_ylim(bottom=0)
    figure.savefig("regret.png")


if __name__ == "__main__":
    main()
