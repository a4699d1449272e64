"""HiGHS as the referee, and the random problems that tests share."""

import itertools

import jax
import numpy as np
from scipy import optimize, sparse
from scipy.optimize import linprog

import jaxmwu as mwu
from jaxmwu.bench.rivals.explicit import written_out
from jaxmwu.bench.rivals.highs import Highs
from jaxmwu.checks.verify import member_of


def members(problem):
    problem = jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), problem)
    shape = problem.batch_shape
    return [member_of(problem, shape, index) for index in np.ndindex(shape)]


def optima(problem, solver="simplex"):
    """NaN where a member has no optimum."""
    values = [Highs(solver, 600).solve(written_out(member)) for member in members(problem)]
    return np.reshape(values, problem.batch_shape)


def matvec(A, x):
    """`np.matvec`, which needs NumPy 2.2."""
    return (np.asarray(A) @ np.asarray(x)[..., None])[..., 0]


def integer_optimum(member, A):
    sign = -1 if member.maximize else 1
    rows = optimize.LinearConstraint(sign * A, sign * member.b)
    upper = np.inf if member.upper is None else member.upper
    found = optimize.milp(sign * member.c, constraints=rows, integrality=1, bounds=(0, upper))
    return sign * found.fun if found.success else np.nan


def assert_brackets(problem, solution, expected=None, solved=True):
    """The solution verifies, and the referee's optimum lies between objective and bound."""
    report = mwu.verify(problem, solution)
    assert report.ok, report
    expected = np.ravel(optima(problem) if expected is None else expected)
    status, objective, bound, violation = (
        np.ravel(part)
        for part in (solution.status, solution.objective, solution.bound, solution.violation)
    )
    sign, slack = (1 if problem.maximize else -1), 1e-7 * np.abs(expected) + 1e-12
    has_optimum = np.isfinite(expected)
    if solved:
        assert (status[has_optimum] == mwu.Status.SOLVED).all(), solution
        # A member that is infeasible by less than eps may be solved within its tolerance.
        assert ((status >= mwu.Status.INFEASIBLE) | (violation > 0))[~has_optimum].all(), solution
    assert (sign * (bound - expected) >= -slack)[has_optimum].all()
    assert (sign * (expected - objective) >= -slack)[has_optimum & (violation == 0)].all()


def random_lp(kind, seed, batch=(6,), rows=7, cols=9, zeros=0.0):
    """A matrix for each member. `zeros` is the share of b, c and upper that is 0."""
    random = np.random.default_rng(seed)

    def vector(size, low=0.5, high=1.5):
        return random.uniform(low, high, (*batch, size)) * (random.random((*batch, size)) >= zeros)

    def matrix(size):
        shape = (*batch, size, cols)
        return random.uniform(0.1, 1, shape) * (random.random(shape) < 0.5)

    upper = np.where(random.random((*batch, cols)) < 0.3, np.inf, vector(cols, 0.3, 2))
    A, c = matrix(rows), vector(cols)
    if kind.startswith(("packing", "covering")):
        posed = mwu.Packing if kind.startswith("packing") else mwu.Covering
        return posed(A, vector(rows), c, upper if kind.endswith("bounded") else None)
    cover = matrix(rows - 2)
    sides = A, vector(rows, 1, 3), cover, vector(rows - 2, 0.2, 0.8)
    return mwu.Mixed(*sides, None if kind == "stretch" else c, upper, maximize=kind == "mixed max")


def set_cover(seed, rows=12, cols=30, batch=(5,), density=0.2):
    random = np.random.default_rng(seed)
    A = (random.random((rows, cols)) < density) * 1.0
    A[np.arange(rows), np.arange(rows)] = 1
    cost = random.uniform(1, 50, cols) * random.uniform(0.5, 1.5, (*batch, cols))
    return sparse.csr_array(A), np.ones(rows), cost


def random_graph(seed, nodes=7, extra=7, directed=False, **options):
    """A ring with random edges, one of them a loop and one parallel to the ring."""
    random, ring = np.random.default_rng(seed), np.arange(nodes)
    tails = np.r_[ring, 0, 2, random.integers(nodes, size=extra - 2)]
    heads = np.r_[(ring + 1) % nodes, 1, 2, random.integers(nodes, size=extra - 2)]
    return mwu.Graph(tails, heads, nodes, directed, **options)


def all_sides(nodes):
    return np.array(list(itertools.product([False, True], repeat=nodes)))[1:-1]


def cut_lp_optimum(design, requirement=None):
    """With every cut written out."""
    graph, sides = design.graph, all_sides(design.graph.num_nodes)
    crossing = (sides[:, graph.tails] != sides[:, graph.heads]) * 1.0
    if requirement is None:
        apart = sides[:, design.pairs.sources] != sides[:, design.pairs.sinks]
        need = (apart * design.requirement).max(1)
    else:
        need = np.array([float(requirement(side)) for side in sides])
    need = need - (0 if design.built is None else crossing @ design.built)
    upper = [None] * graph.num_edges if design.upper is None else design.upper
    result = linprog(design.cost, -crossing, -need, bounds=[(0, most) for most in upper])
    return result.fun if result.success else np.nan


def rescaled(problem, seed):
    random, fields = np.random.default_rng(seed), {}
    cols = 10 ** random.uniform(-6, 6, problem._answer_shapes()[0])
    for suffix in ("", "_pack", "_cover"):
        if f"A{suffix}" in problem._numeric:
            b = getattr(problem, f"b{suffix}")
            rows = 10 ** random.uniform(-6, 6, b.shape[-1])
            fields[f"A{suffix}"] = rows[:, None] * getattr(problem, f"A{suffix}") * cols
            fields[f"b{suffix}"] = b * rows
    unit = 1.0 if problem.c is None else random.choice([1e-6, 1e6])
    fields["c"] = None if problem.c is None else problem.c * cols * unit
    fields["upper"] = None if problem.upper is None else problem.upper / cols
    return problem._with(**fields), unit


def marginals(size):
    return np.vstack([np.kron(np.eye(size), np.ones(size)), np.kron(np.ones(size), np.eye(size))])
