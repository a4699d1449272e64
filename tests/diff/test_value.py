import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import sparse

import jaxmwu as mwu
from tests.support.designs import EDGES, GRAPH, spreading_optimum
from tests.support.executors import compilations
from tests.support.flows import random_flow
from tests.support.referee import cut_lp_optimum, members, optima, random_graph, random_lp


def feasible(kind):
    problem = random_lp(kind, 7, batch=(8,))
    return next(m for m in members(problem) if np.isfinite(optima(m)) and optima(m) > 0)


def flow(kind):
    candidates = members(random_flow(kind, random_graph(1), 5, batch=8))
    return next(member for member in candidates if np.isfinite(optima(member)))


def with_sparse_matrix():
    dense = feasible("covering bounded")
    return mwu.Covering(sparse.csr_array(dense.A), dense.b, dense.c, dense.upper)


def design():
    cost, upper, built = np.random.default_rng(0).uniform(0.5, 1, (3, EDGES))
    return mwu.NetworkDesign(GRAPH, cost, [0, 1], [4, 5], [1.3, 0.9], upper, 0.1 * built)


def spreading():
    cost = np.random.default_rng(0).uniform(1, 3, EDGES)
    return mwu.SpreadingMetric(GRAPH, cost, [0, 0, 0.3, 1.1, 2.3, 3.2, 5.1, 7.7])


CASES = {
    "packing": (lambda: feasible("packing bounded"), optima),
    "sparse covering": (with_sparse_matrix, optima),
    "mixed": (lambda: feasible("mixed max"), optima),
    "stretch": (lambda: feasible("stretch"), optima),
    "total flow": (lambda: flow("total"), optima),
    "budget": (lambda: flow("budget"), optima),
    "min cost": (lambda: flow("cost"), optima),
    "design": (design, cut_lp_optimum),
    "spreading": (spreading, spreading_optimum),
}
SLOW = "stretch", "budget", "spreading"


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in CASES]
)
def test_gradients_match_finite_differences_of_highs_in_every_field(float64, name):
    problem, referee = CASES[name][0](), CASES[name][1]
    gradient = jax.grad(lambda problem: mwu.value(problem, eps=1e-7))(problem)
    (leaves, structure), random = jax.tree.flatten(problem), np.random.default_rng(0)
    for index, slope in enumerate(jax.tree.leaves(gradient)):
        move = np.nan_to_num(leaves[index], posinf=0) * random.uniform(-1, 1, leaves[index].shape)

        def moved(step, index=index, move=move):
            changed = [*leaves[:index], leaves[index] + step * move, *leaves[index + 1 :]]
            return referee(jax.tree.unflatten(structure, changed))

        expected = (moved(1e-5) - moved(-1e-5)) / 2e-5
        assert (slope * move).sum() == pytest.approx(expected, abs=2e-4 * moved(0))


def test_bad_members_leave_a_shared_gradient_finite_under_scan_and_vmap():
    member = feasible("covering bounded")
    demands = np.array([member.b, 100 * member.b, member.b + np.nan])
    bounded = np.minimum(member.upper, 5)

    def loss(A):
        def one(b):
            return mwu.value(mwu.Covering(A, b, member.c, bounded), eps=1e-4) ** 2

        return jax.lax.scan(
            lambda sum_, b: (sum_ + jax.vmap(one)(b).sum(), None), 0.0, demands[None]
        )[0]

    gradient = np.asarray(jax.jit(jax.grad(loss))(member.A))
    move, exact = (
        member.A * np.random.default_rng(0).random(member.A.shape),
        member._with(upper=bounded),
    )
    ends = [optima(exact._with(A=member.A + step * move)) ** 2 for step in (1e-5, -1e-5)]
    assert np.isfinite(gradient).all()
    assert (gradient * move).sum() == pytest.approx((ends[0] - ends[1]) / 2e-5, rel=1e-2)


@pytest.mark.parametrize("kind", ["packing bounded", "covering bounded"])
def test_spo_plus_bounds_the_regret_and_vanishes_at_the_truth(kind):
    member = feasible(kind)
    problem = member._with(upper=np.minimum(member.upper, 5), c=np.tile(member.c, (4, 1)))
    predicted = problem.c + np.random.default_rng(0).normal(size=(4, 9)) * [[0], [0.3], [1], [2]]
    regret = mwu.regret(problem, predicted)
    loss, pull = jax.vjp(lambda scores: mwu.spo_plus(problem, scores), jnp.asarray(predicted))
    assert abs(loss[0]) < 1e-2 and abs(regret[0]) < 1e-2 and regret[3] > 0.05
    assert (loss >= regret - 1e-2).all()
    stepped = predicted - 0.02 * pull(jnp.ones(4))[0]
    assert mwu.spo_plus(problem, stepped)[3] < loss[3]


def test_optax_perturbs_the_solver():
    def decide(scores):
        return mwu.solve(mwu.Packing(np.ones((1, 3)), 1.0, jnp.maximum(scores, 0))).x

    smoothed = optax.perturbations.make_perturbed_fun(decide, num_samples=300, sigma=0.5)
    first = jax.jit(jax.value_and_grad(lambda scores: smoothed(jax.random.key(0), scores)[0]))
    share, gradient = first(jnp.full(3, 5.0))
    assert share == pytest.approx(1 / 3, abs=0.1)
    assert gradient[0] > 0.2 and (gradient[1:] < 0).all()


def test_second_derivatives_of_the_value_are_right_or_refused():
    A, b, c = np.array([[1.0, 2], [3, 1]]), jnp.array([4.0, 6]), jnp.ones(2)

    def worth(b, c):
        return mwu.value(mwu.Packing(A, b, c**2), 1e-5)

    np.testing.assert_allclose(jax.hessian(worth, 1)(b, c), np.diag([3.2, 2.4]), atol=1e-2)
    for twice in (jax.hessian(worth, (0, 1)), jax.jit(jax.jacrev(jax.grad(worth, 0), 1))):
        with pytest.raises(ValueError, match="second derivative in b and c"):
            twice(b, c)


@pytest.mark.filterwarnings("error")
def test_a_loss_objects_only_to_a_missing_gradient_that_is_used():
    def both(b, scores):
        problem = mwu.Packing(np.ones((1, 3)), b, [1.0, 2, 3], 1.0)
        return mwu.value(problem) + scores.sum(), mwu.regret(problem, scores)

    b, scores = jnp.array([1.5]), jnp.array([3.0, 2, 1])
    slope, regret = jax.jit(jax.grad(both, (0, 1), has_aux=True))(b, scores)
    assert slope[0] == pytest.approx(2, rel=1e-2) and regret == pytest.approx(2, rel=1e-2)
    for transform in (jax.grad, jax.jacfwd):
        with pytest.raises(ValueError, match="regret gives no gradient in b"):
            transform(lambda b: both(b, scores)[1])(b)
    with pytest.warns(UserWarning, match="gradient in predicted is zero"):
        assert not jax.grad(lambda scores: both(b, scores)[1])(scores).any()


def test_on_a_cpu_nothing_is_compiled_without_a_gradient():
    problem = mwu.Packing(np.ones((1, 5)), 2.0, np.arange(35.0).reshape(7, 5), 1.0)
    predicted = jax.device_put(np.ones((7, 5), np.float32))
    assert compilations(mwu.value, problem) == compilations(mwu.layer, problem) == 0
    assert [compilations(loss, problem, predicted) for loss in (mwu.spo_plus, mwu.regret)] == [0, 0]
