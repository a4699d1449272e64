"""Every problem on a graph on the kernels, against HiGHS and the tensor methods."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csgraph

import jaxmwu as mwu
from jaxmwu.bench.config import Generator
from jaxmwu.bench.generators import generate
from jaxmwu.checks.design import meets_requirements
from jaxmwu.engine.watching import Watch, watched
from jaxmwu.kernels import calling, designs, loading, networks
from jaxmwu.rounding.polish import polished
from jaxmwu.solving import _Options, _request
from tests.support.designs import (
    EDGES,
    GRAPH,
    assert_good_design,
    random_design,
    spreading_optimum,
    t_join,
)
from tests.support.executors import compilations
from tests.support.flows import GRAPHS, random_flow
from tests.support.random_problems import NETWORKS, Draws, network_problem
from tests.support.referee import assert_brackets, cut_lp_optimum, members, optima, random_graph
from tests.support.soak import soak

pytestmark = pytest.mark.usefixtures("build")
FLOWS = "max", "total", "concurrent", "budget", "cost", "one source cost"
KINDS = *FLOWS, "design", "spreading"


def drawn(kind, seed=0, batch=4):
    if kind == "design":
        return random_design(seed, False, (batch,))
    if kind == "spreading":
        cost = np.random.default_rng(seed).uniform(1, 3, (batch, EDGES))
        return mwu.SpreadingMetric.separator(GRAPH, cost, 0.4)
    problem = random_flow(kind, GRAPHS["directed"], seed, batch=batch)
    return problem._with(capacity=(1 if kind == "one source cost" else 2) * problem.capacity)


def optima_of(problem):
    if isinstance(problem, mwu.SpreadingMetric):
        return [spreading_optimum(member) for member in members(problem)]
    return optima(problem)


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("kind", FLOWS)
def test_only_unbounded_flows_are_handed_over(kind, graph, handed_over):
    for odd, in_float64 in ((0, False), (0.15, False), (0.1, True)):
        with jax.enable_x64(in_float64):
            problem = random_flow(kind, GRAPHS[graph], 1, odd, batch=12)
            solution = mwu.solve(problem, 1e-8 if in_float64 else 1e-4, "coordinate")
        assert solution.x.dtype == (np.float64 if in_float64 else np.float32)
        assert_brackets(problem, solution)
        assert sum(handed_over) == (np.asarray(solution.status) == mwu.Status.UNBOUNDED).sum()
        handed_over.clear()


@pytest.mark.parametrize("capped", [False, True])
def test_designs_cost_what_the_lp_of_all_cuts_does(capped, handed_over):
    for in_float64 in (False, True):
        with jax.enable_x64(in_float64):
            problem = random_design(1, capped, (12,))
            solution = mwu.solve(problem, 1e-8 if in_float64 else 1e-4)
        assert_brackets(problem, solution, [cut_lp_optimum(given) for given in members(problem)])
    assert not handed_over


def test_spreading_metrics_also_with_a_free_edge(handed_over):
    cost = np.random.default_rng(3).uniform(1, 3, (2, EDGES))
    cost[1, 3] = 0
    for spread in ([0, 0, 0, 0, 0.75, 2, 3.75, 6], [0, 0, 3, 3, 4, 4, 9, 9]):
        problem = mwu.SpreadingMetric(GRAPH, cost, spread)
        assert_brackets(problem, mwu.solve(problem, 1e-4), optima_of(problem))
    assert not handed_over
    assert mwu.solve(mwu.SpreadingMetric(GRAPH, 1, 1)).status == mwu.Status.INFEASIBLE


def test_a_metric_lists_means_of_its_many_trees(handed_over):
    graph = random_graph(0, 24, 22)
    problem = mwu.SpreadingMetric.linear_arrangement(graph, 1.0)
    solution = mwu.solve(problem, 1e-2)
    assert solution.solved and mwu.verify(problem, solution) and (solution.trees % 1).any()
    assert mwu.solve(problem, 2e-2, warm_start=solution).steps == 0 and not handed_over


@pytest.mark.parametrize("kind", ["concurrent", "total", "design"])
def test_all_pairs_of_a_backbone(kind, handed_over):
    settings = Generator(kind="network", problem=kind, nodes=20, least_connectivity=1)
    problem = generate(settings, (2,), np.random.default_rng(0))
    assert_brackets(problem, mwu.solve(problem))
    assert not handed_over


@pytest.mark.parametrize("kind", KINDS)
def test_a_solution_has_the_tensor_methods_fields(kind):
    problem = drawn(kind, batch=1)
    ours, theirs = (mwu.solve(problem, 1e-2, method) for method in ("coordinate", "primal_dual"))
    assert jax.tree.map(jax.typeof, ours) == jax.tree.map(jax.typeof, theirs)
    np.testing.assert_allclose(ours.objective, theirs.objective, rtol=2e-2)


@pytest.mark.parametrize("kind", KINDS)
def test_the_step_limit_the_history_and_a_warm_start(kind):
    problem, limits = drawn(kind), np.array([1, 0, 0, 0] if kind == "cost" else [0, 0, 1, 2])
    expected, early = optima_of(problem), mwu.solve(problem, 1e-5, max_steps=limits)
    assert (early.steps <= limits).all() and (early.status == mwu.Status.STEP_LIMIT).any()
    assert_brackets(problem, early, expected, solved=False)
    cold = mwu.solve(problem, 1e-4, history=True)
    for records, last in zip(cold.history, ("steps", "objective", "bound"), strict=True):
        np.testing.assert_array_equal(records[cold.solved, -1], getattr(cold, last)[cold.solved])
    warm = mwu.solve(problem, 1e-2, warm_start=cold)
    assert_brackets(problem, warm, expected)
    assert kind in ("max", "budget") or not warm.steps[cold.solved].any()


@pytest.mark.parametrize("kind", ["total", "concurrent", "budget", "cost", "design"])
def test_gradients_under_jit_and_vmap_are_those_of_the_optimum(kind):
    problem = drawn(kind, batch=2)
    name = "cost" if kind in ("cost", "design") else "demand"
    field = getattr(problem, name)

    def optimum(given, values):
        return mwu.value(given._with(**{name: values}), 1e-5)

    slopes = jax.jit(jax.vmap(jax.grad(optimum, 1)))
    assert "while" not in slopes.lower(problem, field).as_text()
    direction = field * np.random.default_rng(0).random(field.shape)
    ends = (optima(problem._with(**{name: field + step * direction})) for step in (1e-5, -1e-5))
    expected = np.subtract(*ends) / 2e-5
    np.testing.assert_allclose((slopes(problem, field) * direction).sum(1), expected, 1e-2, 1e-3)


@pytest.mark.parametrize("kind", ["max", "concurrent", "design"])
def test_a_bad_member_harms_no_other_and_an_accelerator_gets_tensors(kind):
    problem = drawn(kind)
    name = "cost" if kind == "design" else "capacity"
    spoilt = jnp.asarray(getattr(problem, name)).at[1, 0].set(jnp.nan).at[2, 1].set(-1)
    solve = jax.jit(lambda values: mwu.solve(problem._with(**{name: values})))
    assert solve(spoilt).status.tolist() == [0, mwu.Status.INVALID, mwu.Status.INVALID, 0]
    if kind == "max":
        text = solve.trace(spoilt).lower(lowering_platforms=("cuda",)).as_text()
        assert "stablehlo.while" in text and "callback" not in text


def test_members_that_are_cut_off_or_overfull_get_their_proofs(handed_over):
    for kind in ("concurrent", "cost", "one source cost"):
        problem = drawn(kind, batch=3)
        capacity = 5 * problem.capacity
        capacity[1:, problem.graph.heads == 4] *= np.array([[0], [1e-3]])
        solution = mwu.solve(problem := problem._with(capacity=capacity))
        assert_brackets(problem, solution)
        assert solution.status.tolist() == ([0, 0, 0] if kind == "concurrent" else [0, 2, 2])
        assert solution.cut[1, 0] and not solution.cut[1, 4] and not solution.cut[0].any()
    upper = np.where((GRAPH.tails == 4) | (GRAPH.heads == 4), 0.1, 3)
    problem = mwu.NetworkDesign(GRAPH, 1, 0, [2, 4], 1, upper)
    solution = mwu.solve(problem)
    assert solution.status == mwu.Status.INFEASIBLE and mwu.verify(problem, solution)
    assert np.flatnonzero(solution.cut).tolist() == [4] and not handed_over


@pytest.mark.parametrize("sources", [0, [0, 1]])
def test_negative_costs(sources, handed_over):
    graph = mwu.Graph([0, 0, 1, 1, 2, 3, 3], [1, 2, 2, 3, 3, 0, 2], 4)
    problem = mwu.MinCostFlow(graph, [2, 3, 1, 3, 3, 5, 0], sources, 3, 2, [1, 4, -3, 2, -1, 9, -7])
    assert_brackets(problem, mwu.solve(problem, 1e-4))
    assert not handed_over


def test_a_maximum_flow_is_exact_and_so_is_its_cut():
    problem = random_flow("max", random_graph(5, 30, 70, directed=True), 0, batch=20)
    solution, graph = mwu.solve(problem), problem.graph
    leaving = np.asarray(solution.cut[:, graph.tails] & ~solution.cut[:, graph.heads])
    for found in (solution.objective, (leaving * problem.capacity).sum(1)):
        np.testing.assert_allclose(found, optima(problem), rtol=1e-6)


@pytest.mark.parametrize("kind", ["min cost", "design", "total flow"])
def test_data_over_twelve_orders_are_proved(kind):
    draws = Draws(np.random.default_rng(0), np.full(10, 12), np.zeros(10))
    problem = network_problem(kind, draws, 12, 30, 6)
    solution = mwu.solve(problem, jit=False)
    assert solution.solved.all() and mwu.verify(problem, solution)


@pytest.mark.parametrize("kind", ["concurrent", "design", "spreading"])
def test_the_tensor_methods_go_on_from_a_member_that_stalls(kind, monkeypatch):
    module = loading.kernels()
    solve = module.solve

    def stalling(calls, *others):
        ((name, data, found),) = calls
        solve([(name, data._replace(max_steps=np.zeros(1, np.int32)), found)], *others)
        found.status[0], found.steps[0] = calling._CONTINUE, 1

    monkeypatch.setattr(module, "solve", stalling)
    problem = drawn(kind, batch=1)
    solution = mwu.solve(problem, 1e-2, history=True)
    assert_brackets(problem, solution, optima_of(problem))
    assert solution.history.steps[0, -1] == solution.steps[0] > 1


@pytest.mark.parametrize("kind", NETWORKS)
def test_no_certificate_and_no_status_is_false(kind, build):
    assert soak(kind, False, 30, 5, [0, len(build)], kernels=True)[1] == []


def test_a_list_of_graphs_compiles_nothing_and_has_the_same_bits_on_any_threads(monkeypatch):
    problems = [drawn(kind, seed, 1 + 4 * seed) for kind in KINDS for seed in range(2)]
    assert compilations(mwu.solve, problems) == 0
    answers = []
    for threads in (1, 7):
        answers.append(mwu.solve(problems, threads=threads))
    jax.tree.map(np.testing.assert_array_equal, *answers)
    assert mwu.verify(problems, answers[0])


@pytest.mark.parametrize("kind", KINDS)
def test_a_hurried_solve_takes_no_step_and_certifies_every_member(kind):
    with watched(Watch(stop_requested=True)):
        solution = mwu.solve(drawn(kind))
    assert not solution.steps.any() and mwu.verify(drawn(kind), solution)


def test_a_function_as_requirement_goes_to_the_tensor_methods():
    problem = mwu.NetworkDesign(GRAPH, 1.0, requirement=t_join)
    assert_brackets(problem, mwu.solve(problem, 1e-2), cut_lp_optimum(problem, t_join))


WRONG = {
    "a node out of range": lambda given: given._replace(heads=given.heads + 1),
    "a negative node": lambda given: given._replace(no_transit=-given.sinks),
    "too few heads": lambda given: given._replace(heads=given.heads[:, 1:]),
    "too few sinks": lambda given: given._replace(sinks=given.sinks[:, 1:]),
    "more roots than x has": lambda given: given._replace(sources=np.int32([range(5)])),
    "too few capacities": lambda given: given._replace(capacity=given.capacity[:, 1:]),
    "an unknown kind": lambda given: given._replace(kind=6),
    "several pairs for a maximum flow": lambda given: given._replace(kind=0),
    "no nodes": lambda given: given._replace(nodes=0),
}


@pytest.mark.parametrize("fault", [*WRONG, "served", "cut"])
def test_the_door_refuses(fault):
    request = _request(
        drawn("concurrent"), 1e-3, "auto", None, None, _Options(False, None, "auto", None)
    )[0]
    name, posed, found = networks.kernel_call(request, calling.solution_like(request, np.zeros))
    if fault in WRONG:
        posed = WRONG[fault](posed)
    else:
        found = replace(found, details=found.details | {fault: found.details[fault][:, 1:]})
    with pytest.raises(ValueError, match="jaxmwu's kernel"):
        loading.kernels().solve([(name, posed, found)], 2, False, lambda *_: False)


def test_spanning_trees_after_a_change_are_scipy_s():
    points = np.random.default_rng(0).random((15, 2))
    distance, chosen = np.linalg.norm(points[:, None] - points, axis=-1), np.arange(0, 15, 2)
    expected = [
        csgraph.minimum_spanning_tree(distance[np.ix_(nodes, nodes)]).sum()
        for nodes in (np.setxor1d(chosen, [node]) for node in range(15))
    ]
    np.testing.assert_allclose(designs.tree_lengths(distance, chosen, np.arange(15)), expected)
    with pytest.raises(ValueError, match="out of range"):
        designs.tree_lengths(distance, chosen, np.array([15]))


@pytest.mark.parametrize("seed", range(8))
def test_rounding_keeps_its_guarantee_and_the_search_its_result(seed, monkeypatch):
    problem = random_design(seed, capped=True, batch=())
    problem = problem._with(
        requirement=np.minimum(problem.requirement, 1 + 2 * (seed % 2)), upper=problem.upper + 1
    )
    assert_good_design(problem, mwu.round_design(problem))
    everything = np.minimum(problem.upper, 3)
    found = polished(problem, everything)
    monkeypatch.setenv("JAXMWU_KERNELS", "none")
    assert meets_requirements(problem, found)
    assert found @ problem.cost == pytest.approx(polished(problem, everything) @ problem.cost)


def test_a_steiner_tree_takes_a_branch_node_that_pays():
    network = nx.wheel_graph(6)
    graph = mwu.Graph.from_networkx(network)
    problem = mwu.NetworkDesign(graph, np.where(graph.tails == 0, 2, 3), 1, [2, 3, 4, 5])
    assert mwu.round_design(problem).objective == 10
