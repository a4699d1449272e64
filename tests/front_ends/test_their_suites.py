"""The LPs of SciPy's and CVXPY's own tests, taken from the installed packages."""

import contextlib
import copy
import inspect
import warnings

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers
from scipy import optimize, sparse
from scipy.optimize.tests import test_linprog

import jaxmwu as mwu
from jaxmwu.cvxpy import Solver

EPS = 1e-4
DATA = "c", "A_ub", "b_ub", "A_eq", "b_eq", "bounds"
THEIR_VERDICTS = Exception, pytest.skip.Exception, pytest.fail.Exception


def scipy_s_problems(monkeypatch):
    """Each LP that a common test hands to `linprog` and that HiGHS decides, with its answer."""
    problems, suite = [], test_linprog.LinprogCommonTests()
    suite.method, suite.options = "highs", {}

    def recording(*arguments, **options):
        given = inspect.signature(optimize.linprog).bind(*arguments, **options).arguments
        lp = copy.deepcopy({key: given[key] for key in DATA if key in given})
        if not np.any(given.get("integrality")) and (theirs := optimize.linprog(**lp)).status != 4:
            problems.append((name, lp, theirs))
        return optimize.linprog(*arguments, **options)

    monkeypatch.setattr(test_linprog, "linprog", recording)
    for name in filter(lambda name: name.startswith("test"), dir(suite)):
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(*THEIR_VERDICTS):
            getattr(suite, name)()
    return problems


def is_right(lp, ours, theirs):
    if ours.status or theirs.status:
        return ours.status == theirs.status
    x, holds = ours.x, []
    for kind, excess_of in (("ub", lambda excess: excess), ("eq", np.abs)):
        if np.size(lp.get(f"b_{kind}")) and lp.get(f"b_{kind}") is not None:
            A, b = lp[f"A_{kind}"], np.ravel(lp[f"b_{kind}"])
            excess = excess_of((A if sparse.issparse(A) else np.array(A, float)) @ x - b)
            holds.append((excess <= 1.01 * EPS * np.maximum(np.abs(b), 1)).all())
    low, high = theirs.x - theirs.lower.residual, theirs.x + theirs.upper.residual
    rounding = 1e-12 * (1 + np.abs(theirs.x))
    holds.append(((x >= low - rounding) & (x <= high + rounding)).all())
    return all(holds) and abs(np.ravel(lp["c"]) @ x - theirs.fun) <= 2 * EPS * max(
        abs(theirs.fun), 1
    )


def test_the_problems_of_scipy_s_common_tests(monkeypatch):
    problems = scipy_s_problems(monkeypatch)
    answers = [(name, lp, mwu.linprog(**lp, eps=EPS), theirs) for name, lp, theirs in problems]
    stalled = [name for name, _, ours, _ in answers if ours.status == 1]
    wrong = [name for name, *parts in answers if parts[1].status != 1 and not is_right(*parts)]
    print(f"{len(problems)} problems; at the step limit: {stalled}")
    assert len(problems) > 70 and not wrong and len(stalled) <= 3


def cvxpy_s_problems(prefix):
    tests = vars(solver_test_helpers.StandardTestLPs)
    return [name.removeprefix("test_") for name in tests if name.startswith(f"test_{prefix}")]


@pytest.mark.parametrize("name", cvxpy_s_problems("lp"))
def test_cvxpy_s_standard_lps(name):
    standard = getattr(solver_test_helpers, name)()
    problem, optimum = standard.prob, standard.expect_val
    problem.solve(solver=Solver(), eps=EPS)
    if np.isinf(optimum):
        assert problem.value == optimum
        return
    assert problem.status == cp.OPTIMAL
    assert problem.objective.value == pytest.approx(optimum, rel=2 * EPS, abs=2 * EPS)
    assert all(np.max(row.violation()) <= 10 * EPS for row in problem.constraints)


def test_cvxpy_s_integer_problems_are_refused():
    with pytest.raises(cp.SolverError):
        solver_test_helpers.mi_lp_0().prob.solve(solver=Solver())
