"""Models that other libraries write are read back as the same problem."""

import highspy
import networkx as nx
import numpy as np
import pulp
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import jaxmwu as mwu
from tests.support.files import value_of

SEEDS = st.integers(0, 10**6)
pytestmark = pytest.mark.filterwarnings("ignore")


def drawn(seed):
    """A feasible LP with rows of all senses and signs, bounds, and unused rows and columns."""
    random = np.random.default_rng(seed)
    A = np.round(random.uniform(0.1, 9, (5, 6)), 3) * (random.random((5, 6)) < 0.5)
    A *= random.choice([-1, 1, 1e-3, 1e4], (5, 1))
    low, high = random.choice([0, 0, 0.5, -1], 6), random.choice([2, 3.5], 6)
    middle = A @ np.ones(6)
    kind = random.integers(4, size=5)
    row_low = np.where(kind == 0, -np.inf, middle - (kind != 2) * np.abs(middle) / 4)
    row_high = np.where(kind == 1, np.inf, middle + (kind != 2) * np.abs(middle) / 4)
    c, sign = random.integers(0, 9, 6) * random.choice([-1.0, 1.0]), random.choice([-1, 1])
    rows, limits = np.r_[A, -A], np.r_[row_high, -row_low]
    finite = np.isfinite(limits)
    best = sign * linprog(sign * c, rows[finite], limits[finite], bounds=np.c_[low, high]).fun
    return A, row_low, row_high, c, low, high, sign, best


@pytest.mark.parametrize("suffix", ["mps", "lp"])
@given(seed=SEEDS)
def test_pulp(tmp_path_factory, suffix, seed):
    A, row_low, row_high, c, low, high, sign, best = drawn(seed)
    model = pulp.LpProblem("model", pulp.LpMinimize if sign > 0 else pulp.LpMaximize)
    kinds = ["Integer", "Continuous"] * 3
    variable = getattr(model, "add_variable", pulp.LpVariable)
    x = [variable(f"x_{j, 0.5}", low[j], high[j], kinds[j]) for j in range(6)]
    model += pulp.lpDot(c, x)
    for row, least, most in zip(A, row_low, row_high, strict=True):
        if least > -np.inf:
            model += pulp.lpDot(row, x) >= least
        if most < np.inf:
            model += pulp.lpDot(row, x) <= most
    path = tmp_path_factory.mktemp("pulp") / f"model.{suffix}"
    (model.writeMPS if suffix == "mps" else model.writeLP)(str(path))
    assert value_of(path) == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("suffix", ["mps", "lp"])
@given(seed=SEEDS)
def test_highspy(tmp_path_factory, suffix, seed):
    A, row_low, row_high, c, low, high, sign, best = drawn(seed)
    highs = highspy.Highs()
    highs.silent()
    highs.addVars(6, low, high)
    highs.changeColsCost(6, np.arange(6), c)
    highs.changeColIntegrality(seed % 6, highspy.HighsVarType.kInteger)
    highs.changeObjectiveOffset(7.0)
    highs.changeObjectiveSense(
        highspy.ObjSense.kMinimize if sign > 0 else highspy.ObjSense.kMaximize
    )
    for row, least, most in zip(A, row_low, row_high, strict=True):
        highs.addRow(least, most, np.count_nonzero(row), np.flatnonzero(row), row[row != 0])
    path = tmp_path_factory.mktemp("highs") / f"model.{suffix}"
    highs.writeModel(str(path))
    assert value_of(path) == pytest.approx(best + 7, abs=1e-6)


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml])
@given(seed=SEEDS, kind=st.sampled_from([nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph]))
def test_networkx(tmp_path_factory, write, seed, kind):
    random, network = np.random.default_rng(seed), kind()
    for ends in random.choice(["K\xf6ln", "a b", "1e5", 'say "graph ["', "#4"], (8, 2)).tolist():
        capacity = [3, 2**40, 1e-9, 1e22, 0.1, np.inf][random.integers(6)]
        network.add_edge(*ends, capacity=capacity, cost=float(10 ** random.uniform(-20, 20)))
    path = tmp_path_factory.mktemp("networkx") / "unnamed"
    write(network, path)
    problem = mwu.read(path, problem="min-cost")
    graph, order = problem.graph, tuple if network.is_directed() else sorted
    found = [
        (*order(graph.edge_name(e)), problem.capacity[e], problem.cost[e])
        for e in range(graph.num_edges)
    ]
    given = [
        (*order(ends), attributes["capacity"], attributes["cost"])
        for *ends, attributes in network.edges(data=True)
    ]
    assert graph.directed == network.is_directed() and sorted(found) == sorted(given)
