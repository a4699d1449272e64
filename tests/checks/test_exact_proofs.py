"""No bound and no Farkas certificate is false, by exact rational arithmetic."""

import math
from dataclasses import replace
from fractions import Fraction

import jax
import numpy as np
import pytest

import jaxmwu as mwu
from tests.support import exact_referee
from tests.support.exact_proofs import WAYS, search
from tests.support.exact_referee import exact
from tests.support.files import SAMPLES

INF = np.inf
pytestmark = pytest.mark.filterwarnings("ignore:solve. The step limit")


@pytest.fixture(autouse=True)
def with_kernels(monkeypatch, kernels_or_not):
    monkeypatch.setenv("JAXMWU_KERNELS", "auto")
    monkeypatch.setattr("jaxmwu.engine.ledger.COMPILING_WORK", 1e12)


@pytest.fixture(params=["coordinate", "primal_dual"])
def solve(request):
    return lambda problem, **options: jax.device_get(
        mwu.solve(problem, method=request.param, jit=False, **{"max_steps": 2000} | options)
    )


def proved(problem, y, costs=1):
    size = len(problem.c)
    limits = (np.broadcast_to(limit, size) for limit in (problem.lower, problem.upper))
    data = problem.A, problem.row_lower, problem.row_upper, costs * problem.c, *limits, y
    return exact_referee.lp_bound(*map(exact, data))


def line_fit(first):
    """The least absolute deviations of a line through five dated points. The optimum is 1."""
    X, y = np.c_[np.ones(5), first + np.arange(5)], np.array([1.0, 3, 4, 7, 9])
    A, costs = np.block([[X, -np.eye(5)], [-X, -np.eye(5)]]), np.r_[0, 0, np.ones(5)]
    bounds = np.r_[-1e8, -10, np.zeros(5)], np.r_[1e8, 10, np.full(5, 100)]
    return mwu.LinearProgram(A, -INF, np.r_[y, -y], costs, *bounds)


