"""Runs OR-Tools PDLP on one covering LP. Arguments: a folder, the tolerance, seconds, threads."""

from __future__ import annotations

import sys
import time
from pathlib import Path

import numpy as np
from ortools.pdlp import solvers_pb2
from ortools.pdlp.python import pdlp
from scipy import sparse


def main(folder: Path, tolerance: float, seconds: float, threads: int) -> None:
    lp, vectors = pdlp.QuadraticProgram(), np.load(folder / "vectors.npz")
    lp.constraint_matrix = sparse.csc_matrix(sparse.load_npz(folder / "matrix.npz"))
    lp.objective_vector = vectors["cost"]
    lp.constraint_lower_bounds, lp.constraint_upper_bounds = vectors["low"], vectors["low"] + np.inf
    lp.variable_lower_bounds, lp.variable_upper_bounds = 0 * vectors["cost"], vectors["upper"]
    settings = solvers_pb2.PrimalDualHybridGradientParams(num_threads=threads)
    settings.termination_criteria.time_sec_limit = seconds
    criteria = settings.termination_criteria.simple_optimality_criteria
    criteria.eps_optimal_absolute = criteria.eps_optimal_relative = tolerance
    started = time.perf_counter()
    result = pdlp.primal_dual_hybrid_gradient(lp, settings)
    taken = time.perf_counter() - started
    np.savez(folder / "result.npz", x=result.primal_solution, y=result.dual_solution, seconds=taken)


if __name__ == "__main__":
    main(Path(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3]), int(sys.argv[4]))
