"""Every kind of LP in every layout on the kernels, against HiGHS."""

import jax
import numpy as np
import pytest
from jax.experimental.sparse import BCOO
from scipy import optimize, sparse

import jaxmwu as mwu
from jaxmwu.bench.config import Generator
from jaxmwu.bench.generators import generate
from tests.support.executors import compilations
from tests.support.random_problems import LINEAR, MIXED, Draws, linear_problem
from tests.support.referee import assert_brackets, marginals, optima, random_lp, rescaled, set_cover
from tests.support.soak import soak

pytestmark = pytest.mark.usefixtures("build")
LAYOUTS = {
    "a dense matrix each": lambda A: A,
    "one dense matrix": lambda A: A[0],
    "one sparse matrix": lambda A: sparse.csc_array(A[0]),
    "ones": lambda A: sparse.csr_array(A[0] > 0),
    "values each": lambda A: with_places(A, np.argwhere(A.any(0))[None]),
    "a pattern each": lambda A: with_places(
        A, np.stack([np.argwhere(values + 1)[np.argsort(-values.ravel())] for values in A])
    ),
}


def with_places(A, places):
    places = np.broadcast_to(places, (len(A), *places.shape[1:]))
    return BCOO(
        (A[np.arange(len(A))[:, None], places[..., 0], places[..., 1]], places), shape=A.shape
    )


def laid_out(kind, layout, members, seed=0):
    fields = random_lp(kind, seed, (members,), zeros=0.05)._fields()
    fields = {n: LAYOUTS[layout](values) if n[0] == "A" else values for n, values in fields.items()}
    if kind in MIXED:
        return mwu.Mixed(**fields, maximize=kind == "mixed max")
    return (mwu.Packing if kind.startswith("packing") else mwu.Covering)(**fields)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", LINEAR + MIXED)
def test_only_members_without_an_optimum_are_handed_over(kind, layout, handed_over):
    for members, in_float64 in ((2, False), (11, False), (1, True), (5, True)):
        with jax.enable_x64(in_float64):
            problem = laid_out(kind, layout, members)
            solution = mwu.solve(problem, 1e-8 if in_float64 else 1e-4, "coordinate")
        expected = optima(problem)
        assert solution.x.dtype == (np.float64 if in_float64 else np.float32)
        assert_brackets(problem, solution, expected)
        assert sum(handed_over) <= np.isnan(expected).sum() + (members > 10)
        handed_over.clear()


@pytest.mark.parametrize("kind", LINEAR + MIXED)
def test_at_the_step_limit_the_point_is_feasible_and_the_bound_true(kind):
    problem, steps = laid_out(kind, "one sparse matrix", 6, 1), np.array([0, 1, 2, 3, 11, 25])
    solution = mwu.solve(problem, 1e-5, max_steps=steps)
    assert (solution.steps <= steps).all() and (solution.status == mwu.Status.STEP_LIMIT).any()
    assert_brackets(problem, solution, solved=False)


@pytest.mark.parametrize("kind", ["packing", "covering bounded", "mixed min", "mixed max"])
def test_costs_of_any_sign(kind):
    problem = random_lp(kind, 0, batch=(24,), zeros=0.05)
    flipped = np.random.default_rng(0).random((24, 9)) < np.linspace(0, 0.7, 24)[:, None]
    problem = problem._with(c=np.where(flipped, -problem.c, problem.c))
    assert_brackets(problem, mwu.solve(problem))


@pytest.mark.parametrize("maximize", [False, True])
def test_assignments_are_worth_what_scipy_s_are(maximize, handed_over):
    costs, rows = np.random.default_rng(0).random((9, 8, 8)), marginals(8)
    problem = mwu.Mixed(rows, 1, rows[::-1], 1, costs.reshape(9, 64), maximize=maximize)
    solution = mwu.solve(problem, 1e-4)
    x = np.asarray(solution.x).reshape(costs.shape)
    best = [values[optimize.linear_sum_assignment(values, maximize)].sum() for values in costs]
    np.testing.assert_allclose((costs * x).sum((1, 2)), best, rtol=5e-4)
    np.testing.assert_allclose([x.sum(1), x.sum(2)], 1, rtol=1.1e-4)
    assert mwu.verify(problem, solution) and not handed_over


