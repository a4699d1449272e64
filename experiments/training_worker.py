"""Training steps through `layer` in a process of its own, like `worker.py` and by public names."""

from __future__ import annotations

import os
import pickle
import sys
import time
from importlib.machinery import PathFinder
from typing import Any

import jax
import numpy as np
import torch


def main() -> None:
    if "PYTHONPATH" in os.environ:
        sys.meta_path.insert(0, PathFinder)
    import jaxmwu
    import jaxmwu.torch as mwu

    events: list[str] = []

    def note(event: str, duration_secs: float, **_: Any) -> None:
        events.append(event)

    jax.monitoring.register_event_duration_secs_listener(note)
    path, temperature = pickle.load(sys.stdin.buffer)
    problem: Any = jaxmwu.read(path)
    places, values = torch.tensor(problem.A.indices.T), torch.tensor(problem.A.data).float()
    A = torch.sparse_coo_tensor(places, values, problem.A.size, check_invariants=True)
    random = np.random.default_rng(0)

    @jax.jit
    @jax.grad
    def in_jax(c: Any) -> Any:
        return (jaxmwu.layer(jaxmwu.Covering(problem.A, 1.0, c), temperature) ** 2).sum()

    while (request := pickle.load(sys.stdin.buffer)) is not None:
        style, members = request
        events.clear()
        costs = (problem.c * random.uniform(0.5, 1.5, (members, len(problem.c)))).astype(np.float32)
        c, started = torch.tensor(costs, requires_grad=True), time.perf_counter()
        if style == "jax":
            in_jax(costs).block_until_ready()
        else:
            with torch.set_grad_enabled(style == "train"):
                loss = mwu.layer(mwu.Covering(A, 1.0, c), temperature).square().sum()
                loss.backward() if style == "train" else loss.item()
        seconds = time.perf_counter() - started
        compilations = sum(event.endswith("backend_compile_duration") for event in events)
        pickle.dump((seconds, compilations), sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    main()
