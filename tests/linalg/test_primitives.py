import jax
import numpy as np
import pytest

from jaxmwu.linalg.arrays import on_numpy
from jaxmwu.linalg.primitives import kth_largest, positions


@pytest.fixture(params=["numpy", "cpu", "accelerator"])
def run(request):
    """Calls a function of one array and a static number."""
    if request.param == "accelerator":
        request.getfixturevalue("accelerator_forms")
    if request.param == "numpy":
        return lambda function, array, number: on_numpy()(function)(array, number)
    return lambda function, array, number: jax.jit(lambda own: function(own, number))(array)


@pytest.mark.parametrize(
    ("length", "share", "size"), [(50, 0, 4), (50, 1, 60), (50, 0.5, 9), (70_001, 0.3, 30_000)]
)
def test_positions_are_the_first_true_places_and_then_the_length(run, length, share, size):
    mask = np.random.default_rng(0).random(length) < share
    found, count = run(positions, mask, size)
    np.testing.assert_array_equal(found, np.r_[np.flatnonzero(mask), [length] * size][:size])
    np.testing.assert_array_equal(count, np.cumsum(mask))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("k", [1, 2, 30, 46])
def test_the_kth_largest_is_exact_with_ties_zeros_and_infinity(run, dtype, k):
    spread = 10 ** np.random.default_rng(0).uniform(-20, 20, 20)
    score = np.r_[0, spread, np.inf, spread, np.zeros(4)].astype(dtype)
    with jax.enable_x64(dtype is np.float64):
        assert run(kth_largest, score, k) == np.sort(score)[-k]
