"""Runs HiGHS on a batch of LPs, in chains of members that each start from the last basis.

The chains depend on the batch alone, so the number of threads changes no answer.
"""

from __future__ import annotations

from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from itertools import count as count_from
from threading import Event
from typing import Any, NamedTuple

import highspy
import jax
import numpy as np
from scipy import sparse

from jaxmwu.engine.watching import Watch
from jaxmwu.problems.matrix import host_matrix
from jaxmwu.problems.program import LIMITS, LinearProgram, with_infinities

_MIN_CHAIN, _MAX_CHAINS, _POLL_SECONDS = 32, 64, 0.002
_PROBES = 3  # members, all in the first chain
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4
_OPTIONS: dict[str, Any] = {
    "output_flag": False, "solver": "simplex", "small_matrix_value": 1e-12,
    "large_matrix_value": 1e30, "infinite_cost": 1e300,
}  # fmt: skip
_MIN_TOLERANCE, _MAX_TOLERANCE = 1e-10, 1e-7
# From this many entries on, each pivot looks for Ctrl-C and the time limit.
_MIN_WATCHED = 20_000
_FAR = 1e6  # a bound at which a reduced cost's rounding would count
_ROUNDING = 5e-16  # of a reduced cost's terms
_Status = highspy.HighsModelStatus
_FINAL = _Status.kOptimal, _Status.kIterationLimit, _Status.kInterrupt


class Vertices(NamedTuple):
    """HiGHS's answers to the minimised LPs. Where it has no point, `x` is zero and `y` is a Farkas
    certificate.
    """

    x: np.ndarray
    y: np.ndarray
    ray: np.ndarray
    pivots: np.ndarray
    bases: list[Any]


class _Batch:  # a batch of LPs as the arrays that HiGHS takes
    def __init__(self, problem: LinearProgram, eps: np.ndarray, max_steps: np.ndarray) -> None:
        self.matrix, self.eps, self.max_steps = problem.A, eps, max_steps
        self.cost = np.ascontiguousarray(-problem.c if problem.maximize else problem.c, np.float64)
        self.limits = [
            with_infinities(np.asarray(getattr(problem, name), np.float64)) for name in LIMITS
        ]
        self.shares_matrix = problem.A.shape[0] == 1
        self.shared = self.matrix_of(0) if self.shares_matrix else None
        self.entries = (self.matrix_of(0) if self.shared is None else self.shared).nnz
        low, high = self.limits[2:]
        self.needs_lean = (high - low > _FAR).any(1) & ~(np.isinf(low) & np.isinf(high)).any(1)
        same_limits = all(len(limit) == 1 for limit in self.limits)
        # New costs leave the last vertex feasible, and new limits its duals.
        self.strategy = _PRIMAL_SIMPLEX if same_limits and self.shares_matrix else _DUAL_SIMPLEX

    def matrix_of(self, member: int) -> sparse.csc_array:
        return sparse.csc_array(host_matrix(jax.tree.map(lambda v: _of(v, member), self.matrix)))


def _of(values: Any, member: int) -> np.ndarray:
    return values[member if len(values) > 1 else 0]


