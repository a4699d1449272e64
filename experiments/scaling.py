"""How time and memory grow, and how the sparse operator compares with the machine's bandwidth."""

from __future__ import annotations

import multiprocessing
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

import jaxmwu as mwu
from experiments.common import start
from experiments.worker import peak_bytes
from jaxmwu.bench.config import Generator
from jaxmwu.bench.generators import generate
from jaxmwu.bench.instances import builder
from jaxmwu.bench.measure import timed
from jaxmwu.bench.settings import Settings
from jaxmwu.linalg.sizes import Fit
from jaxmwu.linalg.sparse import SparseOperator


class Config(Settings):
    """Measure growth, the operator, and the peak memory of two large cases in fresh processes."""

    data_dir: str | None = None
    rows: int
    row_length: int
    batch_size: int
    steps: int
    large_nodes: int
    large_degree: float
    network: str
    parts: list[Literal["network", "growth", "kernels", "operator", "large"]]


def set_cover(size: int, row_length: int, batch: int) -> Any:
    settings = Generator(kind="set_cover", rows=size, cols=size, density=row_length / size)
    return generate(settings, (batch,), np.random.default_rng(0))


def fastest(function: Callable[[], Any]) -> float:
    return min(timed(function)[1] for _ in range(4))


def growth(config: Config, size: int, row_length: int, batch: int) -> dict[str, Any]:
    """Memory is what XLA allots for the solve: arguments, temporaries and results."""
    problem = set_cover(size, row_length, batch)
    program = (
        jax.jit(lambda p, steps: mwu.solve(p, 1e-5, max_steps=steps, jit=True))
        .lower(problem, 0)
        .compile()
    )
    memory: Any = program.memory_analysis()
    steps = float(program(problem, config.steps).steps.mean())
    seconds = fastest(lambda: program(problem, config.steps)) - fastest(lambda: program(problem, 0))
    allotted = (
        memory.argument_size_in_bytes + memory.temp_size_in_bytes + memory.output_size_in_bytes
    )
    return _figures(problem, batch, seconds / steps, allotted)


def _figures(problem: Any, batch: int, step_seconds: float, memory: int) -> dict[str, Any]:
    return {
        "rows": problem.A.size[0],
        "nonzeros": len(problem.A.data),
        "batch": batch,
        "ms_per_step": 1e3 * step_seconds,
        "MB": memory / 1e6,
    }


def kernel_growth(config: Config, size: int, row_length: int, batch: int) -> dict[str, Any]:
    """In a process of its own. Memory is the problem's, and what the solve adds at its peak."""
    problem = set_cover(size, row_length, batch)
    mwu.solve(set_cover(10, 2, 8))
    Path("/proc/self/clear_refs").write_text("5")  # the peak starts again
    before = peak_bytes()
    steps = np.asarray(mwu.solve(problem, 1e-5, max_steps=config.steps).steps).mean()
    held = sum(leaf.nbytes for leaf in jax.tree.leaves(problem)) + problem.A.indices.nbytes
    memory = held + peak_bytes() - before
    seconds = min(
        fastest(lambda: mwu.solve(problem, 1e-5, max_steps=config.steps)) for _ in range(3)
    )
    return _figures(problem, batch, seconds / steps, memory)


def operator_rate(config: Config) -> dict[str, Any]:
    """The operator reads one float for each nonzero and lane. Bandwidth is a large `a + b`."""
    matrix, rounds = set_cover(config.rows, config.row_length, 1).A, 100
    values = jnp.asarray(matrix.data)[:, None] / config.row_length
    operator = SparseOperator.of(matrix.pattern.tables(Fit.TRACE, matrix.size), values)
    x = jnp.ones((config.rows, config.batch_size))

    @jax.jit
    def products(operator: SparseOperator, x: Any) -> Any:
        return jax.lax.fori_loop(0, rounds, lambda _, x: operator.rmatvec(operator.matvec(x)), x)

    each = fastest(lambda: products(operator, x)) / (2 * rounds * len(values) * config.batch_size)
    a = jnp.ones(1 << 26)
    adding = jax.jit(lambda a, b: jax.lax.fori_loop(0, 20, lambda _, a: a + b, a))
    bandwidth = 20 * 3 * a.nbytes / fastest(lambda: adding(a, a))
    return {
        "ns_per_nonzero_and_lane": 1e9 * each,
        "gathered_GB_per_s": 4e-9 / each,
        "memory_GB_per_s": 1e-9 * bandwidth,
    }


def large_lp(folder: Path) -> dict[str, Any]:
    A, c = sparse.load_npz(folder / "A.npz"), np.load(folder / "c.npy")
    jax.block_until_ready(jnp.ones(1) + 1)
    before = peak_bytes()  # Python, JAX and the user's arrays
    solution, seconds = timed(lambda: mwu.solve(mwu.Covering(A, 1.0, c)))
    assert solution.solved
    return {
        "nonzeros": A.nnz,
        "first_call_seconds": seconds,
        "bytes_per_nonzero_before": before / A.nnz,
        "added_at_the_peak": (peak_bytes() - before) / A.nnz,
    }


def large_lp_alone(config: Config) -> dict[str, Any]:
    settings = Generator(
        kind="dominating_set", nodes=config.large_nodes, degree=config.large_degree
    )
    arrays = builder(generate(settings, (), np.random.default_rng(0)))[1]
    with tempfile.TemporaryDirectory() as folder:
        sparse.save_npz(Path(folder, "A.npz"), arrays["A"], compressed=False)
        np.save(Path(folder, "c.npy"), arrays["c"])
        return alone(large_lp, Path(folder))


def large_network(path: Any) -> dict[str, Any]:
    problem = mwu.read(path)
    solution, seconds = timed(lambda: mwu.solve(problem, 1e-2))
    peak = peak_bytes()
    assert solution.solved and mwu.verify(problem, solution)
    return {
        "network": path.name,
        "steps": int(solution.steps),
        "seconds": seconds,
        "peak_GB": peak / 1e9,
    }


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def growth_ratios(config: Config, measure: Callable[..., Any]) -> list[dict[str, Any]]:
    base = np.array([config.rows, config.row_length, config.batch_size])
    factors = (1, 1, 1), (1, 1, 10), (1, 10, 1), (10, 1, 1)
    rows = [measure(config, *(base * factor).tolist()) for factor in factors]
    keys = ("ms_per_step", "MB")
    return [row | {f"{key}_ratio": row[key] / rows[0][key] for key in keys} for row in rows]


def main() -> None:
    config, workspace = start(Config)
    parts: dict[str, Callable[[], list[dict[str, Any]]]] = {
        "network": lambda: [alone(large_network, workspace.file(config.network))],
        "growth": lambda: growth_ratios(config, growth),
        "kernels": lambda: growth_ratios(config, partial(alone, kernel_growth)),
        "operator": lambda: [operator_rate(config)],
        "large": lambda: [large_lp_alone(config)],
    }
    for part in config.parts:
        workspace.report(part, parts[part]())


if __name__ == "__main__":
    main()
