"""The gap that a report plots ends at the solution's, for every problem and method."""

import jax
import numpy as np
import pytest

import jaxmwu as mwu
from jaxmwu.bench.measure import plotted_history
from jaxmwu.bench.plots import gap_curve
from jaxmwu.method_table import PAPERS, kind_of
from tests.support.referee import random_graph, random_lp

RANDOM = np.random.default_rng(0)
A, RING, ARCS = RANDOM.random((3, 4)), random_graph(0, 5, 4), random_graph(0, 5, 4, True)
EDGES, PAIRS = RANDOM.uniform(1, 2, 9), ([0, 1], [3, 4])
KINDS = "packing", "covering bounded", "mixed min", "stretch"
PROBLEMS = {
    **{kind: random_lp(kind, 1, batch=()) for kind in KINDS},
    "a variable that is paid for": mwu.Covering(A, 1, [1, 2, 3, -9], upper=[9, 9, 9, 0.1]),
    "infeasible": mwu.Covering(A, 9, 1, upper=1),
    "any sign": mwu.LinearProgram(A - 0.5, -1, 1, [1, -1, 2, -2], -3, 3),
    "free variables": mwu.LinearProgram(A.T - 0.5, -1, 1, [1, -1, 2], -np.inf),
    "a cover as a general LP": mwu.LinearProgram(A, 1, np.inf, [1, 2, 3, 4], 0.1),
    "min max": mwu.MinMax(A, mwu.Simplex(4)),
    "max min": mwu.MaxMin(A, mwu.Simplex(4)),
    "oracle": mwu.OraclePacking(
        lambda y: (jax.numpy.asarray(A.T)[(y @ A).argmin()], 1.0), [1, 2, 3]
    ),
    "max flow": mwu.MaxFlow(RING, EDGES, 0, 3),
    "total flow": mwu.MulticommodityFlow(RING, EDGES, *PAIRS),
    "concurrent flow": mwu.ConcurrentFlow(RING, EDGES, *PAIRS, 1),
    "min cost": mwu.MinCostFlow(RING, EDGES, *PAIRS, 1, EDGES[::-1]),
    "a negative cycle": mwu.MinCostFlow(ARCS, 2 * EDGES, *PAIRS, 1, 1.3 - EDGES),
    "design": mwu.NetworkDesign(RING, EDGES, *PAIRS),
    "spreading": mwu.SpreadingMetric.separator(RING, EDGES, 0.5),
}
WAYS = [
    (name, method)
    for name, one in PROBLEMS.items()
    for method in kind_of(one).methods
    if method not in PAPERS or name not in ("any sign", "free variables")
]


@pytest.mark.parametrize(("name", "method"), WAYS)
def test_the_plotted_gap_ends_at_the_solution_s(name, method, monkeypatch):
    monkeypatch.setenv("JAXMWU_KERNELS", "auto")
    for max_steps in (1, 60):
        solution = mwu.solve(PROBLEMS[name], 1e-2, method, max_steps, history=True, jit=False)
        solution = jax.device_get(solution)
        plotted = plotted_history(solution.history)
        steps, gaps = gap_curve(plotted)
        assert steps[-1] == solution.steps and (np.diff(steps) > 0).all()
        assert gaps[-1] == max(solution.gap, 1e-13)
        assert float(plotted["objective"][-1]) == solution.objective
        assert float(plotted["bound"][-1]) == solution.bound


def test_earlier_records_hold_what_presolve_settled():
    solution = mwu.solve(PROBLEMS["a variable that is paid for"], 1e-5, history=True)
    assert solution.history.steps[0] < solution.steps
    assert (solution.history.bound <= solution.objective).all()
    assert (solution.history.objective >= solution.bound).all()


def test_a_history_unpacks_as_three_and_is_saved_with_its_gap(tmp_path):
    solution = mwu.solve(PROBLEMS["packing"], history=True)
    mwu.save_solution(tmp_path / "saved.json", solution)
    history = mwu.load_solution(tmp_path / "saved.json").history
    assert len(history) == 3 and (history.gap == solution.history.gap).all()
    older = {"steps": [0, 1], "objective": [1, 2], "bound": [4, 2.5]}
    assert gap_curve(older)[1].tolist() == [3, 0.25]
