"""Network design and spreading metrics against LPs with every row written out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxmwu as mwu
from jaxmwu.bench.config import Generator
from jaxmwu.bench.generators import generate
from jaxmwu.checks.design import meets_requirements
from jaxmwu.rounding import iterative as rounding
from jaxmwu.rounding.polish import polished
from tests.support.designs import (
    EDGES,
    GRAPH,
    assert_good_design,
    random_design,
    spreading_optimum,
    t_join,
)
from tests.support.executors import EXECUTORS, solver
from tests.support.referee import assert_brackets, cut_lp_optimum, members

EPS = {"auto": 1e-3, "mwu": 0.1}


def mapped(method, executor="compiled"):
    """The papers' many small steps take long on NumPy, so they get a looser gap there."""
    return solver(
        executor, EPS[method] if executor == "compiled" or method == "auto" else 0.6, method
    )


@pytest.mark.parametrize("capped", [False, True])
@pytest.mark.parametrize("executor", EXECUTORS)
@pytest.mark.parametrize("method", EPS)
@settings(max_examples=2)
@given(seed=st.integers(0, 10**6))
def test_pairwise_requirements(method, capped, seed, executor):
    problem = random_design(seed, capped)
    expected = [cut_lp_optimum(member) for member in members(problem)]
    assert_brackets(problem, mapped(method, executor)(problem), expected)


@pytest.mark.parametrize("executor", EXECUTORS)
@pytest.mark.parametrize("method", EPS)
@settings(max_examples=2)
@given(seed=st.integers(0, 10**6))
def test_all_nodes_as_terminals_with_equal_and_unequal_requirements(method, seed, executor):
    drawn = random_design(seed, capped=True)
    need = np.stack([np.full(6, seed % 4), drawn.requirement[1]])
    problem = mwu.NetworkDesign(GRAPH, drawn.cost, 0, range(1, 7), need, drawn.upper, drawn.built)
    expected = [cut_lp_optimum(member) for member in members(problem)]
    assert_brackets(problem, mapped(method, executor)(problem), expected)


def test_a_two_edge_connected_network_with_more_listed_cuts_than_its_pool_holds():
    settings = Generator(kind="network", problem="design", nodes=40)
    problem = generate(settings, (), np.random.default_rng(0))
    solution = mwu.solve(problem)
    assert solution.y.shape == (200,) and solution.cuts.shape == (200, 40)
    assert_brackets(problem, solution)


@pytest.mark.parametrize("least", [0, 1])
def test_the_pairs_flows_leave_the_pool_little_to_do(least):
    settings = Generator(kind="network", problem="design", nodes=24, least_connectivity=least)
    problem = generate(settings, (2,), np.random.default_rng(0))
    solution = mwu.solve(problem, 1e-2)
    assert_brackets(problem, solution)
    assert solution.steps.max() <= 5


def test_requirements_that_cannot_be_met_give_the_cut():
    problem = random_design(0, capped=True)
    upper = np.where((GRAPH.tails == 4) | (GRAPH.heads == 4), [[0.1], [3]], 3)
    problem = problem._with(upper=upper, built=0 * upper, requirement=np.ones((2, 6)))
    solution = mapped("auto")(problem)
    assert solution.status.tolist() == [mwu.Status.INFEASIBLE, mwu.Status.SOLVED]
    assert np.flatnonzero(solution.cut[0]).tolist() == [4]
    assert mwu.verify(problem, solution)


def plain_python_t_join(side):
    return 1 if sum(bool(side[node]) for node in (0, 2, 3, 5)) % 2 else 0


@pytest.mark.parametrize("executor", EXECUTORS)
@pytest.mark.parametrize(("method", "function"), [("auto", plain_python_t_join), ("mwu", t_join)])
def test_a_proper_function_that_is_not_pairwise(method, function, executor):
    cost = np.random.default_rng(1).uniform(1, 3, (2, EDGES))
    problem = mwu.NetworkDesign(GRAPH, cost, requirement=function)
    expected = [cut_lp_optimum(member, function) for member in members(problem)]
    assert_brackets(problem, mapped(method, executor)(problem), expected)


@pytest.mark.slow
def test_algorithm_2_as_printed_meets_its_ratio():
    size, built = 0.15, np.arange(EDGES) % 5 == 0
    cost = np.random.default_rng(2).uniform(1, 3, EDGES)
    problem = mwu.NetworkDesign(GRAPH, cost, [0, 1], [4, 5], 2, built=built)
    solution = mwu.solve(problem, 4 * size, mwu.MWU(size, stop="dual"))
    assert_brackets(problem, solution, cut_lp_optimum(problem))


@pytest.mark.parametrize("executor", EXECUTORS)
@pytest.mark.parametrize("method", EPS)
def test_spreading_metrics(method, executor):
    cost = np.random.default_rng(3).uniform(1, 3, (2, EDGES))
    cost[1, 3] = 0
    arrangement = mwu.SpreadingMetric.linear_arrangement(GRAPH, cost)
    separator = mwu.SpreadingMetric.separator(GRAPH, cost, rho=0.4)
    assert arrangement.spread[5] == 2 and separator.spread[5] == pytest.approx(2.2)
    for spread in (arrangement.spread, separator.spread, [0, 0, 3, 3, 4, 4, 9, 9]):
        problem = mwu.SpreadingMetric(GRAPH, cost, np.tile(spread, (2, 1)))
        expected = [spreading_optimum(member) for member in members(problem)]
        assert_brackets(problem, mapped(method, executor)(problem), expected)
    impossible = mwu.SpreadingMetric(GRAPH, cost, np.ones((2, 8)))
    assert (mapped(method, executor)(impossible).status == mwu.Status.INFEASIBLE).all()


@pytest.mark.parametrize("capped", [False, True])
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6))
def test_rounded_designs_are_connected_and_within_twice_the_bound(capped, seed):
    problem = random_design(seed, capped, batch=())
    design = mwu.round_design(problem)
    if np.isnan(cut_lp_optimum(problem)):
        assert design.status == mwu.Status.INFEASIBLE
    else:
        assert_good_design(problem, design)


def test_rounding_falls_back_on_per_edge_lps_when_no_edge_is_at_a_half(monkeypatch):
    graph = mwu.Graph(np.zeros(5), np.ones(5), 2, directed=False)
    problem, calls = mwu.NetworkDesign(graph, np.ones(5), [0], [1], 1), []
    fallback = rounding._with_an_edge_at_half
    monkeypatch.setattr(
        rounding, "_with_an_edge_at_half", lambda *given: calls.append(1) or fallback(*given)
    )
    design = mwu.round_design(problem)
    assert calls and design.x.sum() == 1
    assert_good_design(problem, design)


@given(seed=st.integers(0, 10**6))
def test_polishing_keeps_a_steiner_forest_connected_and_never_costs_more(seed):
    problem = random_design(seed, capped=True, batch=())
    problem = problem._with(requirement=np.minimum(problem.requirement, 1))
    everything = np.minimum(problem.upper, 1)
    if meets_requirements(problem, everything):
        x = polished(problem, everything)
        assert meets_requirements(problem, x) and (x <= everything).all()
        assert x @ problem.cost <= 2 * cut_lp_optimum(problem) + 1e-9
