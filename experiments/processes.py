"""Handing a problem to a new process that has no compile cache."""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from jaxmwu.bench.instances import builder
from jaxmwu.problems.flows import MaxFlow
from jaxmwu.problems.linear import Mixed
from jaxmwu.problems.program import LinearProgram

ROOT = Path(__file__).parent.parent


def worker(problem: Any, style: str) -> AbstractContextManager[Callable[[float], Any]]:
    """A function from eps to the figures of one solve."""
    arguments, graph = builder(problem)[1], getattr(problem, "graph", None)
    if graph is not None:
        names = ("source", "sink") if isinstance(problem, MaxFlow) else ("sources", "sinks")
        arguments |= zip(names, (problem.pairs.sources, problem.pairs.sinks), strict=True)
        graph = graph.tails, graph.heads, graph.num_nodes, graph.directed
    arguments |= (
        {"maximize": problem.maximize} if isinstance(problem, Mixed | LinearProgram) else {}
    )
    return process((type(problem).__name__, graph, arguments, style))


@contextmanager
def process(task: object) -> Iterator[Callable[[Any], Any]]:
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    command = [sys.executable, str(ROOT / "experiments/worker.py")]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment) as child:
        requests, answers = child.stdin, child.stdout
        assert requests is not None and answers is not None

        def ask(request: object) -> Any:
            pickle.dump(request, requests)
            requests.flush()
            return pickle.load(answers)

        pickle.dump(task, requests)
        yield ask
        pickle.dump(None, requests)
