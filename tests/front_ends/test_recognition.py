"""A `LinearProgram` that is a packing, covering or mixed LP is solved as one, and certified."""

import jax
import numpy as np
import pytest
from scipy import optimize

import jaxmwu as mwu
from jaxmwu import recognition
from tests.support.general_lps import INF, assert_optimal
from tests.support.referee import set_cover

A, B, COSTS = set_cover(0, 30, 200, (16,), 0.1)
PROBLEMS = {
    "covering": (mwu.Covering, mwu.LinearProgram(A, B, INF, COSTS)),
    "negated": (mwu.Covering, mwu.LinearProgram(-A, -INF, -B, -COSTS, maximize=True)),
    "packing": (mwu.Packing, mwu.LinearProgram(A, -INF, 9 * B, -COSTS, 0.1, 1)),
    "a matrix each": (
        mwu.Packing,
        mwu.LinearProgram(A.toarray() * COSTS[:, :30, None], -INF, B, COSTS, 0, 1, True),
    ),
}


@pytest.fixture
def solved_as(monkeypatch):
    kinds, original = [], recognition._certified

    def certified(request, form, found):
        kinds.append(type(form.problem))
        return original(request, form, found)

    monkeypatch.setattr(recognition, "_certified", certified)
    return kinds


@pytest.mark.parametrize("method", ["auto", "mwu"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_it_is_solved_once_as_what_it_is(name, method, solved_as, either_way):
    kind, problem = PROBLEMS[name]
    solution = mwu.solve(problem, 1e-2, method, history=True, jit=False)
    assert_optimal(problem, solution, 1e-2)
    assert solved_as == [kind] and np.isfinite(solution.bound).all()
    assert (solution.history.objective[:, -1] == solution.objective).all()
    assert not mwu.solve(problem, 1e-2, method, warm_start=solution, jit=False).steps.any()


def test_it_takes_the_steps_of_the_covering_lp():
    general, covering = mwu.solve([PROBLEMS["covering"][1], mwu.Covering(A, B, COSTS)])
    assert 0 < general.steps.sum() <= 1.2 * covering.steps.sum()


@pytest.mark.parametrize("method", ["coordinate", "mwu"])
@pytest.mark.parametrize("lower", [-1, -1e9, -INF])
def test_no_shift_loosens_the_gap(lower, method):
    problem = mwu.LinearProgram([[1, 4], [5, 1]], -INF, [9, 7], [2, 3], lower, maximize=True)
    solution = mwu.solve(problem, 1e-4, method, jit=False, precision="float64")
    assert solution.solved and solution.x @ [2, 3] == pytest.approx(8, 1e-4)


def test_members_without_an_optimum_get_their_witnesses():
    problem = mwu.LinearProgram(
        [[1, 1, 0]], [[1], [9], [1]], INF, [[1, 2, 0]] * 2 + [[1, 2, -1]], 0, [2, 2, INF]
    )
    solution = mwu.solve(problem, method="coordinate")
    assert solution.status.tolist() == [0, 2, 3] and mwu.verify(problem, solution)


def test_the_papers_methods_need_a_direct_call():
    with pytest.raises(ValueError, match="need a direct call"):
        jax.jit(lambda: mwu.solve(PROBLEMS["covering"][1], method="mwu"))()


@pytest.mark.parametrize("method", ["auto", "simplex", "primal_dual"])
def test_an_optimum_at_the_origin_is_proved_beside_upper_bounds(method):
    lp = {"c": [-8, -7, -8], "A_ub": [[3, 3, 5]], "b_ub": [0], "bounds": (0, 10)}
    result = mwu.linprog(**lp, method=method)
    assert result.success and result.fun == optimize.linprog(**lp).fun == 0
