"""Lists in which every problem has a pattern or a graph of its own, beside HiGHS."""

from __future__ import annotations

import time
from concurrent.futures import ThreadPoolExecutor
from operator import attrgetter
from typing import Any

import jax
import numpy as np
from jax.experimental.sparse import BCOO

import jaxmwu as mwu
from experiments.common import start
from jaxmwu.bench.config import Generator
from jaxmwu.bench.generators import generate
from jaxmwu.bench.instances import builder
from jaxmwu.bench.measure import timed
from jaxmwu.bench.rivals.explicit import written_out
from jaxmwu.bench.rivals.highs import Highs
from jaxmwu.bench.settings import Settings
from jaxmwu.linalg.host import cores


class Config(Settings):
    """Time new lists after one such list has been solved, from the arrays to the answers."""

    seed: int = 0
    members: int
    repeats: int
    eps: float
    rival_members: int
    rows: int
    cols: int
    density: float
    least_nodes: int
    most_nodes: int
    only: list[str] = []  # noqa: RUF012


def drawn(kind: str, config: Config, random: np.random.Generator) -> Any:
    if kind == "flows":
        nodes = int(random.integers(config.least_nodes, config.most_nodes + 1))
        return generate(Generator(kind="network", nodes=nodes), (), random)
    rows, cols = (int(size * random.uniform(0.9, 1.1)) for size in (config.rows, config.cols))
    return generate(
        Generator(kind="set_cover", rows=rows, cols=cols, density=config.density), (), random
    )


def highs_seconds_each(problems: list[Any], eps: float) -> float:
    lps = [
        written_out(jax.tree.map(lambda leaf: np.asarray(leaf, float), each)) for each in problems
    ]
    seconds = []
    for solver in ("simplex", "ipm"):
        for presolve in ("choose", "off"):
            options = {
                "solver": solver,
                "seconds": 60,
                "presolve": presolve,
                "ipm_optimality_tolerance": eps,
            }
            started = time.perf_counter()
            with ThreadPoolExecutor(cores()) as pool:
                list(
                    pool.map(
                        lambda lp, setting: Highs(**setting).solve(lp), lps, [options] * len(lps)
                    )
                )
            seconds.append(time.perf_counter() - started)
    return min(seconds) / len(lps)


def padded_seconds(problems: list[Any], eps: float) -> float:
    """Of the same covers as one `BCOO` with indices for each member, under `jit` and `vmap`."""
    shape = tuple(np.max([each.A.shape for each in problems], 0).tolist())

    def stacked(parts: list[Any], fill: float) -> np.ndarray:
        size = max(map(len, parts))
        spare = [np.full((size - len(part), *part.shape[1:]), fill, part.dtype) for part in parts]
        return np.stack([np.concatenate(both) for both in zip(parts, spare, strict=True)])

    data, b, c = (
        stacked([np.asarray(field(each)) for each in problems], 0)
        for field in map(attrgetter, ("A.data", "b", "c"))
    )
    places = stacked([np.asarray(each.A.indices) for each in problems], max(shape))
    A = BCOO((data, places), shape=(len(problems), *shape))  # type: ignore[arg-type]
    solve = jax.jit(jax.vmap(lambda *fields: mwu.solve(mwu.Covering(*fields), eps)))
    solution = solve(A, b, c)
    assert solution.solved.all() and mwu.verify(mwu.Covering(A, b, c), solution)
    return timed(lambda: solve(A, b, c))[1]


def main() -> None:
    config, workspace = start(Config)
    random, rows = np.random.default_rng(config.seed), []
    _ = mwu.solve, jax.device_put(0)  # the imports and JAX's start are not timed
    for kind in config.only or ("covers", "covers, compiled", "flows"):
        seconds = []
        jit: Any = "auto" if kind == "covers" else True
        for _ in range(config.repeats + 1):
            problems = [drawn(kind, config, random) for _ in range(config.members)]
            makers = [builder(problem) for problem in problems]
            solutions, taken = timed(
                lambda makers=makers, jit=jit: mwu.solve(
                    [make(**arguments) for make, arguments in makers], config.eps, jit=jit
                )  # type: ignore[misc]
            )
            assert mwu.verify(problems, solutions) and all(
                np.asarray(answer.status) == 0 for answer in solutions
            )
            seconds.append(taken)
        rival = config.members * highs_seconds_each(problems[: config.rival_members], config.eps)
        ours = float(np.median(seconds[1:]))
        rows.append(
            {
                "list": kind,
                "first_seconds": seconds[0],
                "slowest_later_seconds": max(seconds[1:]),
                "seconds": ours,
                "speedup_highs": rival / ours,
                "first_speedup_highs": rival / seconds[0],
            }
        )
        if kind == "covers":
            taken = padded_seconds(problems, config.eps)
            rows.append(
                {"list": "covers in a BCOO", "seconds": taken, "speedup_highs": rival / taken}
            )
    workspace.report("lists", rows)


if __name__ == "__main__":
    main()
