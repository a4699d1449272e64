"""Learn the costs of a 5 x 5 grid's edges with SPO+ in PyTorch, beside a two-stage baseline.

The true costs are a polynomial of the features, and both models are linear.
"""

import argparse

import networkx as nx
import numpy as np
import torch

import jaxmwu.torch as mwu
from jaxmwu import Graph

FEATURES = 5
edges = np.array(nx.convert_node_labels_to_integers(nx.grid_2d_graph(5, 5)).edges)
GRID = Graph(edges[:, 0], edges[:, 1], 25)  # edges lead right and down


def corner_to_corner(cost: torch.Tensor) -> mwu.MinCostFlow:
    return mwu.MinCostFlow(GRID, np.inf, 0, 24, 1.0, cost)


def regrets(seed: int, degree: int, steps: int, size: int) -> list[float]:
    """On held-out data, as shares of the optimum: of least squares, and of SPO+ from there."""
    torch.manual_seed(seed)
    features, effects = torch.randn(2, size, FEATURES), torch.rand(FEATURES, len(edges)).round()
    costs = ((features @ effects / FEATURES**0.5 + 3) ** degree + 1) / 3.5**degree
    costs *= torch.rand_like(costs) / 2 + 0.75
    training, held_out = map(corner_to_corner, costs)
    inputs = torch.cat([features, torch.ones(2, size, 1)], -1)
    weights = torch.linalg.lstsq(inputs[0], costs[0]).solution.contiguous().requires_grad_()

    @torch.no_grad()
    def regret() -> float:
        return float(mwu.regret(held_out, inputs[1] @ weights).sum() / mwu.value(held_out).sum())

    two_stage, best_paths = regret(), mwu.solve(training, jit=True).load
    optimiser = torch.optim.Adam([weights], 0.02)
    for _ in range(steps):
        optimiser.zero_grad()
        mwu.spo_plus(training, inputs[0] @ weights, optimum=best_paths).mean().backward()
        optimiser.step()
    return [two_stage, regret()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("seeds", 3), ("steps", 100), ("size", 256)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    for degree in (1, 4, 6):
        runs = [regrets(seed, degree, options.steps, options.size) for seed in range(options.seeds)]
        print(
            "degree {}: regret of two-stage {:.2%}, of SPO+ {:.2%}".format(
                degree, *np.mean(runs, 0)
            )
        )
