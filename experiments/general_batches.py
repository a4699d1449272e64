"""Batches of general LPs beside HiGHS at its best, with every answer verified."""

from __future__ import annotations

import runpy
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product
from statistics import geometric_mean
from typing import Any

import jax
import numpy as np

import jaxmwu as mwu
from experiments.common import Workspace, start
from experiments.dense_rivals import by_daqp, by_moreau, by_qpax
from jaxmwu.bench.instances import find_files
from jaxmwu.bench.measure import timed
from jaxmwu.bench.rivals.explicit import ExplicitLP, written_out
from jaxmwu.bench.rivals.highs import Highs
from jaxmwu.bench.rivals.timing import on_threads, sharing_matrices
from jaxmwu.bench.settings import Settings
from jaxmwu.checks.verify import member_of
from jaxmwu.io.reading import Options, read_model
from jaxmwu.linalg.host import cores
from jaxmwu.problems.matrix import host_matrix

Arguments = tuple[Any, ...]  # of a `LinearProgram`


class Config(Settings):
    """Time the default method and the interior point alone. Ratios above 1 are in their favour."""

    data_dir: str | None = None
    parts: list[str]  # the names of the functions to run
    seed: int
    files: str
    most_rows_for_jax: int
    smallest: int  # files that get a batch of costs
    costs: int
    jobs: str  # a Python file whose JOBS maps names to functions that give a problem's arguments
    priced: list[str]  # the jobs whose duals are compared
    dense: list[list[int]]  # rows and columns
    dense_members: int


def best_of(function: Any) -> tuple[Any, float]:
    """Up to five calls, within about a second."""
    result, least = timed(function)
    for _ in range(min(4, int(1 / least))):
        least = min(least, timed(function)[1])
    return result, least


def solved(arguments: Arguments, eps: float, method: str) -> tuple[Any, float]:
    """Building the problem is timed too."""

    def solve() -> Any:
        problem = mwu.LinearProgram(*arguments)
        return problem, jax.device_get(mwu.solve(problem, eps, method))

    (problem, solution), seconds = best_of(solve)
    assert (report := mwu.verify(problem, solution)), report
    return solution, seconds


class KeepingBasis(Highs):
    """Also starts from the last basis when the matrix is new."""

    def load(self, lp: ExplicitLP) -> None:
        is_new = self.loaded is not None and self.loaded.matrix is not lp.matrix
        basis = self.highs.getBasis() if is_new else None
        super().load(lp)
        if basis is not None and basis.valid:
            self.highs.setBasis(basis)


def highs_seconds(arguments: Arguments) -> float:
    """The whole batch on all cores, by its fastest setting. Writing the LPs out is not timed."""
    problem = jax.tree.map(np.asarray, mwu.LinearProgram(*arguments))
    shape = problem.batch_shape
    lps = sharing_matrices([member_of(problem, shape, index) for index in np.ndindex(shape)])
    solvers = [Highs] if lps[0].matrix is lps[-1].matrix else [Highs, KeepingBasis]
    settings = [
        partial(solver, "simplex", 60, simplex_strategy=strategy, presolve=presolve)
        for solver, strategy, presolve in product(solvers, (0, 1), ("choose", "off"))
    ]
    least = 5.0
    for make in [*settings, *settings, partial(Highs, "ipm", 60)]:
        record = on_threads(make, lps, cores(), least, warm=False)
        least = min(least, len(lps) * record["seconds_each"])
    return least


def compared(name: str, arguments: Arguments, eps: float) -> dict[str, Any]:
    default, seconds = solved(arguments, eps, "auto")
    interior, alone = solved(arguments, eps, "interior_point")
    highs = highs_seconds(arguments)
    return {
        "work": name,
        "ms": 1e3 * seconds,
        "default": highs / seconds,
        "by_simplex": default.by_simplex.mean(),
        "open": int((default.status == mwu.Status.STEP_LIMIT).sum()),
        "interior": highs / alone,
        "interior_open": int((interior.status == mwu.Status.STEP_LIMIT).sum()),
    }


def read_files(config: Config, workspace: Workspace) -> list[tuple[str, Arguments]]:
    """From the fewest entries to the most."""
    found = []
    for path in find_files(config.files, workspace.data, None):
        lp: Any = read_model(path, None, Options()).original
        lp = lp.problem
        arguments = host_matrix(lp.A), lp.row_lower, lp.row_upper, lp.c, lp.lower, lp.upper
        found.append((path.name.split(".")[0], arguments))
    return sorted(found, key=lambda named: named[1][0].nnz)


def files(config: Config, workspace: Workspace) -> Iterator[dict[str, Any]]:
    for name, arguments in read_files(config, workspace):
        row: dict[str, Any] = {"work": name}
        ways: dict[str, Any] = {"default": ("auto", "auto"), "kernel": ("interior_point", "auto")}
        if arguments[0].shape[0] <= config.most_rows_for_jax:
            ways["jax"] = "interior_point", True
        for way, (method, jit) in ways.items():
            problem = mwu.LinearProgram(*arguments)
            solution = jax.device_get(mwu.solve(problem, 1e-7, method, jit=jit))
            assert (report := mwu.verify(problem, solution)), report
            row[way] = int(solution.solved)
            if way == "default":
                row |= {"by_simplex": int(solution.by_simplex)}
                row |= {"finite_bound": int(np.isfinite(solution.bound))}
        yield row


