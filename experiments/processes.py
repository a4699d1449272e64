"""Handing a problem to a new process that has no compile cache."""

from __future__ import annotations

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from jaxmwu.bench.instances import builder
from jaxmwu.problems.flows import MaxFlow
from jaxmwu.problems.linear import Mixed
from jaxmwu.problems.program import LinearProgram

ROOT = Path(__file__).parent.parent


@contextmanager
def tree_of(commit: str) -> Iterator[Path]:
    """A folder with the package as it was. It has no kernels, which would need a build."""
    archive = subprocess.check_output(["git", "archive", commit, "jaxmwu"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


def worker(
    problem: Any, style: str, tree: Path | None = None
) -> AbstractContextManager[Callable[[float], Any]]:
    """A function from eps to the figures of one solve."""
    arguments, graph = builder(problem)[1], getattr(problem, "graph", None)
    if graph is not None:
        names = ("source", "sink") if isinstance(problem, MaxFlow) else ("sources", "sinks")
        arguments |= zip(names, (problem.pairs.sources, problem.pairs.sinks), strict=True)
        graph = graph.tails, graph.heads, graph.num_nodes, graph.directed
    arguments |= (
        {"maximize": problem.maximize} if isinstance(problem, Mixed | LinearProgram) else {}
    )
    return process("worker.py", (type(problem).__name__, graph, arguments, style), tree)


@contextmanager
def process(script: str, task: object, tree: Path | None = None) -> Iterator[Callable[[Any], Any]]:
    """A script that answers requests, by the copy of jaxmwu in `tree` or else the installed one."""
    environment = {name: text for name, text in os.environ.items() if name != "PYTHONPATH"}
    environment |= {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    environment |= {} if tree is None else {"PYTHONPATH": str(tree)}
    command = [sys.executable, str(ROOT / "experiments" / script)]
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
