"""Each entry point, lowered for CUDA without a GPU."""

import re

import jax
import numpy as np
import pytest
from jax import export
from scipy import sparse

import jaxmwu as mwu
from tests.support.designs import random_design, t_join
from tests.support.flows import random_flow
from tests.support.referee import random_graph, random_lp, set_cover

GRAPH = random_graph(0)
DENSE, MIXED = random_lp("packing bounded", 0), random_lp("mixed min", 0)
SHARED = mwu.Covering(DENSE.A[0], DENSE.b, DENSE.c, DENSE.upper)
SPARSE = mwu.Covering(sparse.csr_array(DENSE.A[0]), DENSE.b, DENSE.c)


def solving(method="auto"):
    return lambda problem: mwu.solve(problem, method=method).x


def gradient_of(function):
    return jax.grad(lambda problem: function(problem).sum())


def cheapest_row(prices):
    return (np.arange(3) == prices.argmin()) * 1.0, 1.0


ENTRY_POINTS = {
    "a matrix each": (jax.vmap(solving()), DENSE),
    "working set": (solving(), mwu.Covering(*set_cover(0, 40, 900, (200,), 0.1))),
    "long rows": (solving(), mwu.Covering(sparse.csr_array(np.tri(200)), 1.0, 1.0)),
    "mixed": (solving(), MIXED),
    "interior point": (solving("interior_point"), DENSE),
    "any signs": (
        solving("primal_dual"),
        mwu.LinearProgram(SPARSE.A, -1.0, DENSE.b, DENSE.c, -1.0),
    ),
    "mwu": (solving("mwu"), SPARSE),
    "nesterov": (solving("nesterov"), SHARED),
    "oracle": (solving(), mwu.OraclePacking(cheapest_row, np.ones(3))),
    "min-max": (solving(), mwu.MinMax(DENSE.A, mwu.Simplex(9))),
    "max flow": (solving(), random_flow("max", GRAPH, 0)),
    "total flow": (solving(), random_flow("total", GRAPH, 0)),
    "budget": (solving(), random_flow("budget", GRAPH, 0)),
    "min cost": (solving(), random_flow("cost", GRAPH, 0)),
    "flow mwu": (solving("mwu_mincost"), random_flow("concurrent", GRAPH, 0)),
    "flow nesterov": (solving("nesterov"), random_flow("concurrent", GRAPH, 0)),
    "shortest paths": (lambda lengths: tuple(mwu.shortest_paths(GRAPH, lengths)), np.ones((2, 14))),
    "design": (solving(), random_design(0, capped=True)),
    "contraction": (solving(), mwu.NetworkDesign(GRAPH, np.ones((2, 14)), 0, range(1, 7), 2)),
    "proper function": (solving("mwu"), mwu.NetworkDesign(GRAPH, 1.0, requirement=t_join)),
    "spreading": (solving(), mwu.SpreadingMetric.linear_arrangement(GRAPH, 1.0)),
    "value": (gradient_of(mwu.value), SHARED),
    "layer": (gradient_of(mwu.layer), MIXED),
    "layer of any LP": (gradient_of(mwu.layer), mwu.LinearProgram(DENSE.A, -1, DENSE.b, DENSE.c)),
    "project": (gradient_of(lambda lp: mwu.project(lp, np.ones(9))), MIXED),
    "sparse layer": (gradient_of(mwu.layer), SPARSE),
}


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_no_host_call_no_scatter_and_only_exact_products(name, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")  # all members step at once
    function, argument = ENTRY_POINTS[name]
    leaves, structure = jax.tree.flatten(argument)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(function(jax.tree.unflatten(structure, leaves))))
    text = export.export(flat, platforms=["cuda"])(*leaves).mlir_module()
    assert "stablehlo.while" in text
    assert not re.search(r"custom_call @\w*callback|stablehlo\.(send|recv|infeed|outfeed)", text)
    # The derivative of a sparse layer has a few, outside its loops.
    assert text.count('"stablehlo.scatter"') <= 24 * (name == "sparse layer")
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert all("precision = [HIGHEST, HIGHEST]" in line for line in products)
    assert products or name not in ("a matrix each", "budget", "layer")
