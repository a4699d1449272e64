"""The layer's kernel against the tensor code, and on data that are hard to read."""

import jax
import numpy as np
import pytest
from jax.experimental.sparse import BCOO

import jaxmwu as mwu
from tests.support.referee import members, random_lp


def with_slope(problem):
    x, pull, info = jax.vjp(
        lambda c: mwu.layer(problem._with(c=c), 0.05, return_info=True), problem.c, has_aux=True
    )
    return x, pull(np.cos(np.arange(x.size, dtype=x.dtype)).reshape(x.shape))[0], info.status


@pytest.mark.parametrize("kind", ["packing bounded", "covering", "mixed max"])
def test_both_builds_agree_with_the_tensor_code(kind, monkeypatch, float64):
    problem, found = random_lp(kind, 1, zeros=0.15), []
    for choice in ("none", "plain", "auto"):
        monkeypatch.setenv("JAXMWU_KERNELS", choice)
        found.append(with_slope(problem))
    for tensors, *kernels in zip(*found, strict=True):
        np.testing.assert_allclose(kernels, [tensors] * 2, atol=1e-6)


def test_a_member_does_not_depend_on_its_lane_or_on_the_matrix_s_form():
    random = np.random.default_rng(0)
    A = (random.uniform(0.2, 1, (7, 4, 9)) * (random.random((7, 4, 9)) < 0.6)).astype(np.float32)
    problem = mwu.Packing(A, 1.0, random.normal(size=(7, 9)), 2.0)
    x, slope, _ = with_slope(problem)
    np.testing.assert_allclose([mwu.layer(each, 0.05) for each in members(problem)], x, atol=1e-5)
    listed = with_slope(mwu.Packing(BCOO.fromdense(A, n_batch=1), 1.0, problem.c, 2.0))
    np.testing.assert_allclose(listed[:2], (x, slope), atol=1e-4)


@pytest.mark.parametrize("name", ["A_pack", "b_pack", "A_cover", "b_cover", "c", "upper"])
def test_a_bad_entry_spoils_only_its_member(name):
    ones = np.ones((4, 2, 3))
    problem = mwu.Mixed(ones, 2 * ones[..., 0], ones, ones[..., 0], ones[:, 0], ones[:, 0])
    field = np.array(getattr(problem, name))
    field.reshape(4, -1)[1:3, 0] = np.nan, -np.inf
    x, slope, status = with_slope(problem._with(**{name: field}))
    assert status.tolist() == [0, 4, 4, 0] and not x[1:3].any() and not slope[1:3].any()
    np.testing.assert_allclose(x[::3], mwu.layer(problem, 0.05)[::3])


def test_float64_reaches_a_call_that_xla_makes_later(float64):
    problem = random_lp("covering", 0)
    decide = jax.jit(lambda c: mwu.solve(problem._with(c=c + jax.numpy.ones((999, 999)).var())).x)
    assert all(np.asarray(decide(problem.c)).dtype == np.float64 for _ in range(5))
