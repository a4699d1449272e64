"""`linprog` and the CVXPY solver against HiGHS, over many ways of writing one LP."""

import re

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse

import jaxmwu as mwu
from jaxmwu.cvxpy import Solver

SEEDS = st.integers(0, 10**6)
KINDS = ["packing", "covering", "mixed", "equalities"]


@pytest.fixture(autouse=True)
def on_numpy(monkeypatch):
    monkeypatch.setattr("jaxmwu.engine.ledger.COMPILING_WORK", 1e12)


def written(kind, seed):
    """Feasible, with rows of any scale, shifted variables, and some bounds written as rows."""
    random = np.random.default_rng(seed)
    A, low = (
        random.uniform(0.2, 2, (5, 6)) * (random.random((5, 6)) < 0.8),
        random.uniform(-1, 1, 6),
    )
    high, inside = low + random.uniform(1, 2, 6), low + random.uniform(0.3, 0.7, 6)
    sign = {"packing": np.ones(5), "covering": -np.ones(5)}.get(kind, np.array([1, -1, 1, -1, 1]))
    A *= (sign * 10 ** random.uniform(-2, 2, 5))[:, None]
    c, split = random.normal(size=6), 2 * (kind == "equalities")
    A_ub, b_ub = A[split:], A[split:] @ inside + 0.1 * np.abs(A[split:]).sum(1)
    as_row, scale = random.random((2, 6)) < 0.4, random.uniform(0.5, 2, (2, 6))
    A_ub = np.r_[A_ub, -np.diag(scale[0])[as_row[0]], np.diag(scale[1])[as_row[1]]]
    b_ub = np.r_[b_ub, -(scale[0] * low)[as_row[0]], (scale[1] * high)[as_row[1]]]
    bounds = np.where(as_row, None, [low, high]).T.tolist()
    return {"c": c, "A_ub": A_ub, "b_ub": b_ub, "bounds": bounds} | (
        {"A_eq": A[:2], "b_eq": A[:2] @ inside} if split else {}
    )


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-2, atol=2e-3)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=12)
@given(seed=SEEDS)
def test_linprog_agrees_with_scipy_s(kind, seed):
    lp = written(kind, seed)
    lp["A_ub"] = sparse.coo_array(lp["A_ub"]) if seed % 2 else lp["A_ub"].tolist()
    ours, theirs = mwu.linprog(**lp, method="highs", eps=1e-7), optimize.linprog(**lp)
    assert ours.success and ours.status == 0 and ours.bound <= theirs.fun + 1e-9
    for name in ("fun", "x", "slack", "con"):
        assert_close(ours[name], theirs[name])
    for name in ("ineqlin", "eqlin", "lower", "upper"):
        assert_close(ours[name].marginals, theirs[name].marginals)


def test_a_batch_has_scipy_s_status_for_each_member():
    c, b_ub = [[-1, -2], [1, -1], [-1, -1], [1, 1]], [[4], [4], [-1], [4]]
    bounds = [[(0, 3), (0, 3)], [(0, 3), (0, None)], [(0, 3), (0, 3)], [(2, 1), (0, 3)]]
    found = mwu.linprog(c, [[1, 0.0]], b_ub, bounds=bounds)
    members = zip(c, b_ub, bounds, strict=True)
    assert [optimize.linprog(c, [[1, 0]], b, bounds=limits).status for c, b, limits in members] == [
        0,
        3,
        2,
        2,
    ]
    assert found.status.tolist() == [0, 3, 2, 2] and found.success.tolist() == [True] + [False] * 3
    assert found.fun[0] == pytest.approx(-9, 1e-4) and np.isnan(found.x[1:]).all()
    assert mwu.linprog([1, 1], [[1, 1]], [-1]).x is None
    assert mwu.linprog(**written("mixed", 0), options={"maxiter": 1}).status == 1


def test_a_method_for_positive_lps_names_the_row_that_it_cannot_take():
    with pytest.raises(ValueError, match=r'row 1 of A_ub has both positive and negative.*"auto"'):
        mwu.linprog([1, 1], [[1, 1], [1, -1]], [1, 1], method="mwu")
    x = cp.Variable(2, nonneg=True, name="make")
    ordered = x[0] <= x[1]
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cp.sum(x) >= 1, ordered])
    with pytest.raises(cp.SolverError, match=rf"constraint with id {ordered.id} .*make\[1\].*both"):
        problem.solve(solver=Solver("mwu"))


def test_a_stalled_solve_says_how_far_it_came_and_what_to_try():
    said = r"gap of \S+ and a violation of [\d.]+, in row {}.*more steps"
    result = mwu.linprog(
        [1, 1], [[1, -1], [-1, -2]], [1, -4], method="coordinate", options={"maxiter": 0}
    )
    assert result.status == 1 and re.search(said.format("1 of A_ub"), result.message)
    x = cp.Variable(2, nonneg=True, name="make")
    enough = 2 * x[0] - x[1] >= 4
    with pytest.warns(
        UserWarning, match=said.format(f"0 of the constraint with id {enough.id} .*make")
    ):
        cp.Problem(cp.Minimize(cp.sum(x)), [enough]).solve(solver=Solver("coordinate"), max_steps=0)