def test_rows_are_an_equality_only_if_they_are_in_every_member():
    rows, capacity = marginals(3), np.array([[1.0], [1], [1], [1], [2]]) * np.ones(6)
    problem = mwu.Mixed(rows, capacity, rows, 1, np.arange(1.0, 10), maximize=True)
    assert_brackets(problem, mwu.solve(problem), [15, 15, 15, 15, 30])


def test_repeated_entries_add_up(handed_over):
    A, b, costs = set_cover(0)
    places = np.tile(A.tocoo().coords, 3)
    thrice = sparse.coo_array((np.ones(places.shape[1]), places), A.shape)
    problem = mwu.Covering(thrice, b, costs)
    assert_brackets(problem, mwu.solve(problem), optima(mwu.Covering(3 * A, b, costs)))
    assert not handed_over


@pytest.mark.parametrize("members", [(), (4,)])
def test_long_rows_and_columns_keep_their_digits(members, handed_over):
    A = np.full((2, 30_000), 0.1)
    A[1, 3:] = 0
    wide = mwu.Covering(A, [2333.3, 0.25], np.ones((*members, 30_000)), upper=1.0)
    assert_brackets(wide, mwu.solve(wide), np.full(members, 23_333.0))
    tall = mwu.Covering(A.T, 0.3, np.ones((*members, 2)))
    assert_brackets(tall, mwu.solve(tall, 1e-4), np.full(members, 3.0))
    assert not handed_over


@pytest.mark.parametrize("kind", ["packing bounded", "covering", "mixed min", "stretch"])
def test_units_do_not_matter(kind):
    problem = random_lp(kind, 2)
    scaled, unit = rescaled(problem, 0)
    plain, solution = mwu.solve(problem), mwu.solve(scaled)
    assert mwu.verify(scaled, solution) and (solution.status == plain.status).all()
    np.testing.assert_allclose(solution.bound / unit, plain.bound, rtol=3e-3)


@pytest.mark.parametrize("kind", ["packing", "covering bounded", "mixed min"])
def test_badly_scaled_data_go_on_with_the_tensor_methods(kind, handed_over):
    draws = Draws(np.random.default_rng(0), np.full(12, 6 if kind in MIXED else 12), np.zeros(12))
    problem = linear_problem(kind, draws, 20, 30, 0.3)
    solution = mwu.solve(problem, max_steps=6000, history=True)
    assert mwu.verify(problem, solution) and sum(handed_over)
    assert (solution.status != mwu.Status.STEP_LIMIT).all()
    assert (solution.history.steps[:, -1] == solution.steps).all()


@pytest.mark.parametrize("members", [3, 60])
@pytest.mark.parametrize("kind", LINEAR + MIXED)
def test_no_certificate_and_no_status_is_false(kind, members, build):
    for seed in range(2):
        assert soak(kind, False, members, 5, [seed, len(build)], kernels=True)[1] == []


def test_the_bits_do_not_depend_on_the_threads(monkeypatch):
    problems = [
        mwu.Covering(*set_cover(0, 40, 300, (50,), 0.05)),
        random_lp("mixed min", 0, (21,)),
        *(mwu.Covering(*set_cover(seed, batch=())) for seed in range(5)),
    ]
    answers = []
    for threads in (1, 2, 7):
        answers.append(mwu.solve(problems, 1e-4, threads=threads))
    for other in answers[1:]:
        jax.tree.map(np.testing.assert_array_equal, answers[0], other)


