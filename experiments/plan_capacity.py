"""Sharing a budget of capacity among links, to serve many traffic matrices."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from matplotlib.figure import Figure

import jaxmwu as mwu
from experiments.common import start
from jaxmwu.bench.config import Generator
from jaxmwu.bench.generators import gravity, topology
from jaxmwu.bench.settings import Settings


class Config(Settings):
    """Train link capacities through a routing layer, and judge them by the exact flow LP."""

    seed: int
    nodes: int
    train: int
    held_out: int
    batch_size: int
    steps: int
    learning_rate: float
    temperature: float
    paths_per_pair: int
    budget_share: float


def main() -> None:
    config, workspace = start(Config)
    random = np.random.default_rng(config.seed)
    graph = topology(Generator(kind="network", nodes=config.nodes), random)
    sources, sinks, demand = gravity(config.nodes, (config.train + config.held_out,), random)
    # Some nodes are always larger, and any node has its busy days.
    size = random.lognormal(0, 0.7, config.nodes) * random.lognormal(
        0, 0.5, (len(demand), config.nodes)
    )
    demand = demand * size[:, sources] * size[:, sinks]
    train, held_out = np.split(demand / demand.sum(1, keepdims=True), [config.train])

    routing = mwu.PathRouting(graph, sources, sinks, config.paths_per_pair)
    is_shortest = np.r_[True, np.diff(routing.pair) > 0]
    usual_load = routing.load(train.mean(0)[routing.pair] * is_shortest)
    budget = config.budget_share * float(usual_load.sum())
    optimiser = optax.adam(config.learning_rate)

    def unserved(logits: Array, demand: Array) -> Array:
        problem = routing.problem(budget * jax.nn.softmax(logits), demand)
        return 1 - mwu.layer(problem, config.temperature).sum(1).mean()

    @jax.jit
    def step(logits: Any, state: Any, demand: Array) -> tuple[Any, Any, Array]:
        loss, gradient = jax.value_and_grad(unserved)(logits, demand)
        updates, state = optimiser.update(gradient, state)
        return optax.apply_updates(logits, updates), state, loss

    logits = jnp.zeros(graph.num_edges)
    state, losses = optimiser.init(logits), []
    for batch in random.integers(config.train, size=(config.steps, config.batch_size)):
        logits, state, loss = step(logits, state, train[batch])
        losses.append(float(loss))

    shares: dict[str, Any] = {
        "equal": np.ones(graph.num_edges),
        "as the usual load": usual_load,
        "learned": jax.nn.softmax(logits),
    }
    served = {}
    for name, share in shares.items():
        problem = mwu.MulticommodityFlow(
            graph, budget * share / share.sum(), sources, sinks, held_out
        )
        served[name] = 100 * np.asarray(mwu.solve(problem).objective)
    rows = [
        {"plan": n, "mean_served_percent": float(percents.mean()), "worst": float(percents.min())}
        for n, percents in served.items()
    ]
    workspace.report("served", rows)
    figure = Figure(figsize=(9, 4), layout="constrained")
    curve, boxes = figure.subplots(1, 2)
    curve.plot(100 * (1 - np.array(losses)))
    curve.set(xlabel="step", ylabel="% served by the layer", title="Training")
    boxes.boxplot(list(served.values()), tick_labels=list(served))
    boxes.set(ylabel="% served over all paths", title="Held-out traffic")
    figure.savefig(workspace.output / "served.png")


if __name__ == "__main__":
    main()
