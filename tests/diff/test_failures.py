"""Members that fail, limits of zero, negative cycles and meshes, for every operation."""

import subprocess
import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmwu as mwu
from tests.support.referee import marginals, optima

ROW, TRIANGLE = np.ones((1, 4)), mwu.Graph([0, 1, 0], [1, 2, 2], 3)
SCORES = jnp.array([[1.0, 2, 3, 4], [4, 3, 2, 1], [1, 3, 2, 4]])
TRUTH = mwu.Packing(ROW, 2.0, np.arange(4.0), 1.0)
OPERATIONS = {
    "packing": lambda s, **on: mwu.layer(mwu.Packing(ROW, 2.0, s, 1.0), 0.3, **on)[..., 0],
    "any LP": lambda s, **on: mwu.layer(mwu.LinearProgram(ROW, 2, 2, s, 0, 1), 0.3, **on)[..., 0],
    "project": lambda s, **on: mwu.project(TRUTH, s / 4, **on)[..., 3],
    "spo_plus": lambda s, **on: mwu.spo_plus(TRUTH, -s, **on),
    "fenchel_young": lambda s, **on: mwu.fenchel_young(TRUTH, -s, jax.random.key(0), **on),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_a_diverged_model_gives_zeros_nan_or_an_error(name):
    operation, spoilt = OPERATIONS[name], SCORES.at[1, 2].set(jnp.nan)

    def with_slope(**options):
        result, pull = jax.vjp(lambda scores: operation(scores, **options), spoilt)
        return result, pull(jnp.ones(3))[0]

    good = operation(SCORES)
    with pytest.warns(UserWarning, match=r"1(0?) of 3\1 members failed: 1\1 invalid"):
        result, slope = with_slope()
    assert result[1] in (0, np.inf) and not slope[1].any() and slope[::2].any(1).all()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result, slopes = jax.jit(lambda: with_slope(on_failure="nan"))()
        np.testing.assert_array_equal(np.isnan(operation(spoilt, on_failure="nan")), [0, 1, 0])
    assert np.isnan(result[1]) and np.isnan(slopes[1]).all()
    np.testing.assert_allclose(result[::2], good[::2], atol=1e-5)
    np.testing.assert_allclose(slopes[::2], slope[::2], atol=1e-5)
    with pytest.raises(ValueError, match="members failed"):
        with_slope(on_failure="raise")
    with pytest.raises(ValueError, match=r"\[1, 2\] is nan"):
        operation(spoilt)


def test_under_jit_the_kernels_warn_and_an_error_is_raised():
    rows, random = marginals(3), np.random.default_rng(0)
    mass = jax.nn.softmax(jnp.array(random.normal(size=(8, 2, 3)), jnp.bfloat16)).reshape(8, 6)

    def plans(mass, on_failure):
        return mwu.layer(mwu.Mixed(rows, mass, rows, mass, np.arange(9)), on_failure=on_failure)

    with pytest.warns(UserWarning, match=r"layer: \d of 8 members failed: .*half precision"):
        jax.jit(plans, static_argnums=1)(mass, "zero").block_until_ready()
    with pytest.raises(Exception, match="of 8 members failed"):
        jax.jit(plans, static_argnums=1)(mass, "raise").block_until_ready()
    with pytest.raises(ValueError, match="on_failure is 'skip'"):
        plans(mass, "skip")


def test_scores_that_are_not_finite_stop_every_other_use():
    problem = mwu.Packing(ROW, 2.0, SCORES.at[0, 1].set(jnp.inf))
    for use in (mwu.solve, mwu.value, mwu.round_solution, lambda one: mwu.solve([one, one])):
        with pytest.raises(ValueError, match=r"Packing: c\[0, 1\] is inf"):
            use(problem)
    assert mwu.solve(problem.replace(c=SCORES)).solved.all()


ZEROS = {
    "capacity": (lambda h: mwu.Packing([[1, 0, 1], [1, 1, 0.0]], [h, 2], [3, 1, 1.5]), 2),
    "a capacity that does not pay": (
        lambda h: mwu.Packing([[1, 0], [1, 1.0]], [h, 2], [0.1, 3]),
        0,
    ),
    "two closed rows": (lambda h: mwu.Packing([[1, 0], [1, 0], [0, 1.0]], [h, 0, 1], [3, 1]), 0),
    "upper": (lambda h: mwu.Packing([[1, 1.0]], 2, [9, 1], jnp.stack([h, 9.0])), 8),
    "demand": (lambda h: mwu.Covering([[1, 0, 2], [0, 1, 0.0]], [h, 2], [3, 1, 8], 5.0), 3),
    "a demand that is met": (lambda h: mwu.Covering([[1, 1], [0, 1.0]], [h, 2], [3, 1], 5.0), 0),
}


@pytest.mark.parametrize("name", ZEROS)
def test_the_gradient_at_a_limit_of_zero_is_the_optimum_s_slope_to_the_right(name):
    pose, slope = ZEROS[name]
    ends = [optima(pose(jnp.float32(h))) for h in (0, 0.01)]
    assert (ends[1] - ends[0]) / 0.01 == pytest.approx(slope, abs=1e-3)
    by_layer = jax.grad(lambda h: mwu.layer(pose(h)) @ pose(h).c)(0.0)
    assert by_layer == pytest.approx(slope, rel=0.25, abs=0.2)
    assert jax.grad(lambda h: mwu.value(pose(h), 1e-5))(0.0) == pytest.approx(slope, abs=0.01)


def test_an_empty_marginal_can_fill():
    rows, cost = marginals(2), np.array([1.0, 3, 2, 1])

    def plan(share):
        mass = jnp.stack([share, 1 - share, 0.5, 0.5])
        return mwu.layer(mwu.Mixed(rows, mass, rows, mass, cost), 1e-3)

    np.testing.assert_allclose(jax.jacfwd(plan)(0.0), [1, 0, -1, 0], atol=0.05)


NETWORKS = {
    "max": lambda h: mwu.MaxFlow(TRIANGLE, jnp.stack([1, 5, h]), 0, 2),
    "behind a bottleneck": lambda h: mwu.MaxFlow(TRIANGLE, jnp.stack([h, 5, 1]), 0, 2),
    "total": lambda h: mwu.MulticommodityFlow(
        TRIANGLE, jnp.stack([1, 5, h]), 0, [2, 1], 9.0, [2, 1]
    ),
    "total demand": lambda h: mwu.MulticommodityFlow(
        TRIANGLE, [1, 5, 1], 0, [2, 1], jnp.stack([9, h]), [1, 3]
    ),
    "concurrent": lambda h: mwu.ConcurrentFlow(TRIANGLE, jnp.stack([1, 5, h]), 0, 2, 2.0),
    "concurrent demand": lambda h: mwu.ConcurrentFlow(
        TRIANGLE, [1, 5, 1], 0, [2, 1], jnp.stack([2, h])
    ),
    "unreachable": lambda h: mwu.ConcurrentFlow(TRIANGLE, jnp.stack([h, 5, 1]), 0, [2, 1], 2.0),
    "cost": lambda h: mwu.MinCostFlow(TRIANGLE, jnp.stack([2, 2, h]), 0, 2, 1.0, [2, 2, 1]),
    "cost demand": lambda h: mwu.MinCostFlow(
        TRIANGLE, 2.0, 0, [2, 1], jnp.stack([1, h]), [2, 2, 1]
    ),
    "no demand": lambda h: mwu.MinCostFlow(TRIANGLE, 2.0, 0, 2, h, [2, 2, 1]),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_a_network_s_value_has_its_slope_to_the_right_at_zero(name, either_way):
    ends = [optima(NETWORKS[name](jnp.float32(h))) for h in (0, 1e-3)]
    slope = jax.grad(lambda h: mwu.value(NETWORKS[name](h), 1e-4))(0.0)
    assert slope == pytest.approx((ends[1] - ends[0]) / 1e-3, abs=0.02)


@pytest.mark.parametrize("capacity", [1.0, np.inf])
def test_spo_plus_with_two_way_edges(capacity):
    graph = mwu.Graph([0, 1, 2, 1, 0], [1, 2, 1, 3, 3], 4)
    flow = mwu.MinCostFlow(graph, capacity, 0, 3, 1.0, [1.0, 5, 5, 1, 3])
    loss, slope = jax.value_and_grad(lambda p: mwu.spo_plus(flow, p))(jnp.array([2.0, 1, 1, 2, 1]))
    assert loss == pytest.approx(13, 1e-2)
    np.testing.assert_allclose(slope, [2, -2, -2, 2, -2], atol=0.02)


def test_fenchel_young_against_its_closed_form():
    """Choosing one of two items, the first is taken with the normal distribution's probability."""
    from scipy.stats import norm

    choice, key = mwu.LinearProgram([[1.0, 1]], 1, 1, [2.0, 1]), jax.random.key(1)
    predicted, sigma = jnp.array([[0.0, 1], [1, 0]]), jnp.array([1.0, 2])

    def loss(predicted):
        each = mwu.fenchel_young(choice, predicted, key, sigma, 4000)
        return each.sum(), each

    slope, each = jax.jit(jax.grad(loss, has_aux=True))(predicted)
    lead, spread = np.array([1, -1]), 2**0.5 * np.array([1, 2])
    np.testing.assert_allclose(slope[:, 1], norm.cdf(lead / spread), atol=0.03)
    expected = lead * norm.cdf(lead / spread) + spread * norm.pdf(lead / spread)
    np.testing.assert_allclose(each, expected, rtol=0.06)
    for wrong, fault in (({"samples": 0}, "samples is 0"), ({"sigma": -1}, "sigma is -1")):
        with pytest.raises(ValueError, match=fault):
            mwu.fenchel_young(choice, predicted, key, **wrong)
    with pytest.raises(ValueError, match="key must be"):
        mwu.fenchel_young(choice, predicted, 0)


ON_MESHES = """
import jax, numpy as np
jax.config.update("jax_num_cpu_devices", 2)
from jax.sharding import AxisType, NamedSharding, PartitionSpec as P
from tests.diff.test_failures import OPERATIONS, ROW, mwu
from tests.support.executors import compilations

scores = np.float32(np.arange(16).reshape(4, 4) % 5 + 1)
OPERATIONS["value"] = lambda s: mwu.value(mwu.Packing(ROW, 2.0, s, 1.0))
OPERATIONS["solve"] = lambda s: (mwu.solve(mwu.Packing(ROW, 2.0, s, 1.0)).x * s).sum(1)
explicit = jax.make_mesh((2,), ("b",))
automatic = jax.make_mesh((2,), ("b",), axis_types=(AxisType.Auto,))
for name, operation in OPERATIONS.items():
    gradient = jax.grad(lambda s: (operation(s) ** 2).sum())
    step = jax.jit(gradient)
    right = step(scores)
    assert compilations(lambda: step(scores)) == 0, name
    dealt = jax.device_put(scores, NamedSharding(explicit, P("b")))
    with jax.set_mesh(explicit):
        found = [step(dealt)]
    if name in ("packing", "spo_plus"):
        found.append(step(dealt))
        with jax.set_mesh(explicit):
            found.append(gradient(dealt))
    if name != "fenchel_young":
        mapped = jax.shard_map(gradient, mesh=automatic, in_specs=P("b"), out_specs=P("b"))
        found.append(jax.jit(mapped)(scores))
    assert found[0].sharding.spec[0] == "b"
    np.testing.assert_allclose(found, [right] * len(found), atol=1e-3, err_msg=name)
"""


def test_gradients_on_meshes_and_that_a_first_step_compiles_once(root):
    done = subprocess.run(
        [sys.executable, "-c", ON_MESHES], cwd=root, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]
