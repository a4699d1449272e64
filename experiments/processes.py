"""Handing a problem to a new process that has no compile cache."""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxmwu.bench.instances import builder

ROOT = Path(__file__).parent.parent


@contextmanager
def worker(problem: Any, style: str, tree: Path = ROOT) -> Iterator[Callable[[float], Any]]:
    """A function from eps to the figures of one solve, by the copy of jaxmwu in `tree`."""
    arguments, graph = builder(problem)[1], getattr(problem, "graph", None)
    if graph is not None:
        arguments |= {"sources": problem.pairs.sources, "sinks": problem.pairs.sinks}
        graph = graph.tails, graph.heads, graph.num_nodes, graph.directed
    environment = os.environ | {"PYTHONPATH": str(tree), "JAX_ENABLE_COMPILATION_CACHE": "false"}
    command = [sys.executable, str(ROOT / "experiments/worker.py")]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment) as child:
        requests, answers = child.stdin, child.stdout
        assert requests is not None and answers is not None

        def ask(eps: float) -> Any:
            pickle.dump(eps, requests)
            requests.flush()
            return pickle.load(answers)

        pickle.dump((type(problem).__name__, graph, arguments, style), requests)
        yield ask
        pickle.dump(None, requests)
