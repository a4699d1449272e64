"""PyEPO on warm HiGHS, and cvxpylayers, as losses for the tasks of `examples/decision_tasks.py`."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import highspy
import numpy as np
import pyepo
import torch
from cvxpylayers.torch import CvxpyLayer
from pyepo.model.opt import optModel
from scipy import sparse

import jaxmwu
from examples.decision_tasks import Loss, Task
from jaxmwu.bench.rivals.explicit import written_out


def explicit(task: Task) -> Any:
    """Write out the task's constraints. The columns are the decision."""
    with task.pose(task.objective(torch.ones(task.size)))._native() as problem:
        if not hasattr(problem, "graph"):
            return written_out(problem)
    graph, edges = problem.graph, np.arange(task.size)
    incidence = np.zeros((graph.num_nodes, task.size))
    incidence[graph.heads, edges], incidence[graph.tails, edges] = 1, -1
    arrives = (np.arange(graph.num_nodes) == problem.sinks[0]) * problem.demand[0]
    kept = np.arange(graph.num_nodes) != problem.sources[0]
    lp = jaxmwu.LinearProgram(incidence[kept], arrives[kept], arrives[kept], 1, 0, problem.capacity)
    return written_out(lp)


class WarmHighs(optModel):
    """One HiGHS model for all solves, each of which starts from the last one's basis."""

    def __init__(self, lp: Any, maximize: bool, strategy: int) -> None:
        self.lp, self.strategy = lp, strategy
        self.modelSense = pyepo.EPO.MAXIMIZE if maximize else pyepo.EPO.MINIMIZE
        self.sign, self.columns = -1 if maximize else 1, np.arange(len(lp.lower), dtype=np.int32)
        super().__init__()

    def _getModel(self) -> tuple[Any, Any]:
        highs, lp, rows = highspy.Highs(), self.lp, sparse.csr_array(self.lp.matrix)
        options: dict[str, Any] = {
            "output_flag": False,
            "presolve": "off",
            "solver": "simplex",
            "threads": 1,
        }
        for name, value in (options | {"simplex_strategy": self.strategy}).items():
            highs.setOptionValue(name, value)
        highs.addVars(len(lp.lower), lp.lower, lp.upper)
        highs.addRows(
            len(lp.low), lp.low, lp.high, rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        )
        return highs, self.columns

    def setObj(self, c: Any) -> None:
        self._model.changeColsCost(len(c), self.columns, self.sign * np.asarray(c, np.float64))

    def solve(self) -> tuple[Any, float]:
        self._model.run()
        return self._model.getSolution().col_value, self.sign * self._model.getObjectiveValue()


def spo_plus(task: Task, strategy: int = 1, processes: int = 1) -> Loss:
    """`strategy` is HiGHS's: 1 for the dual simplex, and 4 for the primal."""
    loss = pyepo.func.SPOPlus(WarmHighs(explicit(task), task.maximize, strategy), processes)
    return lambda guess, truth, best: loss(guess, truth, best, (truth * best).sum(1, keepdim=True))


def fenchel_young(task: Task, sigma: float) -> Loss:
    model = WarmHighs(explicit(task), task.maximize, 4)
    loss = pyepo.func.perturbedFenchelYoung(model, n_samples=10, sigma=sigma)
    return lambda guess, truth, best: loss(guess, best)


def through_layer(task: Task, quadratic: float, back_end: str) -> Loss:
    """Regularise by a quadratic term, as an LP needs for a gradient."""
    lp, sign = explicit(task), -1 if task.maximize else 1
    x, cost = cp.Variable(len(lp.lower)), cp.Parameter(len(lp.lower))
    # As constraints of their own, bounds are lost on the way to Moreau (cvxpylayers 1.2).
    both = sparse.vstack([lp.matrix, sparse.eye_array(len(lp.lower))]).tocsr()
    low, high = np.r_[lp.low, lp.lower], np.r_[lp.high, lp.upper]
    equal, above, below = (
        low == high,
        (low > -np.inf) & (low < high),
        (high < np.inf) & (low < high),
    )
    rows = [sparse.vstack([both[above], -both[below]]) @ x >= np.r_[low[above], -high[below]]]
    rows += [both[equal] @ x == low[equal]] if equal.any() else []
    problem = cp.Problem(cp.Minimize(cost @ x + quadratic * cp.sum_squares(x)), rows)
    layer = CvxpyLayer(problem, [cost], [x], solver=back_end)
    return lambda guess, truth, _: sign * (layer(sign * guess.double())[0] * truth).sum(1).mean()
