"""Times OR-Tools PDLP, run until its repaired point certifies the same gap as ours.

It is run afresh at falling tolerances, and only the run that succeeds is timed. Its point gets the
local repair for free.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from jaxmwu.bench.rivals.explicit import ExplicitLP

TIGHTENING, MOST_TRIES = 3.0, 12


def require_covering(lps: list[ExplicitLP]) -> None:
    if any(
        np.isfinite(lp.high).any() or lp.lower.any() or lp.matrix is not lps[0].matrix for lp in lps
    ):
        raise ValueError("this rival is set up for covering LPs that share a matrix.")


def repaired_gap(lp: ExplicitLP, x: np.ndarray, y: np.ndarray) -> float:
    """Measure the gap of a covering LP's point and duals, after the repairs that ours get."""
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


def time_pdlp(
    lps: list[ExplicitLP], eps: float, seconds: float, threads: int
) -> tuple[float, bool]:
    require_covering(lps)
    total = 0.0
    for lp in lps:
        tolerance = eps
        for _ in range(MOST_TRIES):
            x, y, taken = _run_pdlp(lp, tolerance, seconds, threads)
            gap = repaired_gap(lp, x, y)
            reached = gap <= eps
            if reached or taken >= seconds:
                break
            # A near miss tightens only a little, so that the timed run does not overshoot.
            tolerance *= max(0.75 * eps / gap, 1 / TIGHTENING)
        total += taken
        if not reached:
            return total, True
    return total, False


def _run_pdlp(
    lp: ExplicitLP, tolerance: float, seconds: float, threads: int
) -> tuple[Any, Any, float]:
    """Run PDLP in a separate process, because OR-Tools and highspy each bring a HiGHS and clash."""
    with tempfile.TemporaryDirectory() as folder:
        sparse.save_npz(Path(folder, "matrix.npz"), lp.matrix, compressed=False)
        np.savez(Path(folder, "vectors.npz"), cost=lp.cost, low=lp.low, upper=lp.upper)
        arguments = map(str, (folder, tolerance, seconds, threads))
        subprocess.run([sys.executable, "-m", "jaxmwu.bench.rivals.pdlp", *arguments], check=True)
        with np.load(Path(folder, "result.npz")) as result:
            return result["x"], result["y"], float(result["seconds"])
