import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse

import jaxmwu as mwu
from jaxmwu.bench.rivals.explicit import written_out
from tests.support.referee import marginals, members, optima, random_graph, random_lp

KINDS = ["packing bounded", "covering", "mixed min"]
pytestmark = pytest.mark.usefixtures("either_way")


def worst_violation(problem, x):
    worst = []
    for member, point in zip(members(problem), np.asarray(x, float), strict=True):
        lp = written_out(member)
        rows = lp.matrix @ point
        assert (point >= 0).all() and (point <= lp.upper * (1 + 1e-6)).all()
        assert (rows >= lp.low * (1 - 1e-6)).all()
        with np.errstate(all="ignore"):
            worst.append(np.where(rows > lp.high, rows / lp.high - 1, 0).max())
    return max(worst)


def only(problem, kept):
    return jax.tree.map(lambda leaf: leaf[kept], problem)


@pytest.mark.parametrize("kind", KINDS)
def test_feasible_at_every_temperature_and_optimal_in_the_limit(kind):
    for seed, zeros in ((0, 0), (1, 0.15), (2, 0.15)):
        problem, losses = random_lp(kind, seed, zeros=zeros), []
        best = optima(problem)
        kept = np.isfinite(best)
        for temperature in (10, 0.1, 1e-2, 1e-4):
            x, info = mwu.layer(problem, temperature, return_info=True)
            assert info.solved.tolist() == kept.tolist() and np.isfinite(x).all()
            allowed = 1e-3 if kind == "mixed min" else 1e-6
            assert worst_violation(only(problem, kept), x[kept]) <= allowed
            losses.append(np.abs((x * problem.c).sum(1) - best)[kept].sum() / best[kept].sum())
        assert losses[0] > losses[1] > losses[2] > losses[3] and losses[3] < 3e-3


def test_the_documented_bound_on_the_loss_and_independence_of_units():
    problem = random_lp("packing bounded", 3)
    problem = problem._with(upper=np.minimum(problem.upper, 9))
    relative = problem.A / problem.b[..., None]
    size = 1 / ((relative**2).sum(1) / relative.sum(1).clip(min=1e-30) + 1 / problem.upper)
    unit = np.sqrt(((problem.c * size) ** 2).mean(1))
    for temperature in (1, 0.1, 0.01):
        x = mwu.layer(problem, temperature)
        loss = optima(problem) - (x * problem.c).sum(1)
        assert (loss >= 0).all() and (loss <= temperature * unit * (2.9 * 9 + 0.1 * 7)).all()
    rows, cols = 10.0 ** np.linspace(-6, 6, 7), 10.0 ** np.linspace(5, -5, 9)
    scaled = mwu.Packing(
        rows[:, None] * problem.A * cols,
        problem.b * rows,
        1e5 * problem.c * cols,
        problem.upper / cols,
    )
    np.testing.assert_allclose(mwu.layer(scaled, 0.01) * cols, x, atol=1e-3)


def gradient_case(kind):
    batch = random_lp(kind, 11, batch=(12,))
    problem = only(batch, np.flatnonzero(np.isfinite(optima(batch)))[:2])
    signs = np.where(np.arange(9) == 2, -1, 1)
    if kind == "covering":
        A = sparse.csr_array(problem.A[0])
        return mwu.Covering(A, problem.b, problem.c * signs, np.full(9, 6.0))
    if kind == "packing bounded":
        return problem._with(A=problem.A[0] + 0.05, c=problem.c * signs)
    return problem


@pytest.mark.parametrize("kind", KINDS)
def test_gradients_match_finite_differences_and_float32_agrees(kind):
    problem, pull = gradient_case(kind), np.random.default_rng(0).normal(size=(2, 9))

    def loss(problem, temperature):
        return (mwu.layer(problem, temperature) * pull.copy()).sum()

    differentiated = jax.jit(jax.value_and_grad(loss, (0, 1)))
    single = jax.tree.leaves(differentiated(problem, 0.05)[1])
    with jax.enable_x64(True):
        double = jax.tree.leaves(differentiated(problem, 0.05)[1])
        (leaves, structure), random = jax.tree.flatten((problem, 0.05)), np.random.default_rng(1)
        for index, (slope, rough) in enumerate(zip(double, single, strict=True)):
            move = np.nan_to_num(leaves[index], posinf=0) * random.uniform(-1, 1, slope.shape)
            ends = []
            for step in (1e-6, -1e-6):
                moved = [*leaves[:index], leaves[index] + step * move, *leaves[index + 1 :]]
                ends.append(float(differentiated(*jax.tree.unflatten(structure, moved))[0]))
            assert float((slope * move).sum()) == pytest.approx(
                (ends[0] - ends[1]) / 2e-6, 1e-3, 1e-5
            )
            slope, rough = np.ravel(slope), np.ravel(rough).astype(float)
            assert slope @ rough > 0.99 * np.linalg.norm(slope) * np.linalg.norm(rough)


