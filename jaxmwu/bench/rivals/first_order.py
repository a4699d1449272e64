"""MPAX and OR-Tools PDLP, run until their repaired points certify the same gap as ours.

Each is run afresh at falling tolerances, and only the run that succeeds is timed. Their points
get the local repair for free.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental import sparse as jax_sparse
from scipy import sparse

from jaxmwu.bench.rivals.explicit import ExplicitLP

_TIGHTENING, _MOST_TRIES = 3.0, 12
_PROBE_STEPS = 100
_MOST_DENSE_ENTRIES = 1 << 25


def _require_covering(lps: list[ExplicitLP]) -> None:
    if any(np.isfinite(lp.high).any() or lp.matrix is not lps[0].matrix for lp in lps):
        raise ValueError("this rival is set up for covering LPs that share a matrix.")


def repaired_gap(lp: ExplicitLP, x: np.ndarray, y: np.ndarray) -> float:
    """The gap of a covering LP's point and multipliers, after the repairs that our solver uses."""
    by_col, by_row = lp.matrix, sparse.csr_array(lp.matrix)

    def largest(matrix: Any, values: np.ndarray) -> np.ndarray:
        found = np.maximum.reduceat(np.append(values[matrix.indices], 0), matrix.indptr[:-1])
        return np.where(np.diff(matrix.indptr) > 0, found, 0)

    with np.errstate(all="ignore"):
        x, y = np.maximum(x, 1e-9 / lp.cost.clip(min=1e-9)), np.maximum(y, 0)
        x = np.minimum(x * largest(by_col, lp.low / (by_row @ x)), lp.upper)
        scaled = np.nan_to_num(y / largest(by_row, by_col.T @ y / lp.cost), posinf=0)
        excess = by_col.T @ y - lp.cost
        bound = max(lp.low @ scaled, lp.low @ y - np.where(excess > 0, lp.upper * excess, 0).sum())
        shortfall = np.max(lp.low / (by_row @ x), initial=1)
        return lp.cost @ x * shortfall / bound - 1 if bound > 0 else np.inf


def time_mpax(lps: list[ExplicitLP], eps: float, seconds: float) -> tuple[float, bool]:
    """Seconds for all members under `jit(vmap(...))`, in the form whose steps are fastest."""
    import mpax

    _require_covering(lps)
    rows, cols = lps[0].matrix.shape
    data = [
        jnp.asarray(np.stack([getattr(lp, name) for lp in lps]))
        for name in ("cost", "low", "upper")
    ]

    def compiled(dense: bool) -> Any:
        matrix: Any = jax_sparse.BCOO.from_scipy_sparse(lps[0].matrix.astype(np.float32))
        matrix = matrix.todense() if dense else matrix

        def one(
            matrix: Any, tolerance: float, steps: int, cost: Array, low: Array, upper: Array
        ) -> Any:
            none = (
                jnp.zeros((0, cols)) if dense else jax_sparse.empty((0, cols), dtype=matrix.dtype)
            )
            lp = mpax.create_lp(cost, none, jnp.zeros(0), matrix, low, 0 * cost, upper, not dense)
            solver = mpax.r2HPDHG(eps_abs=tolerance, eps_rel=tolerance, iteration_limit=steps)
            result = solver.optimize(lp)
            return result.primal_solution, result.dual_solution, result.iteration_count

        function = jax.jit(jax.vmap(one, (None, None, None, 0, 0, 0)))

        def run(tolerance: float, steps: int) -> tuple[Any, float]:
            started = time.perf_counter()
            result = jax.device_get(function(matrix, tolerance, steps, *data))
            return result, time.perf_counter() - started

        run(1.0, 1)
        return run

    forms = [compiled(dense) for dense in (False, True)[: 1 + (rows * cols <= _MOST_DENSE_ENTRIES)]]
    step_seconds, run = min(
        ((form(0.0, _PROBE_STEPS)[1] / _PROBE_STEPS, form) for form in forms),
        key=lambda pair: pair[0],
    )
    most_steps, tolerance = max(int(seconds / step_seconds), _PROBE_STEPS), eps * _TIGHTENING
    for _ in range(_MOST_TRIES):
        (x, y, steps), taken = run(tolerance, most_steps)
        if all(repaired_gap(*member) <= eps for member in zip(lps, x, y, strict=True)):
            return taken, False
        if steps.max() >= most_steps:
            break
        tolerance /= _TIGHTENING
    return taken, True


def time_pdlp(
    lps: list[ExplicitLP], eps: float, seconds: float, threads: int
) -> tuple[float, bool]:
    _require_covering(lps)
    total = 0.0
    for lp in lps:
        tolerance = eps
        for _ in range(_MOST_TRIES):
            x, y, taken = _run_pdlp(lp, tolerance, seconds, threads)
            gap = repaired_gap(lp, x, y)
            reached = gap <= eps
            if reached or taken >= seconds:
                break
            # A near miss tightens only a little, so that the timed run does not overshoot.
            tolerance *= max(0.75 * eps / gap, 1 / _TIGHTENING)
        total += taken
        if not reached:
            return total, True
    return total, False


def _run_pdlp(
    lp: ExplicitLP, tolerance: float, seconds: float, threads: int
) -> tuple[Any, Any, float]:
    """In a process of its own, because OR-Tools and highspy each bring a HiGHS and clash."""
    with tempfile.TemporaryDirectory() as folder:
        sparse.save_npz(Path(folder, "matrix.npz"), lp.matrix, compressed=False)
        np.savez(Path(folder, "vectors.npz"), cost=lp.cost, low=lp.low, upper=lp.upper)
        arguments = map(str, (folder, tolerance, seconds, threads))
        subprocess.run([sys.executable, "-m", "jaxmwu.bench.rivals.pdlp", *arguments], check=True)
        with np.load(Path(folder, "result.npz")) as result:
            return result["x"], result["y"], float(result["seconds"])