@pytest.mark.parametrize("name", ["hinge", "basis pursuit", "minimax"])
def test_cvxpy_s_piecewise_linear_models_agree_with_an_interior_point_solver(name):
    random = np.random.default_rng(0)
    X, truth = random.normal(size=(30, 60)), random.normal(size=60) * (np.arange(60) < 4)

    def solved(solver):
        w, b = cp.Variable(60), X @ truth
        cost, rows = {
            "hinge": (cp.sum(cp.pos(1 - cp.multiply(np.sign(b), X @ w))) + cp.norm1(w), []),
            "basis pursuit": (cp.norm1(w), [X @ w == b]),
            "minimax": (cp.norm_inf(X.T @ w[:30] - truth), []),
        }[name]
        problem = cp.Problem(cp.Minimize(cost), rows)
        problem.solve(solver=solver)
        assert problem.status == cp.OPTIMAL
        return cost.value

    assert solved(Solver()) == pytest.approx(solved(cp.CLARABEL), rel=1e-3)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=5)
@given(seed=SEEDS)
def test_the_cvxpy_solver_agrees_with_highs(kind, seed):
    lp = written(kind, seed)
    low, high = np.array(lp["bounds"], float).T
    x = cp.Variable(6, bounds=[np.nan_to_num(low, nan=-np.inf), np.nan_to_num(high, nan=np.inf)])
    c, b = cp.Parameter(6), cp.Parameter(len(lp["b_ub"]))
    rows = [lp["A_ub"] @ x <= b if seed % 2 else -b <= -lp["A_ub"] @ x]
    rows += [lp["A_eq"] @ x == lp["b_eq"]] if kind == "equalities" else []
    problem = cp.Problem(cp.Minimize(c @ x + 3) if seed % 3 else cp.Maximize(3 - c @ x), rows)
    for factor in (1, -1):
        c.value, b.value, answers = factor * lp["c"], lp["b_ub"], []
        for options in ({"solver": Solver(), "eps": 1e-7}, {"solver": cp.HIGHS}):
            value = problem.solve(**options)
            assert problem.status == cp.OPTIMAL
            answers.append(np.r_[value, x.value, *(row.dual_value for row in rows)])
        assert_close(*answers)


def test_the_cvxpy_solver_s_statuses():
    x = cp.Variable((2, 2), nonneg=True)
    for rows, status in (
        ([cp.sum(x) >= 1], cp.UNBOUNDED),
        ([cp.sum(x) >= 9, x <= 1], cp.INFEASIBLE),
    ):
        problem = cp.Problem(cp.Maximize(cp.sum(x)), rows)
        problem.solve(solver=Solver())
        assert problem.status == status


def test_a_batch_s_message_says_which_members_it_speaks_of():
    result = mwu.linprog([[0, 0], [-1, -2]], [[1, -1], [1, 2]], [1, 4], options={"maxiter": 0})
    said = "1 of 2 members: The gap is within eps. 1 of 2 members: The step limit came first"
    assert result.message.startswith(said)


@pytest.mark.parametrize(
    "empty",
    [
        {"b_eq": []},
        {"A_eq": np.zeros((0, 2))},
        {"A_eq": sparse.csr_array((0, 2)), "b_eq": np.zeros((0, 1))},
        {"A_eq": [], "b_eq": [], "integrality": []},
        {"A_eq": [[]]},
    ],
)
def test_linprog_takes_empty_arguments(empty):
    assert mwu.linprog([-1, -2], [[1, 1]], [4], bounds=(0, 3), **empty).fun == pytest.approx(
        -7, 1e-4
    )
    with pytest.raises(ValueError, match="A_eq and b_eq go together"):
        mwu.linprog([-1, -2], A_eq=np.zeros((0, 2)), b_eq=[1])


def test_cvxpy_s_dual_values_prove_infeasibility():
    x, A, b = cp.Variable(2), np.array([[0.3, 0.7], [-1.1, 0.2]]), np.array([1, -3])
    rows = [A @ x <= b, x[0] - x[1] == 0.5]
    problem = cp.Problem(cp.Minimize(cp.sum(x)), rows)
    problem.solve(solver=Solver())
    of_rows, of_equality = (row.dual_value for row in rows)
    assert problem.status == cp.INFEASIBLE and (of_rows >= 0).all()
    assert np.abs(of_rows @ A + of_equality * np.array([1, -1])).max() < 1e-14
    assert of_rows @ b + 0.5 * of_equality < -0.1


@pytest.mark.parametrize("least", [0, -1])
def test_cvxpy_s_warm_start_saves_steps(least):
    random = np.random.default_rng(1)
    x, b, A = cp.Variable(40, nonneg=True), cp.Parameter(30), random.uniform(least, 2, (30, 40))
    problem = cp.Problem(cp.Minimize(random.uniform(1, 2, 40) @ x), [A @ x >= b])

    def steps(demand, **options):
        b.value = demand
        problem.solve(solver=Solver("primal_dual"), **options)
        assert (A @ x.value >= demand * (1 - 1.01e-4)).all()
        return problem.solver_stats.num_iters

    demand = random.uniform(1, 2, 30)
    assert steps(demand) > 0 and steps(demand) == 0
    nearby = demand * random.uniform(1, 1.001, 30)
    warm, cold = (steps(nearby, warm_start=uses_it) for uses_it in (True, False))
    assert warm < cold
