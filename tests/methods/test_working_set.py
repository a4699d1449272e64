"""Parts of an LP, on problems small enough for the referee."""

import numpy as np
import pytest
from scipy import sparse

import jaxmwu as mwu
from jaxmwu.bench.config import Generator
from jaxmwu.bench.generators import generate
from jaxmwu.forms.linear.task import LinearTask
from jaxmwu.methods import alternating, selection, working_set
from jaxmwu.methods.two_sided import rough_point
from tests.support.referee import assert_brackets, set_cover


@pytest.fixture(params=[False, True], ids=["numpy", "compiled"])
def solve(request, monkeypatch):
    """Gives the solution, and whether the working sets alone found it."""
    turns, original = [], alternating._turns
    monkeypatch.setattr(alternating, "_turns", lambda *given: turns.append(1) or original(*given))

    def run(problem, **options):
        turns.clear()
        return mwu.solve(problem, jit=request.param, **options), not turns

    return run


def test_a_few_columns_are_certified_against_all(solve):
    A, b, costs = set_cover(4, rows=40, cols=900, batch=(3,), density=0.1)
    problem = mwu.Covering(A, b, costs)
    solution, on_parts = solve(problem)
    assert on_parts
    assert_brackets(problem, solution)
    unrelated = mwu.Covering(A, b, np.random.default_rng(0).uniform(1, 1.1, costs.shape))
    assert_brackets(unrelated, solve(unrelated)[0])
    assert_brackets(problem, solve(problem, max_steps=0)[0], solved=False)


def test_a_row_that_the_first_part_cannot_cover_attracts_a_column(monkeypatch):
    A, _, costs = set_cover(4, rows=40, cols=900, batch=(), density=0.1)
    A = sparse.block_diag([A, sparse.csr_array([[1.0]])], format="csr")
    problem = mwu.Covering(A, 1.0, np.r_[costs, 3.0])

    def without_the_last_row(*given):
        x, y = rough_point(*given)
        return x * (np.arange(901) < 900)[:, None], y * (np.arange(41) < 40)[:, None]

    monkeypatch.setattr(working_set, "rough_point", without_the_last_row)
    monkeypatch.delattr(LinearTask, "resumed")  # only the whole LP's methods need it
    assert_brackets(problem, mwu.solve(problem, jit=False))


def test_both_methods_finish_a_very_wide_lp_of_near_ties():
    A, b, _ = set_cover(1, rows=60, cols=6000, batch=(), density=0.06)
    problem = mwu.Covering(A, b, np.random.default_rng(1).integers(1, 3, 6000))
    for method in ("primal_dual", "mwu"):
        assert_brackets(problem, mwu.solve(problem, method=method, max_steps=3000, jit=False))


def test_a_packing_batch_with_bounds_and_zeros_is_finished_on_a_part(solve):
    A, b, values = set_cover(2, rows=40, cols=900, batch=(2,), density=0.1)
    random = np.random.default_rng(1)
    c, upper = values * (random.random(900) > 0.05), random.choice([0, 0.3, 2, np.inf], 900)
    problem = mwu.Packing(A, b * (np.arange(40) > 0), c, np.where(A.sum(0) > 0, upper, 1))
    solution, on_parts = solve(problem)
    assert on_parts
    assert_brackets(problem, solution)
    early = solve(problem, max_steps=30)[0]
    assert_brackets(problem, early, solved=False)
    assert (early.steps == 30).all()


def test_an_lp_without_a_small_part_goes_on_whole(solve):
    A, b, costs = set_cover(0, rows=300, cols=300, batch=(2,), density=0.035)
    problem = mwu.Covering(A, b, 1 + costs / 1000, upper=[[1.0] * 300, [0.01] * 300])
    solution, on_parts = solve(problem)
    assert not on_parts and solution.status.tolist() == [mwu.Status.SOLVED, mwu.Status.INFEASIBLE]
    assert_brackets(problem, solution)


@pytest.mark.parametrize("kind", ["covering", "packing"])
def test_a_large_square_lp_is_solved_on_some_of_its_rows(kind, solve, monkeypatch):
    monkeypatch.setattr(selection, "_MIN_SCREENED_NONZEROS", 3000)
    heights, screened = [], selection.screened
    monkeypatch.setattr(
        working_set,
        "screened",
        lambda task, budget, *rest: heights.append(budget.rows) or screened(task, budget, *rest),
    )
    graph = Generator(kind="dominating_set", nodes=1500, degree=12)
    problem = generate(graph, (2,), np.random.default_rng(0))
    if kind == "packing":
        problem = mwu.Packing(problem.A, problem.c, 1.0)  # its dual, as A is symmetric
    assert_brackets(problem, solve(problem)[0])
    assert heights and max(heights) < 1000
    assert_brackets(problem, solve(problem, max_steps=20)[0], solved=False)
