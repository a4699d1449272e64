"""Forward plus backward through `layer`, beside cvxpylayers with a quadratic term."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
from cvxpylayers.jax import CvxpyLayer
from scipy import optimize, sparse

import jaxmwu as mwu
from experiments.common import start
from jaxmwu.bench.measure import timed
from jaxmwu.bench.settings import Settings


class Config(Settings):
    """Time a training step through set-cover layers that lose a similar share of the objective."""

    data_dir: str | None = None
    files: list[str]
    batch_size: int
    rival_members: int
    back_ends: list[str]
    quadratic: float
    repeats: int
    seed: int


def rival_layer(matrix: Any, weight: float, back_end: str) -> Callable[[Any], Any]:
    x, cost = cp.Variable(matrix.shape[1]), cp.Parameter(matrix.shape[1])
    objective = cp.Minimize(cost @ x + weight * cp.sum_squares(x))
    # As a constraint of its own, x >= 0 is lost on the way to Moreau (cvxpylayers 1.2, Moreau 0.4).
    rows = sparse.vstack([matrix, sparse.eye_array(matrix.shape[1])])
    problem = cp.Problem(
        objective, [rows @ x >= (np.arange(rows.shape[0]) < matrix.shape[0]) * 1.0]
    )
    layer = CvxpyLayer(problem, [cost], [x], solver=back_end)
    return lambda costs: layer(costs)[0]


def training_step(layer: Callable[..., Any], true_cost: np.ndarray) -> Callable[..., Any]:
    def loss(*arguments: Any) -> tuple[Any, Any]:
        x = layer(*arguments)
        return (x * true_cost).sum(), x

    return jax.grad(loss, has_aux=True)


def one_file(name: str, problem: Any, config: Config) -> list[dict[str, Any]]:
    matrix = sparse.csr_array((problem.A.data, tuple(problem.A.indices.T)), problem.A.size)
    draws = np.random.default_rng(config.seed).uniform(
        0.5, 1.5, (config.batch_size, len(problem.c))
    )
    costs, few = problem.c * draws, config.rival_members
    optimum: Any = mwu.solve(mwu.Covering(matrix, 1.0, costs[:few]), eps=1e-4).objective

    def loss_of(x: Any) -> float:
        return float(np.mean((np.asarray(x)[:few] * costs[:few]).sum(1) / optimum - 1))

    def measured(layer: str, step: Callable[[], Any]) -> dict[str, Any]:
        (_, x), first = timed(step)
        seconds = np.median([timed(step)[1] for _ in range(config.repeats)])
        x = np.asarray(x, np.float64)
        return {
            "file": name,
            "layer": layer,
            "first_call_seconds": first,
            "ms_each": float(1e3 * seconds / len(x)),
            "objective_lost": loss_of(x),
            "worst_violation": float(max(0, (1 - matrix @ x.T).max(), -x.min())),
        }

    rows = []
    with jax.enable_x64(True):
        for back_end in config.back_ends:
            step = training_step(rival_layer(matrix, config.quadratic, back_end), problem.c)
            rows.append(measured(back_end, partial(step, jnp.asarray(costs[:few]))))
    step = jax.jit(
        training_step(lambda c, t: mwu.layer(mwu.Covering(matrix, 1.0, c), t), problem.c)
    )
    first = timed(lambda: step(costs, 0.01))[1]
    # Our temperature is set so that we lose no more than the rival that loses least.
    allowed = min(abs(row["objective_lost"]) for row in rows)
    log_heat = optimize.brentq(
        lambda t: loss_of(step(costs, 10**t)[1]) - allowed, -3.5, 0, xtol=0.01
    )
    temperature = 10 ** (log_heat - 0.01)
    ours = measured(f"jaxmwu, temperature {temperature:.2g}", lambda: step(costs, temperature))
    speedup = min(row["ms_each"] for row in rows) / ours["ms_each"]
    return [*rows, ours | {"first_call_seconds": first, "speedup": speedup}]


def main() -> None:
    config, workspace = start(Config)
    paths = map(workspace.file, config.files)
    workspace.report(
        "layers", [row for path in paths for row in one_file(path.stem, mwu.read(path), config)]
    )


if __name__ == "__main__":
    main()
