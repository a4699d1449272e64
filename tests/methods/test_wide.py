"""Entries over many orders of magnitude, judged by the certificate: HiGHS is no referee here."""

import numpy as np
import pytest

import jaxmwu as mwu
from tests.support.random_problems import LINEAR, MIXED, Draws, linear_problem, network_problem


def draws(orders, members):
    return Draws(np.random.default_rng(orders), np.full(members, orders), np.zeros(members))


def assert_decided(problem, misses=0, **options):
    solution = mwu.solve(problem, jit=False, **options)
    assert mwu.verify(problem, solution).faults == ()
    assert np.sum(solution.status == mwu.Status.STEP_LIMIT) <= misses
    return solution


@pytest.mark.parametrize("density", [1, 0.12])
@pytest.mark.parametrize(
    ("kind", "orders"), [(kind, 12) for kind in LINEAR] + [(kind, 6) for kind in MIXED]
)
def test_the_default_solves_wide_lps(kind, orders, density):
    problem = linear_problem(kind, draws(orders, 50), 30, 50, density)
    solution = assert_decided(problem, misses=1, max_steps=4000)
    assert np.median(solution.steps) <= 500


@pytest.mark.parametrize("kind", ["covering", "mixed max", "stretch"])
def test_three_orders_already_start_on_the_two_sided_update(kind):
    problem = linear_problem(kind, draws(3, 20), 30, 50, 0.12)
    chosen, named = (assert_decided(problem, method=method) for method in ("auto", "mwu"))
    assert np.mean(chosen.steps == named.steps) >= 0.9


@pytest.mark.parametrize("kind", ["total flow", "design"])
def test_the_default_solves_wide_networks(kind):
    assert_decided(network_problem(kind, draws(6, 4), 8, 16, 4))