def test_bad_members_do_not_reach_a_shared_gradient_under_scan_and_vmap():
    A, cost = np.random.default_rng(0).random((2, 3, 4))

    def loss(A, demands):
        def one(b):
            return mwu.layer(mwu.Covering(A, b, cost[0], 2.0), 0.1, return_info=True)

        def step(total, batch):
            x, info = jax.vmap(one)(batch)
            return total + (x**2).sum(), info.status

        return jax.lax.scan(step, 0.0, demands[None])

    gradient = jax.jit(jax.grad(loss, has_aux=True))
    good, _ = gradient(A, jnp.ones((3, 3)))
    mixed, status = gradient(A, jnp.array([1, 100, np.nan])[:, None] * jnp.ones(3))
    assert status[0].tolist() == [mwu.Status.SOLVED, mwu.Status.INFEASIBLE, mwu.Status.INVALID]
    assert np.abs(mixed).sum() > 0.1
    np.testing.assert_allclose(3 * mixed, good, rtol=1e-4)


def test_routing_over_fixed_paths_with_a_warm_start():
    graph = random_graph(1, no_transit=[3])
    routing = mwu.PathRouting(graph, [0, 0, 5], [4, 3, 1], paths_per_pair=50)
    capacity, demand = (
        np.random.default_rng(0).uniform(0.5, 2, graph.num_edges),
        np.array([2, 1, 3.0]),
    )
    problem = routing.problem(capacity, demand)
    x, cold = mwu.layer(problem, 1e-4, return_info=True)
    best = optima(mwu.MulticommodityFlow(graph, capacity, [0, 0, 5], [4, 3, 1], demand))
    assert routing.served(x).sum() == pytest.approx(best, rel=1e-2)
    assert (routing.load(x) <= capacity).all() and (routing.served(x) <= demand).all()
    _, warm = mwu.layer(problem, 1e-4, warm_start=cold, return_info=True)
    assert warm.solved and warm.steps <= cold.steps / 3


def test_both_modes_agree_and_second_derivatives_match_finite_differences(float64):
    A = sparse.csr_array([[1.0, 2, 0], [2, 1, 3]])

    def decide(data):
        return mwu.layer(mwu.Packing(A, data[:2], data[2:], 0.8), 0.3)

    data = jnp.array([1.0, 1.5, 1.0, 1.2, 1.4])
    backward = jax.jit(jax.jacobian(decide))
    np.testing.assert_allclose(jax.jacfwd(decide)(data), backward(data), atol=1e-8)
    move = np.random.default_rng(0).normal(size=5)
    expected = (backward(data + 1e-5 * move) - backward(data - 1e-5 * move)) / 2e-5
    assert np.abs(expected).max() > 0.1
    np.testing.assert_allclose(jax.jit(jax.hessian(decide))(data) @ move, expected, atol=1e-5)


@pytest.mark.parametrize("least", [1, 1e-6, 1e-20, 0])
def test_assignment_and_transport_converge_at_every_temperature(least):
    random, rows = np.random.default_rng(0), marginals(6)
    mass = np.ones((16, 2, 6)) if least == 1 else random.uniform(0.2, 1, (16, 2, 6))
    mass[:, [0, 0, 1], [0, 1, 0]] *= least
    mass = (mass / mass.mean(2, keepdims=True)).reshape(16, 12)
    problem = mwu.Mixed(rows, mass, rows, mass, random.normal(size=(16, 36)), maximize=True)
    for temperature in (10, 1, 0.1, 1e-2, 1e-3, 1e-4):
        x, info = mwu.layer(problem, temperature, return_info=True)
        assert info.solved.all() and worst_violation(problem, x) <= 1e-3
    np.testing.assert_allclose((x * problem.c).sum(1), optima(problem), atol=0.03)
