import math

import jax
import numpy as np
import pytest

from jaxmwu.linalg import jax_ops, numpy_ops
from jaxmwu.linalg.arrays import on_numpy
from jaxmwu.linalg.lanes import Subset, fsum


@pytest.fixture(params=["numpy", "compiled"])
def run(request):
    """Calls a function of one array and a static number."""
    if request.param == "numpy":
        return lambda function, array, number: on_numpy()(function)(array, number)
    return lambda function, array, number: jax.jit(lambda traced: function(traced, number))(array)


@pytest.mark.parametrize(
    ("length", "share", "size"), [(50, 0, 4), (50, 1, 60), (50, 0.5, 9), (70_001, 0.3, 30_000)]
)
def test_a_subset_holds_the_first_true_places_and_then_the_length(run, length, share, size):
    mask = np.random.default_rng(0).random(length) < share
    found, place = run(Subset.of, mask, size)
    np.testing.assert_array_equal(found, np.r_[np.flatnonzero(mask), [length] * size][:size])
    np.testing.assert_array_equal(np.flatnonzero(place >= 0), np.flatnonzero(mask)[:size])


def test_both_modules_offer_the_same_operations():
    def offered(module):
        names = (name for name, value in vars(module).items() if callable(value) and name.islower())
        return {name for name in names if not name.startswith("_")} - {
            "partial",
            "cache",
            "ndarray",
            "charge",
            "on_jax",
        }

    assert offered(numpy_ops) == offered(jax_ops)


@pytest.mark.parametrize("shape", [(-1,), (-1, 1)])
@pytest.mark.parametrize("count", [0, 30, 122, 5000])
def test_a_bound_s_sum_does_not_gather_the_rounding_of_equal_terms(run, count, shape):
    terms = np.float32([277.8, *[1.765e-5] * count])
    found = run(lambda terms, _: fsum(terms), terms.reshape(shape), None)
    assert abs(found.item() - math.fsum(terms)) <= np.spacing(terms[0])
    assert run(lambda terms, _: fsum(terms), np.float32([*terms, np.inf]), None) == np.inf