def costs(config: Config, workspace: Workspace) -> Iterator[dict[str, Any]]:
    random = np.random.default_rng(config.seed)
    for name, (A, low, high, c, *bounds) in read_files(config, workspace)[: config.smallest]:
        factors = random.uniform(0.5, 1.5, (config.costs, len(c)))
        yield compared(name, (A, low, high, c * factors, *bounds), 1e-6)


def jobs(config: Config, workspace: Workspace) -> Iterator[dict[str, Any]]:
    for name, job in runpy.run_path(str(workspace.file(config.jobs)))["JOBS"].items():
        yield compared(name, job(), 1e-6)


def duals(config: Config, workspace: Workspace) -> Iterator[dict[str, Any]]:
    """They are unique where HiGHS's vertex is not degenerate. Errors are relative, or below 1."""
    for name, method in product(config.priced, ("auto", "interior_point")):
        problem: Any = mwu.LinearProgram(
            *runpy.run_path(str(workspace.file(config.jobs)))["JOBS"][name]()
        )
        y, shape, errors = np.asarray(mwu.solve(problem, 1e-6, method).y), problem.batch_shape, []
        for index in np.ndindex(shape):
            highs, lp = Highs("simplex", 60), written_out(member_of(problem, shape, index))
            highs.solve(lp)
            vertex = highs.highs.getSolution()
            values, right = np.r_[vertex.col_value, vertex.row_value], np.array(vertex.row_dual)
            slack = np.minimum(values - np.r_[lp.lower, lp.low], np.r_[lp.upper, lp.high] - values)
            if (slack > 1e-7).sum() == len(right):
                errors.append((np.abs(y[index] - right) / np.maximum(np.abs(right), 1)).max())
        yield {"work": f"{name}, {method}", "unique": len(errors), "worst": f"{max(errors):.0e}"}


def _dense_batches(config: Config) -> Iterator[tuple[str, Arguments]]:
    """Gaussian rows around a point inside the unit box, with a matrix for each member."""
    random, count = np.random.default_rng(config.seed), config.dense_members
    for rows, cols in config.dense:
        A, c = random.normal(size=(count, rows, cols)), random.normal(size=(count, cols))
        b = (A @ random.random((count, cols, 1)))[..., 0] + random.random((count, rows))
        yield f"{rows} x {cols}", (A, -np.inf, b, c, 0.0, 1.0)


def _beside(prepare: Any, arguments: Arguments, solution: Any) -> float:
    """A rival's seconds once it is warm. Its answers must be right."""
    A, _, b, c, *_ = arguments
    (solve := prepare(A, b, c))()
    x, seconds = best_of(solve)
    np.testing.assert_allclose((c * x).sum(1), solution.objective, 1e-6, 1e-6)
    return seconds


def dense(config: Config, workspace: Workspace) -> Iterator[dict[str, Any]]:
    for name, arguments in _dense_batches(config):
        row, (solution, seconds) = compared(name, arguments, 1e-8), solved(arguments, 1e-8, "auto")
        rivals = {"daqp": by_daqp, "moreau": by_moreau}.items()
        yield row | {rival: _beside(by, arguments, solution) / seconds for rival, by in rivals}


def dense_jax(config: Config, workspace: Workspace) -> Iterator[dict[str, Any]]:
    """The JAX method beside qpax, both inside `jax.jit` and once compiled."""
    solve = jax.jit(partial(mwu.solve, eps=1e-8, method="interior_point", jit=True))
    for name, arguments in _dense_batches(config):
        problem = jax.device_put(mwu.LinearProgram(*arguments))
        solution, first = timed(partial(solve, problem))
        assert solution.solved.all() and mwu.verify(problem, solution)
        seconds = best_of(partial(solve, problem))[1]
        qpax = _beside(by_qpax, arguments, solution) / seconds
        yield {"work": name, "compile_s": first - seconds, "ms": 1e3 * seconds, "qpax": qpax}


def summary(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """Geometric means of the ratios, means of the shares, and sums of the counts."""
    row: dict[str, Any] = {"work": "all"}
    for name, first in list(rows[0].items())[1:]:
        values = [one[name] for one in rows if name in one]
        mean = np.mean if name == "by_simplex" else geometric_mean
        row[name] = sum(values) if isinstance(first, int) else mean(values)
    return row


def main() -> None:
    config, workspace = start(Config)
    warnings.simplefilter("ignore", UserWarning)
    jax.config.update("jax_enable_x64", True)
    parts = {
        part.__name__: partial(part, config, workspace)
        for part in (files, costs, jobs, duals, dense, dense_jax)
    }
    for name in config.parts:
        rows = list(parts[name]())
        workspace.report(name, rows if name == "duals" else [*rows, summary(rows)])


if __name__ == "__main__":
    main()
