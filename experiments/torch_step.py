"""A training step through `layer` in PyTorch, beside the same step in JAX."""

from __future__ import annotations

from functools import partial
from statistics import median
from typing import Any

import jax
import numpy as np
import optax
import torch

import jaxmwu as mwu
import jaxmwu.torch
from experiments.common import start
from jaxmwu.bench.measure import timed
from jaxmwu.bench.settings import Settings


class Config(Settings):
    """Time Adam on a batch's costs, by turns, with JAX's whole step under `jit`."""

    data_dir: str | None = None
    file: str
    members: int
    temperature: float
    steps: int


def main() -> None:
    config, workspace = start(Config)
    problem: Any = mwu.read(workspace.file(config.file))
    factors = np.random.default_rng(0).uniform(0.5, 1.5, (config.members, len(problem.c)))
    costs, adam = (problem.c * factors).astype(np.float32), optax.adam(1e-2)

    @jax.jit
    def jax_step(c: Any, state: Any) -> Any:
        slope = jax.grad(
            lambda c: (mwu.layer(mwu.Covering(problem.A, 1.0, c), config.temperature) ** 2).sum()
        )(c)
        updates, state = adam.update(slope, state)
        return optax.apply_updates(c, updates), state

    c, A = (
        torch.tensor(costs, requires_grad=True),
        torch.from_dlpack(problem.A.todense()).to_sparse(),
    )
    optimiser = torch.optim.Adam([c], 1e-2)

    def torch_step() -> None:
        optimiser.zero_grad()
        jaxmwu.torch.layer(
            jaxmwu.torch.Covering(A, 1.0, c), config.temperature
        ).square().sum().backward()
        optimiser.step()

    carry, seconds = (costs, adam.init(costs)), []
    for _ in range(config.steps + 2):
        carry, taken = timed(partial(jax_step, *carry))
        seconds.append((taken, timed(torch_step)[1]))
    in_jax, in_torch = map(median, zip(*seconds[2:], strict=True))
    workspace.report(
        "step", [{"jax_seconds": in_jax, "torch_seconds": in_torch, "ratio": in_torch / in_jax}]
    )


if __name__ == "__main__":
    main()
