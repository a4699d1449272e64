"""Builds the batches that a config names."""

from __future__ import annotations

import glob
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from jaxmwu.bench.config import Config, Instances
from jaxmwu.bench.generators import generate
from jaxmwu.io.model import Model, Options
from jaxmwu.io.reading import read_model
from jaxmwu.problems.base import Problem
from jaxmwu.problems.design import NetworkDesign
from jaxmwu.problems.flows import FlowProblem, MaxFlow
from jaxmwu.problems.graph import Graph
from jaxmwu.problems.linear import Mixed
from jaxmwu.problems.matrix import SparseMatrix
from jaxmwu.problems.program import LinearProgram

_PUBLIC_DATA = "docs/experiments.md lists the public sources of the benchmark files"


@dataclass(frozen=True)
class Case:
    """One batch: a file or a generator, with a seed and a size."""

    name: str
    settings: Instances
    path: Path | None
    demands: Path | None
    seed: int
    batch_size: int | None

    def model(self) -> Model:
        random, size = np.random.default_rng(self.seed), self.batch_size
        varied = self.settings.perturb is not None or self.settings.link_failures > 0
        if self.settings.generator is not None:
            model = Model(
                generate(self.settings.generator, () if size is None or varied else (size,), random)
            )
        else:
            assert self.path is not None
            options: dict[str, Any] = self.settings.read.model_dump() | {
                "demands": self.demands and str(self.demands)
            }
            model = read_model(self.path, options.pop("format"), Options(**options))
        problem = _varied(model.problem, self.settings, size, random)
        # A `LinearProgram` is itself the file's LP.
        is_translated = not varied and not isinstance(problem, LinearProgram)
        return replace(model, problem=problem, original=model.original if is_translated else None)


def data_folder(data_dir: str | None, config_path: Path) -> Path:
    """Find the data: by the key `data_dir`, else JAXMWU_DATA, else in the config's folder."""
    if data_dir is None and "JAXMWU_DATA" in os.environ:
        return Path(os.environ["JAXMWU_DATA"])
    return config_path.parent / Path(data_dir or "").expanduser()


def find_files(pattern: str, folder: Path, source: str | None) -> list[Path]:
    found = sorted(folder / name for name in glob.glob(pattern, root_dir=folder, recursive=True))
    if not found:
        raise ValueError(
            f"no file matches {pattern!r} in {folder}. "
            f"{f'The files come from {source}' if source else _PUBLIC_DATA}. "
            "Put them there, or name their folder with JAXMWU_DATA or --set data_dir=FOLDER."
        )
    return found


def list_cases(config: Config, folder: Path) -> list[Case]:
    cases, names = [], set()
    for settings in config.instances:
        demands = None if settings.read.demands is None else folder / settings.read.demands
        paths: list[Any] = (
            [None]
            if settings.files is None
            else find_files(settings.files, folder, settings.source)
        )
        for path in paths:
            if settings.generator is None:
                stem = path.name.split(".")[0]
                name = (
                    stem
                    if settings.name is None
                    else settings.name
                    if len(paths) == 1
                    else f"{settings.name}/{stem}"
                )
            else:
                name = settings.name or settings.generator.topohub or settings.generator.kind
            stem, copy = name, 1
            while name in names:
                name = f"{stem} ({(copy := copy + 1)})"
            names.add(name)
            sizes: list[Any] = settings.batch_size or config.sweep.batch_size or [None]
            cases += [
                Case(name, settings, path, demands, seed, size)
                for size in dict.fromkeys(sizes)
                for seed in dict.fromkeys(config.seeds)
            ]
    return cases


def _varied(
    problem: Problem, settings: Instances, size: int | None, random: np.random.Generator
) -> Any:
    """Repeat a file's members up to the batch size, and perturb each copy."""
    in_file = problem.batch_shape[0] if problem.batch_shape else None
    batch = problem.batch_shape if size is None else (size,)
    fields = problem._fields()
    if in_file and size and size != in_file:
        repeated = np.arange(size) % in_file
        fields = {n: f[repeated] if f.ndim > problem._numeric[n] else f for n, f in fields.items()}
    if settings.perturb is not None:
        name = settings.perturb.field
        if name not in fields:
            raise ValueError(
                f"perturb.field is {name!r}, but this problem has only {', '.join(fields)}."
            )
        shape = (*batch, fields[name].shape[-1])
        fields[name] = fields[name] * random.uniform(
            settings.perturb.low, settings.perturb.high, shape
        )
    if settings.link_failures:
        if not isinstance(problem, FlowProblem):
            raise ValueError("link_failures needs a flow problem.")
        fields["capacity"] = np.where(
            _failed(problem.graph, settings.link_failures, batch, random), 0, fields["capacity"]
        )
    if batch and not problem._with(**fields).batch_shape:
        name = next(name for name in ("c", "cost", "capacity") if name in fields)
        fields[name] = np.broadcast_to(fields[name], (*batch, len(fields[name])))
    return problem._with(**fields)


def _failed(graph: Graph, count: int, batch: Any, random: np.random.Generator) -> np.ndarray:
    """Fail random links. A link is all the edges between two nodes, in either direction."""
    ends = np.sort([graph.tails, graph.heads], axis=0)
    link = np.unique(ends, axis=1, return_inverse=True)[1].reshape(-1)
    return (random.random((*batch, link.max() + 1)).argsort(-1) < count)[..., link]


def builder(problem: Any) -> tuple[Callable[..., Any], dict[str, Any]]:
    """Split a problem into its constructor and plain arrays, so that timings include building."""
    problem_type, arrays = type(problem), problem._fields()
    for name, field in arrays.items():
        if isinstance(field, SparseMatrix):
            arrays[name] = sparse.csr_array((field.data, tuple(field.indices.T)), field.size)
    if not isinstance(problem, FlowProblem | NetworkDesign):
        fixed: dict[str, Any] = (
            {"maximize": problem.maximize} if isinstance(problem, Mixed | LinearProgram) else {}
        )
        return lambda **arrays: problem_type(**arrays, **fixed), arrays
    old, pairs = problem.graph, problem.pairs
    assert pairs is not None
    names = ("source", "sink") if isinstance(problem, MaxFlow) else ("sources", "sinks")
    fixed = dict(zip(names, (pairs.sources, pairs.sinks), strict=True))
    graph = Graph(old.tails, old.heads, old.num_nodes, old.directed, no_transit=old.no_transit)
    return lambda **arrays: problem_type(graph, **arrays, **fixed), arrays
