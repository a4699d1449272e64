"""`layer` on LPs of any sign and on flows."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse

import jaxmwu as mwu
from tests.support.general_lps import every_outcome, solvable
from tests.support.hard_layers import INF, degenerate, violation, without_interior
from tests.support.referee import marginals, members, optima, random_graph

DEGENERATE = degenerate()


def assignment(scores, upper=INF):
    size = round(np.shape(scores)[-1] ** 0.5)
    return mwu.LinearProgram(marginals(size), 1, 1, scores, 0, upper, maximize=True)


def test_feasible_at_every_temperature_and_optimal_in_the_limit(either_way, float64):
    for problem in (*DEGENERATE.values(), solvable(0, 2, 6, 9)):
        losses = []
        for temperature in (1, 1e-2, 1e-5):
            x, info = mwu.layer(problem, temperature, return_info=True)
            assert info.solved.all() and violation(problem, x) < 1e-7
            losses.append((x * problem.c).sum(1) - optima(problem))
        assert (np.diff(losses, axis=0) < 0).all() and np.abs(losses[-1]).max() < 1e-3


@pytest.mark.parametrize("name", without_interior())
def test_an_lp_without_an_interior_is_ordinary(name, float64):
    problem = without_interior()[name]
    field = "cost" if isinstance(problem, mwu.MinCostFlow) else "c"
    costs = getattr(problem, field)
    x, info = mwu.layer(problem, 1e-5, return_info=True)
    assert info.solved.all()
    np.testing.assert_allclose((x * costs).sum(1), optima(problem), atol=1e-3)
    decide = lambda c: mwu.layer(problem.replace(**{field: c}), 0.3)  # noqa: E731
    move = np.random.default_rng(0).normal(size=costs.shape)
    expected = (decide(costs + 1e-5 * move) - decide(costs - 1e-5 * move)) / 2e-5
    np.testing.assert_allclose(jax.jvp(decide, (costs * 1.0,), (move,))[1], expected, atol=1e-4)


def test_first_and_second_derivatives_match_finite_differences(either_way, float64):
    pull = np.random.default_rng(0).normal(size=(2, 9))
    loss = jax.jit(lambda data: (jnp.sin(mwu.layer(*data)) * pull).sum())
    both = jax.jit(lambda data, move: jax.jvp(jax.grad(loss), (data,), (move,)))
    for name, problem in DEGENERATE.items():
        random, data = np.random.default_rng(1), (problem, np.float64(0.3))
        move = jax.tree.map(lambda leaf, random=random: random.normal(size=leaf.shape), data)
        # Equalities stay so, and dependent ones stay dependent.
        rows, bounds = move[0].row_lower, move[0].lower
        if name == "dependent equalities":
            mix = random.normal(size=(9, 9))
            move, rows = (move[0]._with(A=problem.A @ mix), move[1]), problem.A @ bounds
        tied = {
            "row_lower": rows,
            "row_upper": np.where(problem.row_lower == problem.row_upper, rows, move[0].row_upper),
            "upper": np.where(problem.lower == problem.upper, bounds, move[0].upper),
        }
        move = move[0]._with(**tied), move[1]
        ends = [jax.tree.map(lambda a, b, h=h: a + h * b, data, move) for h in (1e-5, -1e-5)]
        slope, curve = both(data, move)

        def along(tree, move=move):
            return sum(map(np.sum, jax.tree.leaves(jax.tree.map(np.multiply, tree, move))))

        assert along(slope) == pytest.approx(float(loss(ends[0]) - loss(ends[1])) / 2e-5, 1e-4), (
            name
        )
        slopes = [along(both(end, move)[0]) for end in ends]
        assert along(curve) == pytest.approx((slopes[0] - slopes[1]) / 2e-5, 1e-3), name


def test_float32_gradients_agree_and_so_do_both_builds_and_the_tensor_code(monkeypatch):
    problem, found = solvable(1, 5, own_matrix=True), []
    problem = problem.replace(c=problem.c.astype(np.float32))

    def with_slopes():
        x, pull = jax.vjp(lambda lp: mwu.layer(lp, 0.05), problem)
        return x, *jax.tree.leaves(
            pull(jnp.cos(jnp.arange(x.size, dtype=x.dtype)).reshape(x.shape))
        )

    with jax.enable_x64(True):
        expected = jax.block_until_ready(with_slopes())  # before the kernels are switched
    for choice in ("none", "plain", "auto"):
        monkeypatch.setenv("JAXMWU_KERNELS", choice)
        found.append(jax.block_until_ready(with_slopes()))
    for right, *others in zip(expected, *found, strict=True):
        np.testing.assert_allclose(others, [right] * 3, atol=1e-3 * np.abs(right).max())


def test_units_and_a_shift_by_equalities_change_nothing(float64):
    random = np.random.default_rng(0)
    scores, A = random.normal(size=(3, 16)), marginals(4)
    x = mwu.layer(assignment(scores), 0.2)
    for shift in (100.0, 1e4 * A[0], 1e3 * random.normal(size=8) @ A):
        np.testing.assert_allclose(mwu.layer(assignment(scores + shift), 0.2), x, atol=1e-7)
        np.testing.assert_allclose(mwu.layer(assignment(scores - shift), 0.2), x, atol=1e-7)
    rows, cols = 10.0 ** np.linspace(-6, 6, 8), 10.0 ** np.linspace(3, -3, 16)
    scaled = mwu.LinearProgram(rows[:, None] * A, 1e4 * rows, 1e4 * rows, -1e-5 * scores)
    np.testing.assert_allclose(mwu.layer(scaled, 0.2) / 1e4, x, atol=1e-7)
    boxed = mwu.LinearProgram(A * cols, 1, 1, -scores * cols, 0, 1 / cols)
    np.testing.assert_allclose(
        mwu.layer(boxed, 0.2) * cols, mwu.layer(assignment(scores, 1.0), 0.2), atol=1e-6
    )
    np.testing.assert_allclose(mwu.layer(assignment(np.full(16, 7.0)), 0.2), 0.25, atol=1e-6)


def test_masks_leave_the_rest_as_if_the_item_were_not_there(either_way):
    def choose(scores, count=1.0):
        row = np.ones((1, scores.shape[-1]))
        return mwu.layer(mwu.LinearProgram(row, count, count, scores, 0, 1, maximize=True), 0.5)

    scores = jnp.array([[3, 2, 1, mask] for mask in (-1e4, -1e9, -INF, -1e4)])
    counts = np.array([[1], [1], [1], [3.5]])
    x, pull = jax.vjp(lambda scores: choose(scores, counts), scores)
    (slope,) = pull(jnp.arange(16.0).reshape(4, 4))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAXMWU_KERNELS", "auto")
        np.testing.assert_allclose(x[:3, :3], [choose(scores[0, :3])] * 3, atol=1e-6)
    assert not x[:3, 3].any() and not slope[:3, 3].any() and slope[:3, :3].all()
    assert x[3].sum() == pytest.approx(3.5)  # the last one is needed


def test_a_finite_mask_is_taken_where_it_pays():
    # Serving the demand by the first variable takes 10,000 of the second, which is dearer.
    problem = mwu.LinearProgram(
        [[1, 0, 1], [1e4, -1, 0]], [1, 0], [1, 0], [0, 1, 2000], 0, [2, 2e4, 2]
    )
    np.testing.assert_allclose(mwu.layer(problem, 1e-5)[2], 1, atol=1e-3)


def test_statuses_and_that_failed_members_reach_no_shared_gradient(either_way):
    problem = every_outcome()
    with pytest.warns(UserWarning, match="1 of 3 members failed: 1 infeasible"):
        x, info = mwu.layer(problem, return_info=True)
    assert info.status.tolist() == [0, 2, 3] and not x[1].any()
    assert violation(members(problem)[2], x[2]) < 1e-6 and x[2].sum() > 10


@pytest.mark.parametrize("directed", [True, False])
def test_flows_of_several_sources_against_highs(directed):
    graph, random = random_graph(2, 8, 16, directed, no_transit=[3]), np.random.default_rng(0)
    capacity, cost = random.uniform(1, 3, (2, 4, graph.num_edges))
    problem = mwu.MinCostFlow(graph, capacity, [0, 0, 5, 6], [4, 3, 1, 6], 0.5, cost)
    load, info = mwu.layer(problem, 1e-5, return_info=True)
    assert info.solved.all() and (load <= capacity * (1 + 1e-6)).all()
    np.testing.assert_allclose((load * cost).sum(1), optima(problem), rtol=1e-3)


def test_a_flow_s_gradient_at_a_capacity_or_a_demand_of_zero_is_one_sided():
    graph, cost = mwu.Graph([0, 1, 0, 0], [1, 2, 2, 2], 3), np.array([1.0, 1, 1.5, 2.1])

    def paid(capacity, demand):
        return mwu.layer(mwu.MinCostFlow(graph, capacity, 0, [2, 1], demand, cost), 0.1) @ cost

    for data, place in (([[2, 2, 0.0, 2], [1, 0.5]], (0, 2)), ([[2, 2, 2.0, 2], [1, 0.0]], (1, 1))):
        given = list(map(jnp.array, data))
        slope = jax.grad(paid, place[0])(*given)[place[1]]
        with jax.enable_x64(True):
            moved = list(map(np.array, data))
            moved[place[0]][place[1]] = 1e-6
            expected = float(paid(*moved) - paid(*map(np.array, data))) / 1e-6
        assert abs(expected) > 0.1 and slope == pytest.approx(expected, 1e-2)
    assert 1.5 <= jax.grad(paid, 1)(jnp.full(4, 2.0), jnp.zeros(2))[0] <= 2.1


def test_a_sparse_matrix_under_vmap_and_at_the_step_limit():
    dense = solvable(2, 6)
    problem = dense.replace(A=sparse.csr_array(dense.A))
    mapped = jax.vmap(lambda t: mwu.layer(problem, t))(jnp.array([0.1, 1.0]))
    np.testing.assert_allclose(mapped[0], mwu.layer(dense, 0.1), atol=1e-4)
    x, info = mwu.layer(problem, 1e-4, max_steps=1, return_info=True)
    assert (info.status == mwu.Status.STEP_LIMIT).all() and violation(problem, x) < 1e-6
    assert mwu.layer(problem, warm_start=info, return_info=True)[1].solved.all()
