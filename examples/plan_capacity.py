"""Sharing a budget of capacity among links, to serve many traffic matrices."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import optax
from jax import Array
from matplotlib.figure import Figure

import jaxmwu as mwu


@dataclass
class Config:
    seed: int = 0
    nodes: int = 14
    train: int = 256
    held_out: int = 64
    batch_size: int = 16
    steps: int = 150
    learning_rate: float = 0.05
    temperature: float = 0.1
    paths_per_pair: int = 4
    budget_share: float = 0.8  # of the capacity that the mean traffic needs on shortest paths


def main() -> None:
    config = Config()
    random = np.random.default_rng(config.seed)
    network = nx.connected_watts_strogatz_graph(config.nodes, 4, 0.3, seed=config.seed)
    graph = mwu.Graph.from_networkx(network.to_directed())
    sources, sinks = np.nonzero(1 - np.eye(config.nodes))
    days = config.train + config.held_out
    # Some nodes are always larger, and any node has its busy days.
    size = random.lognormal(0, 0.7, config.nodes) * random.lognormal(0, 0.5, (days, config.nodes))
    demand = size[:, sources] * size[:, sinks]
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
    for name, percents in served.items():
        print(f"{name}: {percents.mean():.0f}% served on average, {percents.min():.0f}% at worst")
    figure = Figure(figsize=(9, 4), layout="constrained")
    curve, boxes = figure.subplots(1, 2)
    curve.plot(100 * (1 - np.array(losses)))
    curve.set(xlabel="step", ylabel="% served by the layer", title="Training")
    boxes.boxplot(list(served.values()), tick_labels=list(served))
    boxes.set(ylabel="% served over all paths", title="Held-out traffic")
    figure.savefig("served.png")


if __name__ == "__main__":
    main()
