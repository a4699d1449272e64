"""Runs HiGHS on a stream of members, keeping its basis wherever the matrix stays the same."""

from __future__ import annotations

from typing import Any

import highspy
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from jaxmwu.bench.rivals.explicit import ExplicitLP
from jaxmwu.checks.design import critical_cuts, crossing, requirement_of
from jaxmwu.problems.design import NetworkDesign

_CUT_TOLERANCE = 1e-6
_ANSWERS = (
    highspy.HighsModelStatus.kOptimal,
    highspy.HighsModelStatus.kInfeasible,
    highspy.HighsModelStatus.kUnbounded,
    highspy.HighsModelStatus.kUnboundedOrInfeasible,
)


class Highs:  # solves members one after another with one instance of HiGHS
    def __init__(self, solver: str, seconds: float, **options: Any) -> None:
        self.highs: Any = highspy.Highs()
        self.seconds = seconds
        self.loaded: ExplicitLP | None = None
        options = {"output_flag": False, "solver": solver, "run_crossover": "off", **options}
        for option in options.items():
            self.highs.setOptionValue(*option)

    def load(self, lp: ExplicitLP) -> None:
        rows, cols = lp.matrix.shape
        old = self.loaded
        if old is not None and old.matrix is lp.matrix:
            every_row, every_col = np.arange(rows, dtype=np.int32), np.arange(cols, dtype=np.int32)
            if not np.array_equal(old.cost, lp.cost):
                self.highs.changeColsCost(cols, every_col, lp.cost)
            if not (np.array_equal(old.lower, lp.lower) and np.array_equal(old.upper, lp.upper)):
                self.highs.changeColsBounds(cols, every_col, lp.lower, lp.upper)
            if not (np.array_equal(old.low, lp.low) and np.array_equal(old.high, lp.high)):
                self.highs.changeRowsBounds(rows, every_row, lp.low, lp.high)
        else:
            matrix = lp.matrix
            self.highs.passModel(
                cols, rows, matrix.nnz, int(highspy.MatrixFormat.kColwise),
                int(highspy.ObjSense.kMinimize), 0.0,
                lp.cost, lp.lower, lp.upper, lp.low, lp.high,
                matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data,
                np.zeros(cols, np.int32),
            )  # fmt: skip
        self.loaded = lp

    def solve(self, lp: ExplicitLP) -> float | None:
        """Solve one member. The objective is NaN without an optimum, and None if time ran out."""
        self.load(lp)
        value = self.run()
        if value is not None and np.isnan(value) and lp.power < 0:
            return 0.0  # no congestion lets a demand through that is cut off
        with np.errstate(divide="ignore"):
            return None if value is None else float(np.float64(lp.sign * value + 0.0) ** lp.power)

    def run(self) -> float | None:
        self.highs.setOptionValue("time_limit", self.highs.getRunTime() + self.seconds)
        self.highs.run()
        status = self.highs.getModelStatus()
        if status == highspy.HighsModelStatus.kTimeLimit:
            return None
        # Without crossover, the interior point may end just short of HiGHS's own tolerances.
        reached = status in (_ANSWERS[0], highspy.HighsModelStatus.kUnknown)
        if not reached and status not in _ANSWERS:
            raise RuntimeError(f"HiGHS ended with {status.name}.")
        return self.highs.getObjectiveValue() if reached else np.nan


class CutGeneration(Highs):
    """Runs dual simplex on a growing list of cuts, which is kept from member to member.

    It separates by connected components first, then by Stoer and Wagner's phases where all nodes
    need the same connectivity, and otherwise by SciPy's maximum flows.
    """

    def __init__(self, seconds: float, **options: Any) -> None:
        super().__init__("simplex", seconds, **options)
        self.requirement: Any = None

    def solve(self, problem: Any) -> float | None:
        graph, edges = problem.graph, np.arange(problem.graph.num_edges, dtype=np.int32)
        upper = np.full(len(edges), np.inf) if problem.upper is None else problem.upper
        sides = []
        if not np.array_equal(self.requirement, problem.requirement):
            self.requirement = problem.requirement
            self.highs.clearModel()
            self.highs.addVars(len(edges), np.zeros(len(edges)), upper)
            sides = list(np.eye(graph.num_nodes, dtype=bool))
        self.highs.changeColsCost(len(edges), edges, problem.cost)
        self.highs.changeColsBounds(len(edges), edges, np.zeros(len(edges)), upper)
        while True:
            for side in {side.tobytes(): side for side in sides}.values():
                listed = edges[crossing(graph, side)]
                self.highs.addRow(
                    requirement_of(problem, side), np.inf, len(listed), listed, np.ones(len(listed))
                )
            value = self.run()
            if value is None or np.isnan(value):
                return value
            sides = _missed_cuts(problem, np.maximum(self.highs.getSolution().col_value, 0))
            if not sides:
                return value


def _missed_cuts(problem: NetworkDesign, x: np.ndarray) -> list[np.ndarray]:
    graph, used = problem.graph, x > _CUT_TOLERANCE

    def missed(sides: Any) -> list[np.ndarray]:
        return [
            s
            for s in sides
            if crossing(graph, s) @ x < requirement_of(problem, s) * (1 - _CUT_TOLERANCE)
        ]

    support = sparse.csr_array(
        (x[used], (graph.tails[used], graph.heads[used])), (graph.num_nodes,) * 2
    )
    count, part = csgraph.connected_components(support, directed=False)
    if found := missed(part == np.arange(count)[:, None]):
        return found
    assert problem.pairs is not None
    everyone = len(np.union1d(problem.pairs.sources, problem.pairs.sinks)) == graph.num_nodes
    if everyone and len(problem.pairs.roots) == 1 and np.ptp(problem.requirement) == 0:
        return missed(_small_cuts((support + support.T).toarray(), problem.requirement[0]))
    return missed(critical_cuts(problem, x))


def _small_cuts(weight: np.ndarray, need: float) -> list[np.ndarray]:
    """Find cuts below `need` by Nagamochi and Ibaraki's contraction."""
    groups, found = np.eye(len(weight), dtype=bool), []
    need *= 1 - _CUT_TOLERANCE
    while len(weight) > 1:
        np.fill_diagonal(weight, 0)
        found += list(groups[weight.sum(1) < need])
        pull, label, last = np.zeros(len(weight)), np.arange(len(weight)), 0
        for left in range(len(weight) - 1, 0, -1):
            pull += weight[last]
            pull[last] = -np.inf
            previous, last = last, int(pull.argmax())
            if pull[last] >= need or left == 1:
                label[last] = label[previous]
        merge = (np.unique(label)[:, None] == label).astype(np.float64)
        weight, groups = merge @ weight @ merge.T, merge @ groups > 0
    return found