@pytest.mark.parametrize("layout", ["by rows", "shuffled", "values", "packing", "dense"])
def test_the_threads_of_one_large_lp_change_no_bit(layout, handed_over):
    random = np.random.default_rng(0)
    problem = generate(Generator(kind="dominating_set", nodes=25_000, degree=36), (), random)
    order = (random.permutation if layout == "shuffled" else np.arange)(len(problem.A.data))
    values = random.uniform(0.5, 1, len(order)) if layout == "values" else problem.A.data
    A = sparse.coo_array((values, tuple(problem.A.indices[order].T)))
    problem = (mwu.Packing if layout == "packing" else mwu.Covering)(A, 1.0, problem.c)
    if layout == "dense":
        problem = mwu.Packing(random.random((301, 1001)), 1.0, random.random(1001))
    one, *others = (mwu.solve(problem, 2e-2, threads=threads) for threads in (1, 2, 5))
    assert one.solved and mwu.verify(problem, one) and not handed_over
    for other in others:
        jax.tree.map(np.testing.assert_array_equal, one, other)


@pytest.mark.parametrize("kind", LINEAR + MIXED)
def test_full_matrices_whose_members_move_other_columns(kind):
    problem = random_lp(kind, 0, (11,), rows=9, cols=40)
    full = {name: A + 0.01 for name, A in problem._fields().items() if name[0] == "A"}
    problem = problem._with(**full)
    assert_brackets(problem, mwu.solve(problem, 1e-4, "coordinate"))


@pytest.mark.parametrize(
    ("posed", "bits", "radius"), [(mwu.Packing, 8, 2), (mwu.Packing, 10, 2), (mwu.Covering, 10, 3)]
)
def test_sweeps_do_not_cycle_on_the_symmetric_lps_of_codes(posed, bits, radius, handed_over):
    words = np.arange(2**bits)
    balls = sparse.csr_array(np.bitwise_count(words[:, None] ^ words) <= radius)
    problem = posed(balls, 1.0, 1.0)
    assert_brackets(problem, mwu.solve(problem), 2**bits / balls[[0]].sum())
    assert not handed_over


def test_a_list_of_all_kinds_compiles_nothing(handed_over):
    flow = mwu.MaxFlow(mwu.Graph([0, 1], [1, 2], 3), [2, 3], 0, 2)
    problems = [*(random_lp(kind, 0, ()) for kind in LINEAR + MIXED), flow, random_lp("packing", 1)]
    eps = np.geomspace(1e-4, 1e-2, len(problems), dtype=np.float32)
    assert compilations(mwu.solve, problems, eps) == 0
    solutions = mwu.solve(problems, eps)
    for problem, solution, values in zip(problems, solutions, eps, strict=True):
        assert isinstance(solution.x, jax.Array) and (np.asarray(solution.eps) == values).all()
        assert_brackets(problem, solution)


def test_the_history_closes_in_on_the_answer():
    problem = mwu.Covering(*set_cover(1, 30, 200, (9,), 0.1))
    solution = mwu.solve(problem, 1e-4, history=True)
    steps, objective, bound = map(np.asarray, solution.history)
    assert (np.diff(objective) <= 0).all() and (np.diff(bound) >= 0).all()
    assert (np.diff(steps) > 0).sum(1).min() >= 2
    assert (bound <= optima(problem)[:, None]).all() and np.isfinite(objective).all()
    for records, last in zip(solution.history, ("steps", "objective", "bound"), strict=True):
        np.testing.assert_array_equal(records[:, -1], getattr(solution, last))


@pytest.mark.parametrize("kind", ["packing bounded", "covering", "mixed max", "stretch"])
def test_a_warm_start_saves_steps(kind):
    problem = laid_out(kind, "one dense matrix", 9, 3)
    cold = mwu.solve(problem, 1e-4)
    assert not np.asarray(mwu.solve(problem, 1e-3, warm_start=cold).steps)[cold.solved].any()
    upper = None if problem.upper is None else problem.upper * 0.999
    nearby = problem._with(upper=upper, c=None if problem.c is None else problem.c * 1.001)
    warm = mwu.solve(nearby, 1e-4, warm_start=cold)
    assert_brackets(nearby, warm)
    assert warm.steps.sum() < cold.steps.sum()
