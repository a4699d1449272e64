import itertools

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxmwu as mwu
from jaxmwu.checks.flows import dijkstra, net_inflow
from jaxmwu.forms.graphs import arcs_of
from jaxmwu.graphs.contraction import small_cuts
from jaxmwu.graphs.gomory_hu import gomory_hu, subtrees
from jaxmwu.linalg.sizes import Fit
from tests.support.referee import all_sides, random_graph

SEEDS = st.integers(0, 10**6)
GRAPHS = [random_graph(0, 12, 20, True), random_graph(1, 12, 10, False, no_transit=[2, 5])]


@pytest.mark.parametrize("graph", GRAPHS, ids=["directed", "undirected"])
@given(seed=SEEDS)
def test_trees_are_shortest_and_have_no_cycle_despite_zeros_and_ties(graph, seed):
    random, roots = np.random.default_rng(seed), np.arange(12)
    lengths = random.choice([0, 0, 1e-9, 1, 2, np.inf], (2, graph.num_edges))
    paths, demand = mwu.shortest_paths(graph, lengths), random.random((12, 12)) * (1 - np.eye(12))
    flows = np.asarray(mwu.route_demands(graph, paths, demand), float)
    for weights, distance, flow in zip(lengths, paths.distance, flows, strict=True):
        expected = dijkstra(graph, weights, roots)
        np.testing.assert_allclose(distance, expected, rtol=1e-6)
        delivered = demand * np.isfinite(expected)
        inflow = delivered - np.diag(delivered.sum(1))
        np.testing.assert_allclose(net_inflow(graph, flow), inflow, atol=1e-5)
        paid = np.abs(flow) @ np.nan_to_num(weights, posinf=1e9)
        np.testing.assert_allclose(paid, (delivered * np.nan_to_num(expected)).sum(1), atol=1e-4)


def test_a_hub_with_more_arcs_than_one_piece_holds():
    spokes = np.arange(1, 400)
    graph = mwu.Graph(spokes, 0 * spokes, 400, directed=False)
    distance, predecessor = mwu.shortest_paths(graph, spokes, sources=[399, 7])
    assert distance[0, 5] == 404 and distance[1, 0] == 7
    assert predecessor[:, 0].tolist() == [398, 6] and predecessor[0, 399] == -1


@given(seed=SEEDS)
def test_the_gomory_hu_tree_agrees_with_networkx(seed):
    graph, random = random_graph(2, 9, 10), np.random.default_rng(seed)
    whole = random.integers(1, 1000, graph.num_edges) * (random.random(graph.num_edges) > 0.25)
    parent, value = jax.jit(gomory_hu)(arcs_of(graph, True, Fit.TRACE), whole / 777)
    network = nx.empty_graph(9)
    for a, b, amount in zip(graph.tails, graph.heads, whole, strict=True):
        earlier = network.get_edge_data(a, b, {"capacity": 0})["capacity"]
        network.add_edge(a, b, capacity=earlier + int(amount) * (a != b))
    theirs, below = nx.gomory_hu_tree(network), np.asarray(subtrees(parent))
    crossing = below[graph.tails] != below[graph.heads]
    np.testing.assert_allclose(value[1:], (whole @ crossing)[1:] / 777, rtol=1e-5)
    for a, b in itertools.combinations(range(9), 2):
        path = itertools.pairwise(nx.shortest_path(theirs, a, b))
        expected = min(theirs.edges[edge]["weight"] for edge in path) / 777
        assert np.asarray(value)[below[a] != below[b]].min() == pytest.approx(expected, rel=1e-5)


search = jax.jit(small_cuts, static_argnums=5)


@pytest.mark.parametrize("hasty", [False, True])
@settings(max_examples=300)
@given(seed=SEEDS)
def test_contraction_finds_a_minimum_cut_or_says_that_it_was_hasty(hasty, seed):
    graph, random = random_graph(seed, 10, 16), np.random.default_rng(seed)
    blur = random.uniform(1 - seed % 2 / 5, 1, 26)
    capacity = random.choice([0, 0.25, 0.5, 0.5, 1, 1], 26) * blur

    def sizes(sides):
        return (sides[:, graph.tails] != sides[:, graph.heads]) @ capacity

    least, enough = sizes(all_sides(10)).min(), random.choice([0.5, 1, 2, 9])
    sides, complete = search(graph.tails, graph.heads, capacity, np.ones(10, bool), enough, hasty)
    sides = np.asarray(sides).T[np.asarray(sides).any(0)]
    assert not sides.all(1).any() and (sizes(sides) <= enough + 1e-6).all()
    found = sizes(sides).min(initial=enough)
    assert found == pytest.approx(min(least, enough), abs=1e-6) if complete else found < enough
    assert complete or hasty


def test_contraction_on_accelerators_finds_the_waist_of_a_barbell(accelerator_forms):
    tails, heads = np.array(nx.barbell_graph(5, 0).edges).T
    sides, complete = search(tails, heads, np.ones(len(tails)), np.ones(10, bool), 2.0, False)
    assert complete and {tuple(np.flatnonzero(side)) for side in np.asarray(sides).T} - {()} <= {
        (0, 1, 2, 3, 4),
        (5, 6, 7, 8, 9),
    }
    assert sides.any()
