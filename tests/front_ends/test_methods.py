"""The simplex method, time limits and a matrix for each member, through the front ends."""

import json

import numpy as np
import pytest
from scipy import optimize

import jaxmwu as mwu
from jaxmwu.cli.main import main
from tests.support.files import SAMPLES


@pytest.mark.parametrize("method", ["highs-ds", "simplex", "revised simplex"])
def test_scipys_simplex_methods_give_a_vertex(method):
    result = mwu.linprog([1, 1], A_eq=[[1, 1]], b_eq=[1], method=method)
    assert sorted(result.x) == [0, 1] and result.by_simplex
    assert not mwu.linprog([1, 1], A_eq=[[1, 1]], b_eq=[1]).by_simplex


@pytest.mark.parametrize("method", ["auto", "highs-ds", "primal_dual"])
def test_linprog_takes_a_matrix_for_each_member(method):
    random = np.random.default_rng(0)
    A, b, c = random.normal(size=(2, 8, 4, 3)), random.normal(size=(8, 4)), random.normal(size=3)
    c, A[0, 0], A[..., 1:, 0, :], b[1:, 0] = -abs(c), -1, 1, 5
    equal = [[1, -1, 0]], [0]
    result = mwu.linprog(c, A, b, *equal, method=method, eps=1e-7)
    assert set(result.status.ravel()) == {0, 2, 3}
    for index in np.ndindex(2, 8):
        right = optimize.linprog(c, A[index], b[index[1]], *equal)
        assert result.status[index] == right.status
        if right.success:
            assert result.x[index] == pytest.approx(right.x, abs=1e-5)
            assert result.slack[index] == pytest.approx(right.slack, abs=1e-5)
            assert result.bound[index] == pytest.approx(right.fun, abs=1e-6)


def test_a_time_limit_from_linprog_and_cvxpy():
    cp = pytest.importorskip("cvxpy")
    from jaxmwu.cvxpy import Solver

    A, x = np.random.default_rng(0).normal(size=(20, 10)), cp.Variable(10)
    assert mwu.linprog(-A[0], A, np.ones(20), options={"time_limit": 0}).status == 1
    problem = cp.Problem(cp.Maximize(A[0] @ x), [A @ x <= 1, x >= 0])
    with pytest.warns(UserWarning):
        problem.solve(solver=Solver(), time_limit=0)
    assert problem.status == cp.USER_LIMIT
    assert problem.solve(solver=Solver("simplex"), time_limit=60) == pytest.approx(1)
    assert problem.solver_stats.extra_stats["by_simplex"]


def test_the_command_line_says_who_gave_the_answer(tmp_path, capsys):
    path, saved = str(SAMPLES / "pack.lp"), str(tmp_path / "saved.json")
    assert main(["solve", path, "--method", "simplex", "-o", saved]) == 0
    assert "HiGHS" in capsys.readouterr().out and mwu.load_solution(saved).by_simplex
    assert main(["verify", path, saved]) == 0
    capsys.readouterr()
    assert main(["solve", path, "--time-limit", "0", "--json"]) == 1
    printed = json.loads(capsys.readouterr().out)
    assert printed["status"] == "STEP_LIMIT" and not printed["by_simplex"]
