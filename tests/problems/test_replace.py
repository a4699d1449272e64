"""A problem's own fields give it back, and `replace` changes only what it is told to."""

import pickle

import jax
import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import jaxmwu as mwu

# Node 2 is the first, so no node's name is its number.
NETWORK = nx.Graph([(2, 0, {"capacity": 1}), (0, 1, {"capacity": 10})])
GRAPH = mwu.Graph.from_networkx(NETWORK)
A = np.array([[1.0, 2], [3, 1]])
PROBLEMS = [
    (mwu.Packing(sparse.csr_array(A), 1, [1, 2], upper=3), "c"),
    (mwu.Covering(A, 1, [1, 2]), "b"),
    (mwu.Mixed(A, 9, A, 1, [1, 2], maximize=True), "b_pack"),
    (mwu.LinearProgram(A, -1, 1, [1, -2], -3, 3, True), "c"),
    (mwu.MinMax(A, mwu.Simplex(2)), "A"),
    (mwu.MaxMin(A, mwu.Simplex(2)), "A"),
    (mwu.OraclePacking(lambda prices: (prices * 0 + 1, prices[0] * 0 + 1), [1.0, 2]), "b"),
    (mwu.MaxFlow(GRAPH, [1, 10], 0, 1), "capacity"),
    (mwu.MulticommodityFlow(GRAPH, [1, 10], [0], [1]), "capacity"),
    (mwu.ConcurrentFlow(GRAPH, [1, 10], [0], [1], 1, [1, 1], 50), "capacity"),
    (mwu.MinCostFlow(GRAPH, [1, 10], [0], [1], 1, [5, 1]), "cost"),
    (mwu.NetworkDesign(GRAPH, [5, 1], 0, 1, upper=4), "cost"),
    (mwu.NetworkDesign(GRAPH, [5, 1], requirement=lambda side: 1.0 * (side[1] != side[2])), "cost"),
    (mwu.SpreadingMetric(GRAPH, [5, 1], [0, 0, 1, 2]), "cost"),
]


@pytest.mark.parametrize(("problem", "field"), PROBLEMS, ids=lambda part: type(part).__name__)
def test_replace_changes_one_field_and_checks_it(problem, field):
    doubled = problem.replace(**{field: 2 * getattr(problem, field)})
    assert jax.tree.structure(doubled) == jax.tree.structure(problem)
    for name, values in problem._fields().items():
        expected = jax.tree.map(lambda leaf, name=name: leaf * (1 + (name == field)), values)
        np.testing.assert_equal(*map(jax.tree.leaves, (getattr(doubled, name), expected)))
    with pytest.raises(ValueError, match=rf"{field}\[0.*\] is nan"):
        problem.replace(**{field: np.nan * getattr(problem, field)})
    with pytest.raises(ValueError, match=f"no argument 'costs'. The arguments are .*{field}"):
        problem.replace(costs=1)


def test_replace_works_under_jit_and_on_tensors():
    problem = mwu.Covering([[1, 2]], 4, [1, 1])
    cost = jax.jit(lambda c: mwu.solve(problem.replace(c=c)).objective)
    assert cost(np.array([1.0, 6])) == pytest.approx(4, 1e-3)
    torch = pytest.importorskip("torch")
    import jaxmwu.torch as mwu_torch

    on_tensors = mwu_torch.Covering(torch.tensor([[1.0, 2]]), 4, 1).replace(b=torch.tensor([8.0]))
    assert mwu_torch.solve(on_tensors).objective == pytest.approx(4, 1e-3)


@pytest.mark.parametrize(
    "passed", [lambda n: n, lambda n: n[0], lambda n: n[:1], list, lambda n: n.tolist()]
)
@pytest.mark.parametrize("names", [{}, {0: "a", 1: "b", 2: "c"}])
def test_a_problem_s_nodes_stand_for_themselves(passed, names):
    graph = mwu.Graph.from_networkx(nx.relabel_nodes(NETWORK, names))
    first = mwu.ConcurrentFlow(graph, [1, 10], [names.get(0, 0)], [names.get(1, 1)], 1)
    for one in (first, pickle.loads(pickle.dumps(first))):
        again = mwu.ConcurrentFlow(graph, one.capacity, passed(one.sources), passed(one.sinks), 1)
        assert mwu.solve(again).objective == pytest.approx(10, 1e-3)
    assert first.sources.tolist() == [1] and np.arange(3)[first.sinks[0]] == 2


def test_nodes_keep_their_names_on_another_graph_and_in_no_transit():
    flow = mwu.MaxFlow(GRAPH, [1, 10], 0, 1)
    reordered = mwu.Graph.from_networkx(nx.Graph([(1, 0), (0, 2)]))
    assert mwu.solve(flow.replace(graph=reordered)).objective == pytest.approx(1, 1e-3)
    zoned = mwu.Graph.from_networkx(NETWORK, no_transit=[0])
    fields = zoned.tails, zoned.heads, 3, False
    assert mwu.Graph(*fields, names=zoned.names, no_transit=zoned.no_transit) == zoned
