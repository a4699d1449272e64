"""The papers' own claims."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linprog

import jaxmwu as mwu
from jaxmwu.forms.sets import Factors, SetTask
from jaxmwu.linalg.dense import DenseOperator
from jaxmwu.papers.bienstock_iyengar.sets import SetNesterov
from tests.support.designs import GRAPH, spreading_optimum
from tests.support.executors import EXECUTORS, solver
from tests.support.referee import assert_brackets, optima, random_graph

ROWS, COLS = 6, 10


def packing(width=1.0):
    random = np.random.default_rng(0)
    A = random.uniform(0.1, 1, (4, ROWS, COLS))
    A[:, 0, :3] *= width
    A[:, :, -1] *= width
    c = random.uniform(0.5, 1.5, (4, COLS))
    c[:, -1] *= width
    return mwu.Packing(A, 1.0, c)


def test_mwu_meets_its_ratio_and_step_bound_whatever_the_width():
    size, steps = 0.1, []
    for width in (1.0, 1e6):
        problem = packing(width)
        solution = mwu.solve(problem, 0.3, mwu.MWU(size, stop="congestion"))
        assert_brackets(problem, solution)
        assert (solution.objective >= (1 - 2 * size) * solution.bound).all()
        least = np.log(ROWS) / size**2
        assert (least <= solution.steps).all() and (solution.steps <= ROWS * (least + 1) + 50).all()
        steps.append(solution.steps.mean())
    assert steps[1] < 1.5 * steps[0]


def test_garg_and_koenemann_s_rule_where_plain_weights_would_overflow():
    size, problem = 0.015, packing()
    assert ROWS ** (1 / size) > float(np.finfo(np.float32).max)
    solution = mwu.solve(problem, 0.04, mwu.MWU(size, stop="dual"), jit=True)
    assert_brackets(problem, solution)
    assert (solution.objective >= (1 - size) ** 2 * solution.bound).all()
    assert (solution.steps <= ROWS * (1 + np.log(ROWS) / np.log1p(size)) / size + 50).all()
    assert (solution.steps >= np.log(ROWS) / size**2 / 2).all()


@pytest.mark.parametrize("stop", ["congestion", "dual"])
@pytest.mark.parametrize("kind", ["max", "total", "concurrent", "budget", "spreading"])
def test_the_papers_rules_meet_their_ratios_and_step_bounds_on_graphs(kind, stop):
    size, graph = 0.3, random_graph(0, extra=8, directed=True)
    capacity, ends = np.random.default_rng(0).uniform(1, 3, 15), ([0, 0], [4, 3])
    problem, rows, ratio = {
        "max": (mwu.MaxFlow(graph, capacity, 0, 4), 15, (1 - size) ** 2),
        "total": (mwu.MulticommodityFlow(graph, capacity, *ends, 2.0), 17, (1 - size) ** 2),
        "concurrent": (mwu.ConcurrentFlow(graph, capacity, *ends, 1.0), 15, (1 - size) ** 3),
        "budget": (mwu.ConcurrentFlow(graph, capacity, *ends, 1.0, 1.0, 4.0), 16, (1 - size) ** 3),
        "spreading": (mwu.SpreadingMetric.separator(GRAPH, capacity, 0.5), 15, (1 - size) ** 2),
    }[kind]
    solution = mwu.solve(problem, 1e-5, mwu.MWU(size, stop), jit=False)
    best = spreading_optimum(problem) if kind == "spreading" else optima(problem)
    assert_brackets(problem, solution, best, solved=False)
    assert min(solution.objective, solution.bound) >= ratio * best
    each = np.log(rows / (1 - size)) / (size * np.log1p(size))
    assert each / 2 <= solution.steps <= 2 * rows * (each + 1) + 50


def test_a_paper_s_rule_takes_steps_with_a_single_row():
    problem = mwu.Covering([[2.0], [1.0]], [1.0, 3.0], [5.0])
    assert_brackets(problem, mwu.solve(problem, 0.2, mwu.MWU(stop="congestion")), 15)


def test_the_potential_sandwiches_the_extreme_row_and_has_the_stated_gradient():
    random = np.random.default_rng(1)
    A, x = random.random((ROWS, COLS)), random.random((3, COLS))
    for alpha in (7.0, -7.0):
        extreme = (np.sign(alpha) * x @ A.T).max(1)
        potential = mwu.softmax_potential(A, x, alpha)
        assert (extreme <= potential).all() and (potential <= extreme + np.log(ROWS) / 7).all()
        automatic = jax.grad(lambda x, a: mwu.softmax_potential(A, x, a).sum())(x, alpha)
        np.testing.assert_allclose(mwu.softmax_gradient(A, x, alpha), automatic, rtol=1e-4)


def test_theorem_3_holds_along_a_run(float64):
    A = (np.random.default_rng(2).random((ROWS, COLS)) < 0.5) * 1.0
    domain = mwu.Product(mwu.Simplex(5), mwu.Simplex(5))
    task = SetTask(
        DenseOperator(jnp.array(A)[None]), jnp.zeros((COLS, 1)), Factors.of(domain, float), 1
    )
    method = SetNesterov(mwu.Nesterov("paper"))

    def step(state, _):
        state = method.step(task, state)
        distance = ((state.anchor - state.origin) ** 2).sum() / 2
        estimate = (state.offset + (state.slope * state.anchor).sum() + distance) / state.mass
        return state, (method.potential(task, state, state.descent)[0][0], estimate[0])

    @jax.jit
    def run():
        return jax.lax.scan(step, method.init(task, jnp.array([0.01])), length=300)

    state, (potential, estimate) = run()
    assert (potential <= estimate + 1e-12).all()
    assert estimate[-1] - potential[-1] < 0.01 * (estimate[0] - potential[0]) + 1e-3
    scale = state.stage.row_scale[0, 0]
    np.testing.assert_allclose(state.curvature, state.sharpness * A.sum(1).max() * scale**2)


def test_the_paper_s_constants_take_steps_in_proportion_to_one_over_eps():
    problem = packing()
    runs = [mwu.solve(problem, eps, mwu.Nesterov("paper"), jit=True) for eps in (0.1, 0.001)]
    assert_brackets(problem, runs[1])
    assert runs[0].steps.sum() < runs[1].steps.sum() <= 300 * runs[0].steps.sum()


def onto_ball(point):
    offset = point - 1
    return 1 + offset / jnp.maximum(jnp.linalg.norm(offset) / 0.5, 1)


@pytest.mark.parametrize("executor", EXECUTORS)
@pytest.mark.parametrize("posed", [mwu.MinMax, mwu.MaxMin])
def test_general_forms_over_a_product_of_sets(posed, executor):
    A = np.random.default_rng(3).random((2, ROWS, 7))
    problem = posed(A, mwu.Product(mwu.Simplex(4, 2.0), mwu.Box([0.1, 0, 0], [1, 2, 0.5])))
    sign, expected = -1 if problem.maximize else 1, []
    for matrix in A:
        bounds = [(0, None)] * 4 + [(0.1, 1), (0, 2), (0, 0.5), (None, None)]
        rows = sign * np.c_[matrix, -np.ones(ROWS)]
        result = linprog([0] * 7 + [sign], rows, np.zeros(ROWS), [[1] * 4 + [0] * 4], [2], bounds)
        expected.append(sign * result.fun)
    assert_brackets(problem, solver(executor, 1e-3, "auto")(problem), expected)


@pytest.mark.parametrize("jit", [False, True])
def test_a_set_given_only_by_its_projection(jit):
    problem = mwu.MinMax(np.eye(2), mwu.ConvexSet(onto_ball, size=2, diameter=1.0))
    assert_brackets(problem, mwu.solve(problem, jit=jit), 1 - 0.5 / np.sqrt(2))


@pytest.mark.parametrize("executor", EXECUTORS)
def test_an_approximate_oracle_widens_the_bound_by_its_factor(executor):
    explicit = packing()
    A, c = jnp.asarray(explicit.A[0]), jnp.asarray(explicit.c[0])

    def worst_within_a_tenth(prices):
        length = prices @ A / c
        column = jnp.argmax(jnp.where(length <= 1.1 * length.min(), length, 0))
        return A[:, column], c[column], jnp.arange(COLS) == column

    b = np.array([np.ones(ROWS), np.r_[np.inf, np.ones(ROWS - 1)], np.r_[0, np.ones(ROWS - 1)]])
    problem = mwu.OraclePacking(worst_within_a_tenth, b, factor=1.1)
    solution = solver(executor, 0.2, mwu.MWU(0.03))(problem)
    assert_brackets(problem, solution, optima(mwu.Packing(A, b, c)))
    np.testing.assert_allclose(solution.record @ A.T, solution.x, rtol=1e-4)
    np.testing.assert_allclose(solution.record @ c, solution.objective, rtol=1e-4)
