"""Builds the batches that a config names."""

from __future__ import annotations

import glob
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from jaxmwu.bench.config import Config, Instances
from jaxmwu.bench.generators import generate
from jaxmwu.bench.perturbing import varied
from jaxmwu.bench.study import Study
from jaxmwu.bench.user_function import file_of, model_from
from jaxmwu.io.model import Model, Options
from jaxmwu.io.reading import read_model
from jaxmwu.io.text import FileError
from jaxmwu.problems.design import NetworkDesign
from jaxmwu.problems.flows import FlowProblem, MaxFlow
from jaxmwu.problems.graph import Graph
from jaxmwu.problems.linear import Mixed
from jaxmwu.problems.matrix import SparseMatrix
from jaxmwu.problems.named import NamedLP
from jaxmwu.problems.program import LinearProgram

_PUBLIC_DATA = "docs/experiments.md lists the public sources of the benchmark files"
# A study is solved in parts of this many members, which bounds its memory and what a kill loses.
PART_SIZE = 256


@dataclass(frozen=True)
class Case:
    """One batch: a file or a generator, with a seed and a size."""

    name: str
    settings: Instances
    path: Path | None  # of the problem's file, or of the user's function
    demands: Path | None
    seed: int
    batch_size: int | None
    tables: Mapping[str, Path]

    @property
    def inputs(self) -> list[Path]:
        return [path for path in (self.path, self.demands, *self.tables.values()) if path]

    @property
    def runs_code(self) -> bool:
        return self.settings.generator is not None and self.path is not None

    @cached_property
    def study(self) -> Study | None:
        return Study(self._drawn(), self.settings, self.tables) if self.settings.is_study else None

    def parts(self) -> int:
        return 1 if self.study is None else math.ceil(len(self.study) / PART_SIZE)

    def members(self, part: int) -> range:
        """Give the members of a part of its study."""
        return range(len(self.study or ()))[part * PART_SIZE :][:PART_SIZE]

    def model(self, part: int = 0) -> Model:
        model = self._drawn() if self.study is None else self.study.part(self.members(part))
        if not isinstance(model.problem, LinearProgram) or not model.offset:
            return model
        # As a fixed last variable, the constant counts in the gap.
        whole = NamedLP(model.problem, (), (), model.offset).with_constant()
        return replace(model, problem=whole, offset=0.0) if self._is_as_written else model

    @property
    def _is_as_written(self) -> bool:
        """Whether a file's LP keeps its own rows, since it varies in their terms."""
        perturb = self.settings.perturb
        return bool(self.tables) or (perturb is not None and perturb.field == "rhs")

    def _drawn(self) -> Model:
        random, settings = np.random.default_rng(self.seed), self.settings
        is_varied = settings.perturb is not None or settings.link_failures not in (0, "each")
        if settings.generator is None:
            model = self._read()
        elif self.path is not None:
            function, arguments = str(settings.generator.function), settings.generator.arguments
            model = model_from(self.path, function, self.seed, self.batch_size, arguments)
        else:
            batch = () if self.batch_size is None or is_varied else (self.batch_size,)
            model = Model(generate(settings.generator, batch, random))
        # A `LinearProgram` is itself the file's LP.
        if is_varied or settings.is_study or isinstance(model.problem, LinearProgram):
            model = replace(model, original=None)
        return varied(model, settings, self.batch_size, random)

    def _read(self) -> Model:
        assert self.path is not None
        options: dict[str, Any] = self.settings.read.model_dump()
        options["demands"], format = self.demands and str(self.demands), options.pop("format")
        model = read_model(
            self.path, format, Options(**options), ["decimal"] if self.tables else []
        )
        if (lp := model.original) is None:
            return model
        has_flow_fields = {"capacity", "cost", "demand"} & set(self.tables)
        names_links = self.settings.link_failures or has_flow_fields
        if not (isinstance(model.problem, FlowProblem) and names_links):
            written = Model(lp.problem, list(lp.variables), offset=lp.constant, rows=lp.rows)
            notes = () if isinstance(model.problem, FlowProblem) else model.notes
            return replace(written, notes=notes) if self._is_as_written else model
        if self.settings.is_study and not (model.shift is None and model.reversed is None):
            cause = "a file with lower bounds or negative cycles varies by c, lower, upper or rhs."
            raise FileError(self.path, None, cause)
        return model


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


def list_cases(config: Config, folder: Path, code_folder: Path = Path()) -> list[Case]:
    cases, names = [], set()
    for settings in config.instances:
        demands = None if settings.read.demands is None else folder / settings.read.demands
        tables = {field.lower(): folder / name for field, name in settings.scenarios.items()}
        sizes: list[Any] = settings.batch_size or config.sweep.batch_size or [None]
        if settings.is_study and settings.files is not None and settings.perturb is None:
            sizes = [None]  # the copies would all be the same
        for stem, path in _sources(settings, folder, code_folder):
            name, copy = stem, 1
            while name in names:
                name = f"{stem} ({(copy := copy + 1)})"
            names.add(name)
            cases += [
                Case(name, settings, path, demands, seed, size, tables)
                for size in dict.fromkeys(sizes)
                for seed in dict.fromkeys(config.seeds)
            ]
    return cases


def _sources(settings: Instances, folder: Path, code_folder: Path) -> list[tuple[str, Path | None]]:
    """List the name and the file of each of its problems."""
    if (generator := settings.generator) is not None:
        if generator.function is None:
            return [(settings.name or generator.topohub or str(generator.kind), None)]
        name = settings.name or generator.function.rpartition(":")[2]
        return [(name, file_of(generator.function, code_folder))]
    paths = find_files(str(settings.files), folder, settings.source)
    if settings.name is not None and len(paths) == 1:
        return [(settings.name, paths[0])]
    prefix = "" if settings.name is None else f"{settings.name}/"
    return [(prefix + path.name.split(".")[0], path) for path in paths]


def builder(problem: Any) -> tuple[Callable[..., Any], dict[str, Any]]:
    """Split a problem into its constructor and plain arrays, so that timings include building."""
    problem_type, arrays = type(problem), problem._fields()
    for name, field in arrays.items():
        if isinstance(field, SparseMatrix) and field.ndim == 2 and field.pattern is not None:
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
