"""How time and memory grow, and how the sparse operator compares with the machine's bandwidth."""

from __future__ import annotations

import multiprocessing
import resource
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

import jaxmwu as mwu
from experiments.common import start
from jaxmwu.cli.runner.config import Generator
from jaxmwu.cli.runner.generators import generate
from jaxmwu.cli.runner.instances import builder
from jaxmwu.cli.runner.measure import timed
from jaxmwu.cli.runner.settings import Settings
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
    parts: list[Literal["network", "growth", "operator", "large"]]


def set_cover(config: Config, times: int, batch: int) -> Any:
    size = config.rows * times
    settings = Generator(kind="set_cover", rows=size, cols=size, density=config.row_length / size)
    return generate(settings, (batch,), np.random.default_rng(0))


def fastest(function: Callable[[], Any]) -> float:
    return min(timed(function)[1] for _ in range(4))


def peak_bytes() -> int:
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def growth(config: Config, times: int, batch: int) -> dict[str, Any]:
    """Memory is what XLA allots for the solve: arguments, temporaries and results."""
    problem = set_cover(config, times, batch)
    program = (
        jax.jit(lambda p, steps: mwu.solve(p, 1e-5, max_steps=steps)).lower(problem, 0).compile()
    )
    memory: Any = program.memory_analysis()
    steps = float(program(problem, config.steps).steps.mean())
    seconds = fastest(lambda: program(problem, config.steps)) - fastest(lambda: program(problem, 0))
    allotted = (
        memory.argument_size_in_bytes + memory.temp_size_in_bytes + memory.output_size_in_bytes
    )
    return {
        "nonzeros": len(problem.A.data),
        "batch": batch,
        "ms_per_step": 1e3 * seconds / steps,
        "MB": allotted / 1e6,
    }


def operator_rate(config: Config) -> dict[str, Any]:
    """The operator reads one float for each nonzero and lane. Bandwidth is a large `a + b`."""
    matrix, rounds = set_cover(config, 1, 1).A, 100
    values = jnp.asarray(matrix.data)[:, None] / config.row_length
    operator = SparseOperator.of(matrix.pattern.layouts, values, matrix.size)
    x = jnp.ones((config.rows, config.batch_size))

    @jax.jit
    def products(own: SparseOperator, x: Any) -> Any:
        return jax.lax.fori_loop(0, rounds, lambda _, x: own.rmatvec(own.matvec(x)), x)

    each = fastest(lambda: products(operator, x)) / (2 * rounds * len(values) * config.batch_size)
    a = jnp.ones(1 << 26)
    adding = jax.jit(lambda a, b: jax.lax.fori_loop(0, 20, lambda _, a: a + b, a))
    bandwidth = 20 * 3 * a.nbytes / fastest(lambda: adding(a, a))
    return {
        "ns_per_nonzero_and_lane": 1e9 * each,
        "gathered_GB_per_s": 4e-9 / each,
        "memory_GB_per_s": 1e-9 * bandwidth,
    }


def large_arrays(config: Config) -> dict[str, Any]:
    settings = Generator(
        kind="dominating_set", nodes=config.large_nodes, degree=config.large_degree
    )
    return builder(generate(settings, (), np.random.default_rng(0)))[1]


def large_lp(arrays: dict[str, Any]) -> dict[str, Any]:
    jax.block_until_ready(jnp.ones(1) + 1)
    before = peak_bytes()  # Python, JAX and the user's arrays
    solution, seconds = timed(lambda: mwu.solve(mwu.Covering(**arrays)))
    assert solution.solved
    return {
        "nonzeros": arrays["A"].nnz,
        "seconds": seconds,
        "peak_bytes_per_nonzero": peak_bytes() / arrays["A"].nnz,
        "of_which_before_the_solve": before / arrays["A"].nnz,
    }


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


def growth_ratios(config: Config) -> list[dict[str, Any]]:
    batch = config.batch_size
    rows = [growth(config, *case) for case in ((1, batch), (1, 10 * batch), (10, batch))]
    keys = ("ms_per_step", "MB")
    return [row | {f"{key}_ratio": row[key] / rows[0][key] for key in keys} for row in rows]


def main() -> None:
    config, workspace = start(Config)
    parts: dict[str, Callable[[], list[dict[str, Any]]]] = {
        "network": lambda: [alone(large_network, workspace.file(config.network))],
        "growth": lambda: growth_ratios(config),
        "operator": lambda: [operator_rate(config)],
        "large": lambda: [alone(large_lp, alone(large_arrays, config))],
    }
    for part in config.parts:
        workspace.report(part, parts[part]())


if __name__ == "__main__":
    main()
