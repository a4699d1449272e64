import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental.sparse import BCOO
from scipy import sparse

import jaxmwu as mwu

A, b, c = np.ones((2, 3)), np.ones(2), np.ones(3)
NEGATIVE = np.array([[1, 1, 1], [1, 1, -2.0]])
GRAPH = mwu.Graph([0, 1], [1, 2], 3, directed=False)
LP = mwu.Packing(A, b, c)

MISTAKES = {
    "Packing: A[1, 2] is -2.0": lambda: mwu.Packing(NEGATIVE, b, c),
    "If row 1 is": lambda: mwu.Packing(sparse.csr_array(NEGATIVE), b, c),
    "Covering: A[1, 2] is -2.0": lambda: mwu.Covering(BCOO.fromdense(NEGATIVE), b, c),
    "b[1, 0] is nan": lambda: mwu.Packing(A, [[1, 1], [np.nan, 1]], c),
    "b[0] is inf": lambda: mwu.Covering(A, [np.inf, 1], c),
    '"nesterov" needs a nonnegative c': lambda: mwu.solve(
        mwu.Mixed(A, b, A, b, -c), method="nesterov"
    ),
    "cost[1] is -1.0": lambda: mwu.MinCostFlow(GRAPH, 1, 0, 2, 1, [1, -1]),
    "upper is -1.0": lambda: mwu.Packing(A, b, c, -1),
    "b has shape (3,)": lambda: mwu.Packing(A, c, c),
    "A must be a matrix": lambda: mwu.Packing(c, b, c),
    "must hold real numbers": lambda: mwu.Packing(A, b, ["a", "b", "c"]),
    "b has (4,), c has (5,)": lambda: mwu.Packing(A, np.ones((4, 2)), np.ones((5, 3))),
    "c has (5,), eps has (2,)": lambda: mwu.solve(mwu.Packing(A, b, np.ones((5, 3))), [0.1, 0.2]),
    "c has (5,), predicted has (4,)": lambda: mwu.spo_plus(
        mwu.Packing(A, b, np.ones((5, 3))), np.ones((4, 3))
    ),
    "capacity has (3,), demand has (2,)": lambda: mwu.PathRouting(GRAPH, [0], [2]).problem(
        np.ones((3, 2)), np.ones((2, 1))
    ),
    "A_cover has 2": lambda: mwu.Mixed(A, b, A[:, :2], b),
    "JAX_ENABLE_X64": lambda: mwu.solve(LP, eps=1e-9),
    "too large for float32": lambda: mwu.solve(mwu.Packing(A, b, c * 1e60)),
    "max_steps is -1": lambda: mwu.solve(LP, max_steps=-1),
    "warm_start must be a Solution": lambda: mwu.solve(LP, warm_start=c),
    "batch is empty": lambda: mwu.solve(mwu.Packing(A, np.ones((0, 2)), c)),
    "Expected a problem": lambda: mwu.solve(A),
    "heads[1] is 3": lambda: mwu.Graph([0, 1], [1, 3], 3),
    "capacity[1] is -1.0": lambda: mwu.MaxFlow(GRAPH, [1, -1], 0, 2),
    "two different nodes": lambda: mwu.MaxFlow(GRAPH, 1, 0, 0),
    "cost and budget go together": lambda: mwu.ConcurrentFlow(GRAPH, 1, 0, 2, 1, cost=1),
    "no node of the graph": lambda: mwu.MaxFlow(mwu.Graph([0], [1], 2, names="ab"), 1, "a", "z"),
    "directed=False": lambda: mwu.NetworkDesign(mwu.Graph([0], [1], 2), 1, 0, 1),
    "not a proper function": lambda: mwu.NetworkDesign(GRAPH, 1, requirement=lambda s: s.sum()),
    "whole numbers": lambda: mwu.round_design(mwu.NetworkDesign(GRAPH, 1, 0, 2, 1.5)),
    "temperature must be positive": lambda: mwu.layer(LP, 0),
    "the oracle must return": lambda: mwu.OraclePacking(lambda y: (y[:1], 1.0), b),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_bad_input_names_its_cause(message):
    with pytest.raises(ValueError, match=re.escape(message)):
        MISTAKES[message]()


def test_problems_are_immutable_pytrees_that_print_usefully():
    costs = np.ones((5, 3))
    problem = mwu.Covering(sparse.csr_array(A), b, costs)
    costs[:] = 7
    assert (problem.c == 1).all() and problem.batch_shape == (5,)
    with pytest.raises(AttributeError, match="immutable"):
        problem.c = costs
    doubled = jax.tree.map(lambda leaf: 2 * leaf, problem)
    np.testing.assert_array_equal(doubled.A.todense(), 2 * jnp.asarray(A))
    assert "Covering(A=SparseMatrix(size=(2, 3)" in repr(problem) and "[5, 3]" in repr(problem)


def test_importing_changes_no_jax_setting():
    code = "import jax; old = dict(jax.config.values); from jaxmwu import *; "
    code += "assert all(jax.config.values[name] == value for name, value in old.items())"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
