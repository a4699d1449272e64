"""Times MPAX under `jit(vmap(...))`, run until every answer is as good as ours must be.

It is run afresh at falling tolerances, and only the run that succeeds is timed. It gets the faster
of its matrix forms, the faster of its two methods, and float64 where float32 does not arrive.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental import sparse as jax_sparse
from scipy import sparse

from jaxmwu.bench.rivals.explicit import ExplicitLP
from jaxmwu.bench.rivals.first_order import MOST_TRIES, TIGHTENING, repaired_gap, require_covering
from jaxmwu.checks.general import errors_of
from jaxmwu.problems.program import LinearProgram

_PROBE_STEPS = 100
_MAX_DENSE_ENTRIES = 1 << 25

# From a tolerance and a step limit to the members' x, y and steps, and the seconds taken.
Run = Callable[[float, int], tuple[Any, float]]
ErrorOf = Callable[[ExplicitLP, np.ndarray, np.ndarray], float]


def time_mpax(
    lps: list[ExplicitLP], eps: float, seconds: float, is_general: bool
) -> dict[str, Any]:
    """Time MPAX. A cover's points get our repair, and a general LP's get our check."""
    if not is_general:
        require_covering(lps)
    error_of = _largest_error if is_general else repaired_gap
    records: list[dict[str, Any]] = []
    for bits in (32, 64):
        for method in ("r2HPDHG", "raPDHG"):
            with jax.enable_x64(bits == 64):
                taken, capped = _until_reached(lps, method, error_of, eps, seconds)
            settings = f"{method} float{bits}"
            records.append(
                {"seconds_each": taken / len(lps), "capped": capped, "settings": settings}
            )
        if not all(record["capped"] for record in records):
            break
    return min(records, key=lambda record: (record["capped"], record["seconds_each"]))


def _largest_error(lp: ExplicitLP, x: np.ndarray, y: np.ndarray) -> float:
    problem = LinearProgram(lp.matrix, lp.low, lp.high, lp.cost, lp.lower, lp.upper)
    return float(np.max(errors_of(problem, x, y)))


def _until_reached(
    lps: list[ExplicitLP], method: str, error_of: ErrorOf, eps: float, seconds: float
) -> tuple[float, bool]:
    is_shared = all(lp.matrix is lps[0].matrix for lp in lps)
    fits = np.prod(lps[0].matrix.shape) <= _MAX_DENSE_ENTRIES
    forms = [
        _compiled(lps, method, dense) for dense in (False, True) if (fits if dense else is_shared)
    ]
    step_seconds, run = min(
        ((form(0.0, _PROBE_STEPS)[1] / _PROBE_STEPS, form) for form in forms),
        key=lambda pair: pair[0],
    )
    most_steps, tolerance = max(int(seconds / step_seconds), _PROBE_STEPS), eps * TIGHTENING
    for _ in range(MOST_TRIES):
        (x, y, steps), taken = run(tolerance, most_steps)
        if all(error_of(*member) <= eps for member in zip(lps, x, y, strict=True)):
            return taken, False
        if steps.max() >= most_steps:
            break
        tolerance /= TIGHTENING
    return taken, True


def _compiled(lps: list[ExplicitLP], method: str, dense: bool) -> Run:
    """Compile MPAX. It takes equalities and rows with a lower limit, so a range is two rows."""
    import mpax

    low, high = (np.stack([getattr(lp, name) for lp in lps]) for name in ("low", "high"))
    is_equal = (low == high).all(0)
    has_low, has_high = (np.isfinite(limit).any(0) & ~is_equal for limit in (low, high))
    rows = sparse.eye_array(len(is_equal), format="csr")
    picks = rows[is_equal], sparse.vstack([rows[has_low], -rows[has_high]], "csr")
    limits = low[:, is_equal], np.c_[low[:, has_low], -high[:, has_high]]
    is_shared = all(lp.matrix is lps[0].matrix for lp in lps)

    def stored(pick: sparse.csr_array) -> Any:
        if not is_shared:
            return jnp.asarray(np.stack([(pick @ lp.matrix).toarray() for lp in lps]))
        matrix = pick @ lps[0].matrix
        return jnp.asarray(matrix.toarray()) if dense else jax_sparse.BCOO.from_scipy_sparse(matrix)

    def one(tolerance: float, steps: int, A: Any, G: Any, *vectors: Array) -> Any:
        b, h, cost, lower, upper = vectors
        solver = getattr(mpax, method)(eps_abs=tolerance, eps_rel=tolerance, iteration_limit=steps)
        result = solver.optimize(mpax.create_lp(cost, A, b, G, h, lower, upper, not dense))
        return result.primal_solution, result.dual_solution, result.iteration_count

    columns = (np.stack([getattr(lp, name) for lp in lps]) for name in ("cost", "lower", "upper"))
    data = [*map(stored, picks), *map(jnp.asarray, (*limits, *columns))]
    function = jax.jit(jax.vmap(one, (None, None, *[None if is_shared else 0] * 2, *[0] * 5)))

    def run(tolerance: float, steps: int) -> tuple[Any, float]:
        started = time.perf_counter()
        x, y, taken = jax.device_get(function(tolerance, steps, *data))
        seconds = time.perf_counter() - started
        return (np.float64(x), np.float64(y) @ sparse.vstack(picks), taken), seconds

    run(1.0, 1)
    return run
