"""A masked variable gets zero, and the rest is what it would be without that variable."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmwu as mwu
from jaxmwu.kernels import calling
from tests.support.referee import marginals, optima

MASKS = [1e4, 1e9, float(np.finfo(np.float32).max), np.inf]
KINDS = ["packing", "covering", "capped covering", "mixed min", "mixed max"]
KEPT = np.array([1, 0, 1, 1, 0, 1, 1], bool)


def lp(kind, c, kept=slice(None)):
    A, P = np.random.default_rng(0).uniform(0.2, 1, (2, 3, 7))[..., kept]
    if kind == "packing":
        return mwu.Packing(A, 1.0, c)
    if kind.endswith("covering"):
        return mwu.Covering(A, 1.0, c, 0.6 if "capped" in kind else None)
    if kind == "program":
        return mwu.LinearProgram(np.r_[A, A[:1] - P[:1]], [1, 1, 1, -0.2], 2.0, c, 0.0, 1.0)
    return mwu.Mixed(P, 1.6, A, 1.0, c, maximize=kind.endswith("max"))


def costs(kind, mask, seed=1):
    plain = np.random.default_rng(seed).uniform(1, 3, (2, 7)).astype(np.float32)
    return np.where(KEPT, plain, np.float32(-mask if kind in ("packing", "mixed max") else mask))


@pytest.mark.parametrize("kind", KINDS)
def test_the_layer_and_its_gradient(kind, either_way):
    pull = np.random.default_rng(2).normal(size=7)

    def loss(problem, pull):
        x, info = mwu.layer(problem, 0.2, return_info=True)
        return (x * pull).sum(), (x, info.solved)

    slope = jax.jit(jax.grad(loss, has_aux=True))
    # The same program serves the rest, as a problem whose masked variables have no entries.
    problem = lp(kind, costs(kind, 1.0))
    empty = {name: field * KEPT for name, field in problem._fields().items() if name[0] in "Ac"}
    upper = None if problem.upper is None else problem.upper * KEPT
    expected, (rest, _) = slope(problem._with(**empty, upper=upper), pull)
    for mask in MASKS:
        gradient, (x, solved) = slope(lp(kind, costs(kind, mask)), pull)
        assert solved.all() and not x[:, ~KEPT].any() and not gradient.c[:, ~KEPT].any()
        np.testing.assert_allclose(x, rest, atol=1e-4)
        for found, right in zip(*map(jax.tree.leaves, (gradient, expected)), strict=True):
            np.testing.assert_allclose(found, right, atol=2e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_it_is_the_layer_of_the_smaller_problem(kind):
    smaller = mwu.layer(lp(kind, costs(kind, 1.0)[:, KEPT], KEPT), 0.2)
    for mask in MASKS:
        np.testing.assert_allclose(
            mwu.layer(lp(kind, costs(kind, mask)), 0.2)[:, KEPT], smaller, atol=1e-6
        )


def test_what_counts_as_a_mask(either_way):
    def choose(*rows):
        return mwu.layer(mwu.Packing(np.ones((1, 4)), 1.0, np.array(rows), 1.0), 0.5)

    scores = [[3, 2, 1, -1e4], [90, 60, 30, -1e4], [3e-6, 2e-6, 1e-6, -1e-2], [3, 2, 1, -np.inf]]
    scores += [[0, 0, 0, -1e9], [-1, -2, -1e4, -1e9], [-1e9] * 4, [3, 2, 1, -20]]
    x = choose(*scores)
    np.testing.assert_allclose(x[:3], x[[3, 3, 3], :], atol=1e-5)
    exact = choose(*np.where(np.array(scores) <= -1e4, -np.inf, scores))
    np.testing.assert_allclose(x[4:7], exact[4:7], atol=1e-6)
    assert x[4, 0] > 0.1 and not x[6].any() and x[7, 0] < x[3, 0] - 0.1


def test_a_huge_cost_is_paid_where_it_must_be_and_an_infinite_one_never(either_way):
    rows, big = marginals(3), 1e9
    costs = np.array([
        [1, big, big, 1, big, big, 2, 1, 3],  # two rows want the same column
        [big, big, big, 1, 2, 3, 3, 1, 2],
        [1, 2, big, 2, 1, big, big, big, 1],
        [1, np.inf, np.inf, 1, np.inf, np.inf, 2, 1, 3],
    ])  # fmt: skip
    x, info = mwu.layer(mwu.Mixed(rows, 1.0, rows, 1.0, costs), 1e-3, return_info=True)
    assert info.status.tolist() == [0, 0, 0, mwu.Status.INFEASIBLE]
    np.testing.assert_allclose(x[:3] @ rows.T, 1, atol=2e-3)
    np.testing.assert_allclose((x[:3] * costs[:3]).sum(1), [big, big, 3], rtol=1e-2)


@pytest.mark.parametrize("kind", [*KINDS, "program"])
def test_solve_value_and_the_losses(kind, either_way):
    truth, guess = costs(kind, 1.0)[:, KEPT], costs(kind, 1.0, seed=5)[:, KEPT]
    smaller = lp(kind, truth, KEPT)
    for mask in MASKS:
        problem = lp(kind, costs(kind, mask))
        solution = mwu.solve(problem, 1e-4, jit=False)
        assert solution.solved.all() and mwu.verify(problem, solution)
        np.testing.assert_allclose(solution.x[:, ~KEPT], 0, atol=0 if mask == np.inf else 1e-7)
        np.testing.assert_allclose(solution.objective, optima(smaller), 2e-4, 2e-4)
        for loss in (mwu.spo_plus, mwu.regret):
            found = loss(problem, costs(kind, mask, seed=5), eps=1e-4)
            np.testing.assert_allclose(found, loss(smaller, guess, eps=1e-4), atol=1e-2)


@pytest.mark.parametrize("mask", MASKS)
def test_masks_do_not_slow_an_assignment(mask, either_way):
    random, rows = np.random.default_rng(1), marginals(8)
    plain, masked = (
        random.uniform(1, 3, (3, 64)) * [[1], [-1], [1]] - [[0], [0], [2]],
        random.random(64) < 0.12,
    )
    scores, upper = np.where(masked, -mask, plain), np.where(masked, 0, np.inf)
    best = optima(mwu.Mixed(rows, 1, rows, 1, plain, upper, maximize=True))
    for problem in (
        mwu.Mixed(rows, 1, rows, 1, scores, maximize=True),
        mwu.LinearProgram(rows, 1, 1, scores, maximize=True),
    ):
        solution = mwu.solve(problem, max_steps=2000, jit=False)
        assert solution.solved.all() and mwu.verify(problem, solution)
        np.testing.assert_allclose((solution.x * plain).sum(1), best, rtol=3e-3)


@pytest.mark.parametrize("kind", ["covering", "mixed max", "program"])
def test_gradients_of_value_and_spo_plus_with_infinite_costs(kind):
    problem, predicted = lp(kind, costs(kind, np.inf)), costs(kind, np.inf, seed=5)
    gradient = jax.grad(lambda problem: mwu.value(problem).sum())(problem)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))
    np.testing.assert_allclose(gradient.c, mwu.solve(problem).x, atol=1e-2)
    unmasked = lp(kind, costs(kind, 1.0))
    slope = jax.jit(jax.grad(lambda p, scores: mwu.spo_plus(p, scores).sum(), 1))
    both = slope(problem, predicted)
    assert not both[:, ~KEPT].any() and both.any()
    np.testing.assert_allclose(slope(unmasked, predicted), both, atol=1e-6)
    np.testing.assert_allclose(slope(problem, costs(kind, 1.0, seed=5)), both, atol=1e-6)


def test_a_shared_truth_is_solved_once_unless_a_prediction_masks_more(monkeypatch):
    sizes, solve = [], calling.solve_on_kernels

    def counting(requests, fallback):
        found = solve(requests, fallback)
        sizes.append(len(found[0].status))
        return found

    monkeypatch.setattr("jaxmwu.dispatch.solve_on_kernels", counting)
    truth = costs("packing", -1.0)[0]
    problem, plain = lp("packing", truth), costs("packing", 1.0, seed=5)
    hiding = np.where([[True], [False]], costs("packing", np.inf, seed=5), plain)
    loss = jax.jit(lambda scores: mwu.regret(problem, scores, eps=1e-4))
    for scores, solved in ((plain, [1, 2]), (hiding, [2, 2])):
        sizes.clear()
        found = np.asarray(loss(scores))
        assert sorted(sizes) == solved
        for member, kept in enumerate(np.isfinite(scores)):
            chosen = mwu.solve(lp("packing", scores[member, kept], kept), 1e-4).x
            best = optima(lp("packing", truth[kept], kept))
            np.testing.assert_allclose(found[member], best - chosen @ truth[kept], atol=1e-2)


@pytest.mark.parametrize("directed", [True, False])
def test_a_masked_edge_is_closed(directed, either_way):
    graph = mwu.Graph([0, 1, 0, 0, 3], [1, 2, 2, 3, 2], 4, directed=directed)
    cost = np.array([[1, 1, mask, 2, 2] for mask in MASKS], np.float32)
    problem = mwu.MinCostFlow(graph, 1.0, 0, 2, 1.5, cost)
    solution = mwu.solve(problem, jit=False)
    assert solution.solved.all() and mwu.verify(problem, solution)
    np.testing.assert_allclose(solution.objective, 4, rtol=3e-3)
    assert mwu.solve(mwu.MinCostFlow(graph, 1.0, 0, 2, 2.5, cost[-1]), jit=False).status == 2


def test_infinite_costs_under_jit_in_rounding_and_in_errors():
    A = np.array([[1.0, 1, 0], [0, 1, 1]])
    cover = jax.jit(lambda c: mwu.solve(mwu.Covering(A, 1.0, c), method="primal_dual"))
    found = cover(jnp.array([[2, np.inf, 3], [np.inf, np.inf, 1], [1, -np.inf, 1]]))
    assert found.status.tolist() == [0, mwu.Status.INFEASIBLE, mwu.Status.INVALID]
    np.testing.assert_allclose(found.x[0], [1, 0, 1], atol=1e-2)
    rounded = mwu.round_solution(mwu.Covering(A, 1.0, [2, np.inf, 3]))
    assert rounded.x.tolist() == [1, 0, 1] and rounded.objective == 5
    with pytest.raises(ValueError, match=r"c\[1\] is inf, but it must be finite, or -inf to mask"):
        mwu.Packing(A, 1.0, [1, np.inf, -np.inf])
    with pytest.raises(ValueError, match="finite"):
        mwu.linprog([1, np.inf, 1], -A, [-1, -1])