@pytest.mark.parametrize("way", [way for way in WAYS if not way.jit], ids=repr)
def test_a_slice_of_the_search(way):
    is_general = way.kind in ("program", "linprog")
    way = replace(way, most_steps=min(way.most_steps // 10 + 2, 600))
    for seed in range(2):
        counts, faults = search(way, 40 if is_general else 4 if way.most_steps < 9 else 16, seed)
        assert faults == [] and counts["finite bounds"] > 0


def test_the_referee_charges_a_tiny_reduced_cost_and_forgives_only_float64_s_rounding():
    A, one, third = exact([[3.0]]), [Fraction(1)], 1 / 3
    for y, high, right in [
        (np.float32(third), 2**30, Fraction(11184811, 2**25) - 32),
        (np.float32(third), math.inf, -math.inf),
        (np.nextafter(third, 1), math.inf, Fraction(np.nextafter(third, 1))),
    ]:
        assert exact_referee.lp_bound(A, one, one, one, [0], [high], exact([float(y)])) == right


@pytest.mark.parametrize("first", [20_240_101, 4_000_000])
def test_a_line_through_dated_points_has_no_bound_above_its_optimum(solve, first):
    solution = solve(problem := line_fit(first))
    assert solution.bound <= proved(problem, solution.y) <= 1 and mwu.verify(problem, solution)
    assert not solution.solved or solution.objective == pytest.approx(1, 2e-3)


def test_a_stored_solution_with_a_false_bound_opens_and_fails_with_the_reason():
    stored = mwu.load_solution(SAMPLES / "false_line_fit_v2.json")
    assert stored.solved and stored.bound == pytest.approx(12)
    report = mwu.verify(line_fit(20_240_101), stored)
    assert any(fault.startswith("y proves") for fault in report.faults)
    assert report.bound == pytest.approx(float(proved(line_fit(20_240_101), stored.y)), 1e-12)


@pytest.mark.parametrize("far", [1e16, INF])
def test_timestamps_give_no_false_verdict_and_verify_refuses_one(solve, far):
    A, sides = [[1, 1.7e12], [1, 1.7e12 + 1]], [1, 3]
    problem = mwu.LinearProgram(A, sides, sides, [0, 1], [-far, -far], far)
    solution = solve(problem)
    assert solution.status <= mwu.Status.STEP_LIMIT and solution.bound <= 2
    false = replace(solution, status=np.int32(2), y=np.float32([-1, 1]))
    assert "does not prove" in mwu.verify(problem, false).faults[0]


def test_rows_that_rounding_makes_parallel_are_not_called_infeasible():
    problem = mwu.LinearProgram([[1, 1], [1, 1 + 1e-9]], [1, 2], [1, 2], 0, -INF)
    assert mwu.solve(problem, method="primal_dual", max_steps=400, jit=False).status <= 1
    assert jax.jit(lambda: mwu.solve(problem, max_steps=400))().status <= 1


@pytest.mark.parametrize(
    "problem",
    [
        mwu.LinearProgram([[1, 1], [3, 3]], [3, -INF], [INF, 1], [1, 2], -INF),
        mwu.LinearProgram([[0.7, -0.3], [-1.1, 0.23]], [1, 0.4], INF, [1, 2]),
        mwu.LinearProgram([[0.7, -0.3], [-1.1, 0.23]], [1, 0.4], INF, [1, 2], 0, 1e12),
    ],
    ids=["free variables", "no upper bounds", "far upper bounds"],
)
def test_a_farkas_certificate_holds_as_it_is_in_float32(solve, problem):
    solution = solve(problem)
    assert solution.status == mwu.Status.INFEASIBLE and proved(problem, solution.y, costs=0) > 0


def test_a_far_bound_that_is_not_reached_still_allows_a_proof(solve):
    problem = mwu.LinearProgram([[3, -1], [1, 7]], [1, 2], INF, [1, 1], 0, 1e12)
    solution = solve(problem)
    assert solution.solved and 0.999 * 7 / 11 < solution.bound <= proved(problem, solution.y)


def test_growth_that_needs_a_trace_of_what_is_shut_off_is_zero(solve):
    A, upper = [[1, -10, -1], [0, -1e-3, 1]], [10, 1000, 0]
    problem = mwu.LinearProgram(A, 0, 0, [0, 1, 0], 0, upper, maximize=True)
    solution = solve(problem, max_steps=30_000)
    assert solution.solved and abs(solution.x[1]) < 1e-9
    grown = replace(solution, x=np.float32([10, 1, 0]))
    assert "row 1 is exceeded by 1" in mwu.verify(problem, grown).faults[0]


def test_rows_and_optima_that_are_zero_but_for_rounding_succeed():
    """Each flux of a network, some of whose branches are dead ends."""
    random = np.random.default_rng(0)
    live = random.integers(-2, 3, (5, 9)) * random.uniform(0.5, 2, (5, 9))
    A = np.block(
        [[live, random.normal(size=(5, 3))], [np.zeros((3, 9)), random.normal(size=(3, 3))]]
    )
    found = mwu.linprog(np.eye(12), A_eq=A, b_eq=np.zeros(8), bounds=(-1000, 1000))
    assert found.success.all() and np.abs(found.fun[9:]).max() < 1e-9


def test_the_step_limit_shows_how_far_off_an_infeasible_point_is(solve):
    problem = mwu.LinearProgram([[1, -(1 - 1e-4)], [-1, 1]], [5e-5, 0], INF, [1, 0], 0, 1)
    solution = solve(problem, max_steps=1)
    assert solution.gap >= solution.violation > 0.1 and "violation=" in repr(solution)
    rows = {"A_ub": -problem.A, "b_ub": -problem.row_lower}
    found = mwu.linprog([1, 0], **rows, bounds=(0, 1), options={"maxiter": 0})
    assert found.success or found.gap >= found.violation > 0.1


def test_what_is_built_may_nearly_cancel_a_requirement(solve):
    link, need = mwu.Graph([0], [1], 2, directed=False), 1_000_000.05
    problem = mwu.NetworkDesign(link, 1.0, 0, 1, need, built=999_990.02)
    assert solve(problem, max_steps=3).bound <= need - 999_990.02


def test_an_optimum_below_float32_s_range_is_not_bounded_by_zero():
    problem = mwu.Packing([[1.0]], 1e-20, 1e-20)
    solution = mwu.solve(problem, max_steps=20, jit=True)
    assert float(solution.bound) >= 1e-40 and mwu.verify(problem, solution)


def test_a_compiled_bound_survives_the_fusion_of_its_terms():
    way = next(way for way in WAYS if way.jit and way.kind == "mixed min")
    assert search(way, 100, [1, 34, 0])[1] == []


@pytest.mark.slow
def test_a_flow_that_rounding_sends_backwards_is_dropped():
    way = next(way for way in WAYS if (way.kind, way.method) == ("max flow", "nesterov"))
    assert search(way, 100, [2, 48, 1])[1] == []
