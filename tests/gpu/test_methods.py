"""Every tensor method on the device, against HiGHS."""

import jax
import numpy as np
import pytest

import jaxmwu as mwu
from tests.support.designs import GRAPH, random_design, spreading_optimum, t_join
from tests.support.flows import GRAPHS, random_flow
from tests.support.general_lps import assert_optimal, every_outcome, signed
from tests.support.referee import assert_brackets, cut_lp_optimum, members, random_lp, set_cover

LINEAR = [
    *((kind, "auto") for kind in ("packing bounded", "covering", "mixed min", "stretch")),
    *(("covering", method) for method in ("mwu", "nesterov", "interior_point", "simplex")),
]
FLOWS = [
    *((kind, "auto") for kind in ("max", "total", "concurrent", "budget", "cost")),
    ("total", "mwu"),
    *(("concurrent", method) for method in ("mwu", "mwu_mincost", "nesterov")),
]


def solved_on(device, problem, *arguments):
    solution = mwu.solve(jax.device_put(problem, device), *arguments, jit=True)
    assert solution.x.devices() == solution.status.devices() == {device}
    return jax.device_get(solution)


@pytest.mark.parametrize(("kind", "method"), LINEAR)
def test_packing_covering_and_mixed(device, kind, method):
    problem = jax.tree.map(np.float32, random_lp(kind, 0))
    assert_brackets(problem, solved_on(device, problem, 1e-2, method))


def test_a_working_set_that_narrows_and_the_same_under_jit(device):
    A, b, costs = set_cover(0, 40, 900, (80,), 0.1)
    problem = mwu.Covering(A, b, np.float32(costs))
    assert_brackets(problem, solved_on(device, problem, 1e-4))
    mapped = jax.jit(jax.vmap(lambda c: mwu.solve(mwu.Covering(A, b, c))))
    assert_brackets(problem, mapped(jax.device_put(problem.c, device)))


@pytest.mark.parametrize("method", ["interior_point", "primal_dual"])
def test_lps_of_any_sign(device, method, float64):
    assert_optimal(signed(), solved_on(device, signed(), 1e-7, method), 1e-5)
    assert solved_on(device, every_outcome(), 1e-4, method).status.tolist() == [0, 2, 3]


@pytest.mark.parametrize(("kind", "method"), FLOWS)
def test_flows(device, kind, method):
    problem = jax.tree.map(np.float32, random_flow(kind, GRAPHS["undirected"], 1))
    assert_brackets(problem, solved_on(device, problem, 1e-3 if method == "auto" else 0.05, method))


@pytest.mark.parametrize("method", ["auto", "mwu"])
def test_designs(device, method):
    problem = jax.tree.map(np.float32, random_design(1, capped=False))
    expected = [cut_lp_optimum(member) for member in members(problem)]
    assert_brackets(problem, solved_on(device, problem, 0.05, method), expected)


def test_a_proper_function(device):
    problem = mwu.NetworkDesign(GRAPH, 1.0, requirement=t_join)
    assert_brackets(problem, solved_on(device, problem, 1e-2), cut_lp_optimum(problem, t_join))


def test_a_spreading_metric(device):
    problem = mwu.SpreadingMetric.separator(GRAPH, 1.0, rho=0.4)
    assert_brackets(problem, solved_on(device, problem, 1e-2), spreading_optimum(problem))


def test_an_oracle_and_a_game(device):
    unit = mwu.OraclePacking(lambda y: ((np.arange(3) == y.argmin()) * 1.0, 1.0), np.ones(3))
    for problem, optimum in ((unit, 3), (mwu.MinMax(np.eye(4), mwu.Simplex(4)), 0.25)):
        assert_brackets(problem, solved_on(device, problem, 0.05), optimum)


def test_a_list(device):
    problems = [mwu.Covering(*set_cover(seed, 300, 400 + seed, (), 0.02)) for seed in range(4)]
    problems = [each.replace(c=np.float32(each.c)) for each in problems]
    solutions = mwu.solve(jax.device_put(problems, device), jit=True)
    for problem, solution in zip(problems, solutions, strict=True):
        assert solution.x.devices() == {device}
        assert_brackets(problem, solution)
