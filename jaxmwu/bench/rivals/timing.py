"""Times a rival on the first members of a batch, on all cores.

Writing the LP out is not timed, and neither is the cold first solve of a warm-started method.
"""

from __future__ import annotations

import importlib.util
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxmwu.bench.config import Rivals
from jaxmwu.bench.rivals import first_order
from jaxmwu.bench.rivals.explicit import ExplicitLP, written_out
from jaxmwu.bench.rivals.highs import CutGeneration, Highs
from jaxmwu.bench.rivals.with_mpax import time_mpax
from jaxmwu.checks.verify import member_of
from jaxmwu.io.model import Model
from jaxmwu.linalg import host
from jaxmwu.problems.design import NetworkDesign
from jaxmwu.problems.program import LinearProgram

FOLLOW_EPS = ("highs-ipm-loose", "mpax", "pdlp")
_PACKAGES = {"mpax": "mpax", "pdlp": "ortools"}
# Each is timed, and the fastest counts. Strategy 1 is the dual simplex. With 0 HiGHS chooses, and
# takes the primal one after a change of costs alone.
_SETTINGS: dict[str, list[dict[str, Any]]] = {
    "simplex": [{"simplex_strategy": 1}, {"simplex_strategy": 0}],
    "ipm": [{"presolve": "choose"}, {"presolve": "off"}],
}


def require_installed(rivals: Sequence[str]) -> None:
    for rival in rivals:
        if rival in _PACKAGES and importlib.util.find_spec(_PACKAGES[rival]) is None:
            raise ValueError(
                f"the rival {rival} needs the package {_PACKAGES[rival]}, in the extra 'bench'."
            )


def time_rival(name: str, model: Model, eps: Any, rivals: Rivals) -> dict[str, Any]:
    problem = jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), model.problem)
    cores = host.cores()
    shape = problem.batch_shape
    members = [
        member_of(problem, shape, index) for index in list(np.ndindex(shape))[: rivals.members]
    ]
    if name == "highs-cuts":
        if not isinstance(problem, NetworkDesign):
            raise ValueError("cut generation is for network design.")
        # Its separation holds Python's lock, so one core is timed and the time is divided.
        # Its list of cuts serves the later members, so it gets all of them, however long it takes.
        cuts = partial(CutGeneration, rivals.seconds)
        record = _fastest(cuts, _SETTINGS["simplex"], members, 1, np.inf, warm=True)
        record["seconds_each"] /= min(cores, len(members))
    elif name.startswith("highs"):
        solver = name.split("-")[1]
        options = {} if eps is None else {"ipm_optimality_tolerance": eps}
        lps = sharing_matrices(members)
        warm = solver == "simplex" and lps[0].matrix is lps[-1].matrix
        highs = partial(Highs, solver, rivals.seconds, **options)
        record = _fastest(highs, _SETTINGS[solver], lps, cores, rivals.seconds, warm)
    else:
        lps = sharing_matrices(members[: rivals.mpax_members])
        if name == "mpax":
            is_general = isinstance(problem, LinearProgram)
            return {"members_timed": len(lps)} | time_mpax(lps, eps, rivals.seconds, is_general)
        seconds, capped = first_order.time_pdlp(lps, eps, rivals.seconds, cores)
        return {"members_timed": len(lps), "seconds_each": seconds / len(lps), "capped": capped}
    first = record["first_objective"]
    return record | {
        "first_objective": None
        if first is None or not np.isfinite(first)
        else model.sign * first + model.offset
    }


def sharing_matrices(members: list[Any]) -> list[ExplicitLP]:
    lps = [written_out(members[0])]
    for member in members[1:]:
        lp, matrix = written_out(member), lps[0].matrix
        same = lp.matrix.shape == matrix.shape and (lp.matrix != matrix).nnz == 0
        lps.append(lp._replace(matrix=matrix) if same else lp)
    return lps


def _fastest(
    make: Callable[..., Any], settings: list[dict[str, Any]], *work: Any, **options: Any
) -> dict[str, Any]:
    records = [
        on_threads(partial(make, **setting), *work, **options)
        | {"settings": " ".join(f"{key}={value}" for key, value in setting.items())}
        for setting in settings
    ]
    return min(records, key=lambda record: record["seconds_each"])


def on_threads(
    make: Callable[[], Any], items: list[Any], cores: int, seconds: float, warm: bool
) -> dict[str, Any]:
    """Time one solver on each thread, each on its share of the members, up to a time limit."""
    threads = min(cores, len(items))

    def work(share: list[Any]) -> tuple[list[float | None], int, float]:
        solver, values = make(), []
        started = time.perf_counter()
        if warm and len(share) > 1:
            values.append(solver.solve(share[0]))
            if values[0] is None:
                return values, 1, time.perf_counter() - started
            started = time.perf_counter()
        skipped = len(values)
        for item in share[skipped:]:
            values.append(solver.solve(item))
            if time.perf_counter() - started > seconds:
                break
        return values, len(values) - skipped, time.perf_counter() - started

    with ThreadPoolExecutor(threads) as pool:
        shares = list(pool.map(work, [items[first::threads] for first in range(threads)]))
    return {
        "members_timed": sum(count for _, count, _ in shares),
        "seconds_each": 1 / sum(count / taken for _, count, taken in shares),
        "capped": any(None in values for values, _, _ in shares),
        "first_objective": shares[0][0][0],
    }