class _Chain:
    """Solves members one after another with one instance of HiGHS, which keeps its basis."""

    def __init__(self, batch: _Batch, found: Vertices, margin: float, watch: Watch) -> None:
        self.batch, self.found, self.margin, self.watch = batch, found, margin, watch
        self.highs: Any = highspy.Highs()
        for option in _OPTIONS.items():
            self.highs.setOptionValue(*option)
        if batch.entries >= _MIN_WATCHED:
            self.highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(watch.is_stopped))
        self.rows, self.cols = (np.arange(size, dtype=np.int32) for size in batch.matrix.shape[1:])
        self.matrix: Any = None
        self.is_altered = False
        self.options: dict[str, Any] = {}

    def _set(self, **options: Any) -> None:
        for option in options.items() - self.options.items():
            self.highs.setOptionValue(*option)
        self.options |= options

    def solve(self, member: int, basis: Any = None) -> None:
        highs, batch, found = self.highs, self.batch, self.found
        is_warm = self._load(member, basis)
        tolerance = min(max(float(batch.eps[member]) / 1000, _MIN_TOLERANCE), _MAX_TOLERANCE)
        self._set(
            primal_feasibility_tolerance=tolerance,
            dual_feasibility_tolerance=tolerance,
            simplex_strategy=batch.strategy if is_warm else _DUAL_SIMPLEX,
        )
        status = self._run(member)
        if status not in _FINAL and not highs.getDualRayExist()[1]:
            # Presolve leaves no point and no certificate, and a poor basis can go astray.
            highs.clearSolver()
            self._set(presolve="off", simplex_strategy=_DUAL_SIMPLEX)
            status = self._run(member)
        self._read(member)
        found.bases[member] = highs.getBasis()
        if status == _Status.kInfeasible:
            found.x[member], found.y[member] = 0, highs.getDualRay()[2]
        elif status == _Status.kUnbounded:
            found.y[member], found.ray[member] = 0, self._best_ray(member)
        elif status == _Status.kOptimal and _of(batch.needs_lean, member):
            self._find_interior_duals(member)

    def _best_ray(self, member: int) -> Any:
        """Find the best direction within a unit box, since HiGHS's ray is often missing."""
        highs = self.highs
        row_low, row_high, low, high = (
            np.where(np.isinf(_of(limit, member)), _of(limit, member), 0)
            for limit in self.batch.limits
        )
        highs.changeRowsBounds(len(row_low), self.rows, row_low, row_high)
        highs.changeColsBounds(len(low), self.cols, np.sign(low), np.sign(high))
        self._run(member)
        self.is_altered = True
        return highs.getSolution().col_value

    def _read(self, member: int) -> None:
        if (solution := self.highs.getSolution()).value_valid:
            self.found.x[member] = solution.col_value
        if solution.dual_valid:
            self.found.y[member] = solution.row_dual

    def _load(self, member: int, basis: Any) -> bool:
        """Load a member into HiGHS, and say whether there is a basis to start from."""
        highs, batch = self.highs, self.batch
        cost = _of(batch.cost, member)
        row_low, row_high, low, high = (_of(limit, member) for limit in batch.limits)
        if self.matrix is not None and batch.shares_matrix:
            if basis is not None and basis.valid:
                highs.setBasis(basis)
            if len(batch.cost) > 1 or self.is_altered:
                highs.changeColsCost(len(cost), self.cols, cost)
            if max(map(len, batch.limits[2:])) > 1 or self.is_altered:
                highs.changeColsBounds(len(cost), self.cols, low, high)
            if max(map(len, batch.limits[:2])) > 1 or self.is_altered:
                highs.changeRowsBounds(len(row_low), self.rows, row_low, row_high)
            self.is_altered = False
            return True
        basis = highs.getBasis() if basis is None and self.matrix is not None else basis
        self.matrix = matrix = batch.matrix_of(member) if batch.shared is None else batch.shared
        if batch.needs_lean.any():
            self.columns = matrix.T
            self.magnitudes = abs(self.columns)
        highs.passModel(
            len(cost), len(row_low), matrix.nnz, int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize), 0.0, cost, low, high, row_low, row_high,
            matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data,
            np.zeros(len(cost), np.int32),
        )  # fmt: skip
        if is_warm := basis is not None and basis.valid:
            highs.setBasis(basis)
        return is_warm

    def _run(self, member: int) -> Any:
        highs, pivots = self.highs, self.found.pivots
        self._set(simplex_iteration_limit=int(self.batch.max_steps[member] - pivots[member]))
        highs.run()
        pivots[member] += max(highs.getInfoValue("simplex_iteration_count")[1], 0)
        return highs.getModelStatus()

    def _find_interior_duals(self, member: int) -> None:
        """Find duals with a margin, since rounding points a vertex's to missing bounds.

        Costs that lean toward the nearer bounds give duals that prove a bound, mostly in no pivot.
        """
        batch, (x, y) = self.batch, (part[member] for part in self.found[:2])
        cost, low, high = (_of(part, member) for part in (batch.cost, *batch.limits[2:]))
        above, below = x - low, high - x
        side = (below > _FAR) * 1.0 - (above > _FAR)
        terms, is_fine = np.abs(cost) + self.magnitudes @ np.abs(y), self.margin < _MAX_TOLERANCE
        if is_fine and (side * (cost - self.columns @ y) >= -_ROUNDING * terms).all():
            return
        self.highs.changeColsCost(len(cost), self.cols, cost - side * self.margin * terms)
        self.is_altered = True
        if self._run(member) == _Status.kOptimal:
            self.found.y[member] = self.highs.getSolution().row_dual


def find_vertices(
    problem: LinearProgram,
    eps: np.ndarray,
    max_steps: np.ndarray,
    margin: float,
    watch: Watch,
    bases: list[Any] | None = None,
    may_decline: bool = False,
) -> Vertices | None:
    """Solve the members of a flat batch whose `max_steps` are not negative.

    The duals' reduced costs aim for the share `margin` of their terms. With `bases`, each member
    factorises its own afresh. With `may_decline` there is no result if the first warm members
    take more pivots than there are rows, since a basis then helps little.
    """
    batch, count, (rows, cols) = _Batch(problem, eps, max_steps), len(eps), problem.A.shape[1:]
    x, y, ray = (np.zeros((count, size)) for size in (cols, rows, cols))
    found = Vertices(x, y, ray, np.zeros(count, np.int32), [None] * count)
    members, name, done = np.flatnonzero(max_steps >= 0), object(), count_from(1)
    probes, declined = members[1 : 1 + _PROBES], Event()
    may_decline &= len(members) > 4 * _PROBES

    def follow(chain_members: np.ndarray, basis: Any) -> None:
        chain = _Chain(batch, found, margin, watch)
        for member in chain_members.tolist():
            if watch.is_stopped or declined.is_set():
                return
            chain.solve(member, basis if bases is None else bases[member])
            basis = None
            if may_decline and member == probes[-1] and found.pivots[probes].mean() > rows:
                declined.set()
            watch.note(name, next(done), 0.0)

    # The first two chains start cold, side by side, and the others from the first one's basis.
    pairs = min(max(len(members) // (2 * _MIN_CHAIN), 1), _MAX_CHAINS // 2)
    chains = [chain for chain in np.array_split(members, 2 * pairs) if len(chain)]
    pool = ThreadPoolExecutor(watch.threads(), "jaxmwu")
    try:
        first = [pool.submit(follow, chain, None) for chain in chains[:2]]
        while len(chains) > 2 and found.bases[members[0]] is None and not first[0].done():
            wait(first, _POLL_SECONDS, FIRST_COMPLETED)
        later = [pool.submit(follow, chain, found.bases[members[0]]) for chain in chains[2:]]
        for future in first + later:
            future.result()
    except BaseException:
        watch.abandoned = True
        raise
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return None if declined.is_set() else found
