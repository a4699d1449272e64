"""One LP at a time, beside HiGHS and SciPy: reading it, solving it, and a caller's first `jit`."""

from __future__ import annotations

import gzip
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any
from unittest import mock

import highspy
import jax
import numpy as np
from scipy import optimize

import jaxmwu as mwu
from experiments.common import start
from experiments.processes import worker
from jaxmwu.bench.instances import builder, find_files
from jaxmwu.bench.measure import timed
from jaxmwu.bench.rivals.explicit import written_out
from jaxmwu.bench.rivals.highs import Highs
from jaxmwu.bench.settings import Settings
from jaxmwu.checks.verify import member_of
from jaxmwu.kernels import calling


class Config(Settings):
    """Time every public linear file, and count the members that the kernels hand over."""

    data_dir: str | None = None
    files: list[str]
    eps: float
    seconds: float  # for each setting of HiGHS
    perturbed: int  # further members of each file
    traced_file: str
    traced_members: int
    pace_nodes: int
    pace_edges: int


def by_turns(functions: list[Callable[[], Any]], turns: int) -> list[float]:
    rounds = [[timed(function)[1] for function in functions] for _ in range(turns)]
    return [median(times) for times in zip(*rounds, strict=True)]


def highs_seconds(problem: Any, eps: float, limit: float) -> float:
    """By its fastest setting, each of which may take only as long as the best before it."""
    lp = written_out(problem)
    for solver in ("ipm", "simplex"):
        for presolve in ("off", "choose"):
            for _ in range(3 if limit < 1 else 1):
                highs = Highs(solver, limit, presolve=presolve, ipm_optimality_tolerance=eps)
                limit = min(limit, timed(partial(highs.solve, lp))[1])
    return limit


def handed_over(problem: Any, eps: float) -> int:
    with mock.patch.object(calling, "rest_of", wraps=calling.rest_of) as spy:
        solution = mwu.solve(problem, eps)
    assert np.all(solution.status == 0) and mwu.verify(problem, solution)
    return sum(len(call.args[2]) for call in spy.call_args_list)


def solving(path: Path, config: Config) -> dict[str, Any]:
    whole: Any = mwu.read(path)
    problem: Any = jax.tree.map(lambda leaf: np.asarray(leaf, float), whole)
    if shape := problem.batch_shape:
        problem = member_of(problem, shape, (shape[0] - 1,))
    factors = np.random.default_rng(1).uniform(0.5, 1.5, (config.perturbed, len(problem.c)))
    build, arrays = builder(problem)
    seconds = timed(lambda: mwu.solve(build(**arrays), config.eps))[1]
    return {
        "file": path.name,
        "ms": 1e3 * seconds,
        "highs": highs_seconds(problem, config.eps, config.seconds) / seconds,
        "members": int(np.prod(shape)) + config.perturbed,
        "handed_over": sum(
            handed_over(variant, config.eps)
            for variant in (whole, problem._with(c=problem.c * factors))
        ),
    }


def reading(paths: list[Path], config: Config, folder: Path) -> Iterator[dict[str, Any]]:
    def by_highs(path: Path) -> None:
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(str(path))

    for packed in (path for path in paths if path.name.endswith(".mps.gz")):
        (path := folder / packed.stem).write_bytes(gzip.decompress(packed.read_bytes()))
        ours, theirs = by_turns([partial(mwu.read, path), partial(by_highs, path)], 7)
        yield {
            "file": path.name,
            "MB": path.stat().st_size / 1e6,
            "ms": 1e3 * ours,
            "over_highs": ours / theirs,
        }
    edges = np.random.default_rng(0).integers(config.pace_nodes, size=(config.pace_edges, 2)) + 1
    header = f"p ds {config.pace_nodes} {config.pace_edges}"
    np.savetxt(path := folder / "random.gr", edges, "%d", header=header, comments="")
    (seconds,) = by_turns([partial(mwu.read, path)], 3)
    yield {"file": path.name, "MB": path.stat().st_size / 1e6, "ms": 1e3 * seconds}


def small_calls(traced: Path, config: Config) -> Iterator[dict[str, Any]]:
    small: dict[str, dict[str, Any]] = {
        "packing": {"c": [-3, -5], "A_ub": [[2, 1], [1, 3]], "b_ub": [8, 9]},
        "mixed": {"c": [4, 3], "A_ub": [[-1, -2], [1, 1]], "b_ub": [-5, 4], "bounds": (1, 3)},
    }
    for name, lp in small.items():
        ours, theirs = by_turns(
            [partial(linprog, **lp) for linprog in (mwu.linprog, optimize.linprog)], 500
        )
        yield {"call": f"linprog, {name}", "ms": 1e3 * ours, "scipy": theirs / ours}
    problem: Any = mwu.read(traced)
    factors = np.random.default_rng(1).uniform(0.5, 1.5, (config.traced_members, len(problem.c)))
    for style in ("jit", "jit_vmap", "grad"):
        seconds = []
        for _ in range(3):
            with worker(problem._with(c=problem.c * factors), style) as solve:
                seconds.append(solve(config.eps)["seconds"])
        yield {"call": f"the first {style}", "ms": 1e3 * median(seconds)}


def main() -> None:
    config, workspace = start(Config)
    warnings.simplefilter("ignore", UserWarning)
    _ = mwu.solve, jax.device_put(0)  # the imports and JAX's start are not timed
    paths = [path for pattern in config.files for path in find_files(pattern, workspace.data, None)]
    workspace.report("calls", list(small_calls(workspace.file(config.traced_file), config)))
    with tempfile.TemporaryDirectory() as folder:
        workspace.report("reading", list(reading(paths, config, Path(folder))))
    if paths:
        workspace.report("solving", [solving(path, config) for path in paths])


if __name__ == "__main__":
    main()
