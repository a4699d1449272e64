"""LPs of any sign on the kernels, and by first-order tensor steps, beside HiGHS."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from jax.experimental.sparse import BCOO
from scipy import sparse

import jaxmwu as mwu
from jaxmwu import dispatch
from jaxmwu.bench.config import Generator
from jaxmwu.bench.generators import generate
from jaxmwu.checks.linear import plain_matrix
from jaxmwu.methods import signed_steps
from tests.support.general_lps import signed
from tests.support.referee import members, optima

INF = np.inf
TENSORS = {"method": "primal_dual", "jit": False}
FAMILIES = {"blending": (3, 6), "production": (3, 5), "matrix_game": (18, 37)}


@pytest.fixture(params=["auto", "plain", "tensors"])
def solve(request, monkeypatch, kernels_or_not):
    monkeypatch.setenv("JAXMWU_KERNELS", request.param.replace("tensors", "none"))
    way = TENSORS if request.param == "tensors" else {"method": "coordinate"}
    return lambda *given, **options: jax.device_get(mwu.solve(*given, **way, **options))


def family(kind, batch=(5,)):
    rows, cols = FAMILIES[kind]
    return generate(Generator(kind=kind, rows=rows, cols=cols), batch, np.random.default_rng(0))


def assert_near_highs(problem, solution, eps=1e-3):
    assert (report := mwu.verify(problem, solution)), report
    assert np.all(solution.solved)
    points, sign = (
        np.float64(solution.x).reshape(-1, problem.c.shape[-1]),
        -1 if problem.maximize else 1,
    )
    answers = points, np.ravel(solution.bound), np.ravel(optima(problem))
    for member, x, bound, optimum in zip(members(problem), *answers, strict=True):
        activity = plain_matrix(member.A, len(x)) @ x
        limit = activity.clip(member.row_lower, member.row_upper)
        assert (np.abs(activity - limit) <= 1.01 * eps * np.maximum(np.abs(limit), 1)).all()
        np.testing.assert_allclose(x, x.clip(member.lower, member.upper), rtol=1e-6)
        assert member.c @ x == pytest.approx(optimum, rel=2 * eps, abs=2 * eps)
        assert sign * (bound - optimum) <= 1e-5 * max(abs(optimum), 1)


@pytest.mark.parametrize("kind", FAMILIES)
def test_the_families_agree_with_highs_and_without_free_variables_most_have_a_proof(solve, kind):
    solution = solve(problem := family(kind))
    assert_near_highs(problem, solution)
    is_proved = np.isfinite(solution.bound)
    assert (is_proved == (solution.dual_residual == 0)).all()
    assert kind == "matrix_game" or is_proved.mean() > 0.5


@pytest.mark.parametrize(
    "kind", ["dense", "scipy", "own values", "own places", "repeated places", "full"]
)
def test_every_kind_of_matrix(solve, kind):
    problem = signed(rows=17, cols=40, density=1) if kind == "full" else signed()
    A, first = problem.A, BCOO.fromdense(problem.A[0])
    if kind in ("scipy", "own values", "repeated places", "full"):
        problem = problem._with(row_lower=problem.row_lower[0], row_upper=problem.row_upper[0])
    if kind == "own values":
        values = first.data * np.linspace(1, 1.02, 5, dtype=np.float32)[:, None]
        A = BCOO((values, np.broadcast_to(first.indices, (5, *first.indices.shape))), shape=A.shape)
    elif kind == "repeated places":
        A = BCOO(
            (np.r_[3 * first.data, -2 * first.data], np.tile(first.indices, (2, 1))),
            shape=first.shape,
        )
    elif kind != "dense":
        A = {
            "scipy": sparse.csr_array(A[0]),
            "own places": BCOO.fromdense(A, n_batch=1),
            "full": A[0],
        }[kind]
    problem = mwu.LinearProgram(A, problem.row_lower, problem.row_upper, problem.c, -2, 3, True)
    solution = solve(problem)
    assert_near_highs(problem, solution)
    assert np.isfinite(solution.bound).all()


def test_lanes_take_member_after_member_of_every_status(solve):
    count = 80
    kind, random = np.arange(count) % 4, np.random.default_rng(0)
    least = np.where(kind[:, None] == 1, [2, 0], [0, 0])  # x - y and y - x cannot both be positive
    upper = np.choose(kind, [5, 5, INF, -1])[:, None] * np.ones(2)
    problem = mwu.LinearProgram(
        [[1, -1], [-1, 1]], least, INF, -random.uniform(1, 2, (count, 2)), 0, upper
    )
    solution = solve(problem)
    assert (solution.status == np.choose(kind, [0, 2, 3, 2])).all() and mwu.verify(
        problem, solution
    )
    np.testing.assert_allclose(solution.x[kind == 0], 5, rtol=2e-3)
    np.testing.assert_allclose(solution.ray[kind == 2], 1, rtol=1e-5)
    assert (solution.objective[kind == 1] == INF).all() and not solution.ray[kind != 2].any()


def test_an_empty_row_that_cannot_hold_is_a_witness_beside_far_bounds(solve):
    problem = mwu.LinearProgram([[1, -1], [0, 0]], [0.4, 0.03], [0.4, 1], [-1, 0], 0, 1e9)
    solution = solve(problem)
    assert solution.status == mwu.Status.INFEASIBLE and mwu.verify(problem, solution)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_rows_and_columns_in_other_units(solve, unit):
    plain = signed(batch=())
    rows, cols = unit ** np.linspace(0, 0.5, 6), unit ** np.linspace(-0.5, 0.5, 9)
    limits = plain.row_lower * rows, plain.row_upper * rows
    problem = mwu.LinearProgram(
        plain.A * rows[:, None] * cols, *limits, plain.c * cols, -2 / cols, 3 / cols
    )
    assert_near_highs(problem, solve(problem))


def test_a_game_of_value_zero(solve):
    payoffs = np.array([[0, -1, 2], [1, 0, -1], [-2, 1, 0]])
    A = np.block([[payoffs, -np.ones((3, 1))], [np.ones(3), 0]])
    problem = mwu.LinearProgram(
        A, [0, 0, 0, 1], [INF] * 3 + [1], [0, 0, 0, 1], [0, 0, 0, -INF], INF, True
    )
    solution = solve(problem, 1e-4)
    assert solution.solved and solution.dual_residual <= 1e-4
    np.testing.assert_allclose(solution.x, [0.25, 0.5, 0.25, 0], atol=1e-3)


def test_float64_reaches_a_small_gap(solve, float64):
    assert_near_highs(problem := signed(), solve(problem, 1e-9), 1e-7)


def test_a_step_limit_a_history_and_a_warm_start(solve):
    problem = family("production")
    early = solve(problem, max_steps=[0, 1, 2, 3, 3], history=True)
    assert early.steps.tolist() == [0, 1, 2, 3, 3] and mwu.verify(problem, early)
    assert (early.history.objective[:, -1] == early.objective).all()
    assert not solve(problem, 2e-3, warm_start=solve(problem)).steps.any()
    spoilt = replace(early, x=np.full_like(early.x, 1e30), y=np.full_like(early.y, np.nan))
    assert_near_highs(problem, solve(problem, warm_start=spoilt))


def test_a_stall_is_reported_and_float64_ends_it():
    problem = mwu.LinearProgram([[3, -1]], 0.1, 0.1, [-1, 0], 0, 1e7)
    with pytest.warns(UserWarning, match=r"gap of \S+ and a violation of \S+ .*float64"):
        assert mwu.verify(problem, mwu.solve(problem))
    with jax.enable_x64(True):
        assert_near_highs(problem, mwu.solve(problem))


def test_the_tensor_method_goes_on_in_float64_where_float32_cannot_arrive(monkeypatch):
    monkeypatch.setattr(dispatch, "_STEPS_IN_FLOAT32", 1000)
    problem = mwu.LinearProgram([[1, -1]], 1, 1, [-1, 0], 0, 4096)
    assert not mwu.solve(problem, max_steps=1000, **TENSORS).solved
    solution = mwu.solve(problem, **TENSORS)
    assert_near_highs(problem, solution)
    assert solution.x.dtype == np.float32 and solution.steps >= 1000


def test_steps_that_are_too_long_are_shortened(monkeypatch):
    monkeypatch.setattr(signed_steps, "_SAFETY", 1.3)
    assert_near_highs(problem := family("matrix_game"), mwu.solve(problem, **TENSORS))


@pytest.mark.parametrize("method", ["auto", "primal_dual"])
def test_under_jit_and_vmap_a_bad_member_harms_no_other(method):
    problem = signed()
    mapped = jax.jit(
        jax.vmap(lambda *fields: mwu.solve(mwu.LinearProgram(*fields, -2, 3), method=method))
    )
    fields = problem.A, problem.row_lower, problem.row_upper, problem.c
    assert_near_highs(problem, mapped(*fields))
    spoilt = [np.array(field) for field in fields]
    spoilt[0][0, 0, 0], spoilt[1][1, 0], spoilt[3][2, 0] = np.nan, np.nan, -INF
    assert mapped(*spoilt).status.tolist() == [4, 4, 4, 0, 0]


def test_a_compiled_batch_with_an_accelerator_s_code(accelerator_forms):
    assert_near_highs(problem := family("blending"), mwu.solve(problem, jit=True))


def test_a_list_of_many_shapes(solve):
    problems = [signed(seed, (), 3 + seed // 2, 7) for seed in range(6)] + [family("blending", ())]
    for problem, solution in zip(problems, solve(problems), strict=True):
        assert_near_highs(problem, solution)


def test_verify_finds_each_false_claim():
    problem = family("blending", ())
    true = jax.device_get(mwu.solve(problem, method="coordinate"))
    unproved = replace(true, y=0.9 * true.y, bound=np.float32(INF))
    for claim, fault in [
        (replace(true, x=true.x - 1), "outside its bounds"),
        (replace(true, x=1.01 * true.x), r"is exceeded"),
        (replace(true, objective=1.001 * true.objective), "the objective is"),
        (replace(true, bound=0.999 * true.bound), "y proves"),
        (replace(true, y=0.9 * true.y), "y proves inf"),
        (unproved, "the dual_residual is"),
        (replace(true, eps=true.gap / 2), "over eps"),
        (replace(true, status=np.int32(2)), "does not prove"),
        (replace(true, status=np.int32(3), details=true.details | {"ray": true.x}), "the ray"),
        (replace(true, details={}), "lacks"),
    ]:
        assert fault in " ".join(mwu.verify(problem, claim).faults)


def test_bad_data_name_their_entry():
    with pytest.raises(ValueError, match=r"A\[0, 1\] is -inf, but it must be finite"):
        mwu.LinearProgram([[1, -INF]], 0, 1, 1)
    with pytest.raises(ValueError, match=r"row_lower\[1\] is nan"):
        mwu.LinearProgram(np.eye(2), [-INF, np.nan], 1, 1)
    with pytest.raises(ValueError, match="row 0 has both positive and negative entries"):
        mwu.solve(signed(), method="mwu")
