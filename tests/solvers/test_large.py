"""Parts of an LP, on problems small enough for the referee."""

from contextlib import contextmanager

import jax
import numpy as np
import pytest
from scipy import sparse

import jaxmwu as mwu
from jaxmwu.cli.runner.config import Generator
from jaxmwu.cli.runner.generators import generate
from jaxmwu.cli.runner.instances import builder
from jaxmwu.solvers import family
from jaxmwu.solvers.linear import operators
from tests.referee import assert_brackets
from tests.solvers.test_batches import set_cover


@pytest.fixture(autouse=True)
def everything_is_large(monkeypatch):
    monkeypatch.setattr(operators, "LARGE", 1000)


@contextmanager
def second_stages():
    calls, original = [], family._second_stage
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(family, "_second_stage", lambda *given: calls.append(1) or original(*given))
        yield calls


def hubs(nodes=900):
    settings = Generator(kind="dominating_set", nodes=nodes, degree=24)
    arrays = builder(generate(settings, (), np.random.default_rng(0)))[1]
    return arrays["A"], arrays["c"]


def test_a_covering_lp_of_ones_is_finished_on_its_core():
    A, c = hubs()
    problem = mwu.Covering(A, 1.0, c)
    assert operators.layouts_of(problem.A) is problem.A.pattern.layouts_of_ones
    with second_stages() as calls:
        assert_brackets(problem, mwu.solve(problem))
        for steps in (0, 30):
            early = mwu.solve(problem, max_steps=steps)
            assert_brackets(problem, early, solved=False)
            assert early.steps == steps
    assert not calls


def test_a_packing_batch_with_values_bounds_and_zeros_is_finished_on_its_core():
    A, b = hubs()
    random = np.random.default_rng(1)
    A = sparse.csr_array((A.data * random.uniform(0.8, 1.2, A.nnz), A.indices, A.indptr))
    c = random.uniform(0.95, 1.05, (2, 900)) * (random.random(900) > 0.05)
    upper = random.choice([0, 0.3, 2, np.inf], 900)
    problem = mwu.Packing(A, b * (np.arange(900) != np.diff(A.indptr).argmin()), c, upper)
    with second_stages() as calls:
        assert_brackets(problem, mwu.solve(problem))
    assert not calls


def test_an_lp_without_a_small_core_goes_on_whole_as_it_does_under_jit():
    A, b, costs = set_cover(0, rows=300, cols=300, batch=(2,), density=0.012)
    problem = mwu.Covering(A, b, costs, upper=[[1.0] * 300, [0.01] * 300])
    with second_stages() as calls:
        direct = mwu.solve(problem)
    assert calls and direct.status.tolist() == [mwu.Status.SOLVED, mwu.Status.INFEASIBLE]
    assert_brackets(problem, direct)
    np.testing.assert_allclose(jax.jit(mwu.solve)(problem).x, direct.x, atol=1e-3)
