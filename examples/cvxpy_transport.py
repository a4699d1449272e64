"""A transport problem in CVXPY, solved again for another demand."""

import cvxpy as cp
import numpy as np

from jaxmwu.cvxpy import Solver

shipped, demand = cp.Variable((2, 3), nonneg=True), cp.Parameter(3)
served = cp.sum(shipped, axis=0) >= demand
cost = cp.sum(cp.multiply(np.array([[1.0, 2, 4], [3, 2, 1]]), shipped))
problem = cp.Problem(cp.Minimize(cost), [served, cp.sum(shipped, axis=1) <= [5, 9]])
for first in (3, 6):
    demand.value = np.array([first, 3, 3])
    problem.solve(solver=Solver())
    assert problem.status == cp.OPTIMAL
    print(f"cost {problem.value:.2f}, prices {served.dual_value.round(2)}")
