import itertools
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


@pytest.mark.parametrize("length", [7, jax_ops._MAX_SORTED + 1])
def test_the_kth_largest_score_among_ties_and_zeros(length):
    scores = np.float32(np.random.default_rng(0).integers(0, length // 2, length) / 7)
    for ops, rank in itertools.product((numpy_ops, jax_ops), (1, length // 3, length)):
        assert ops.kth_largest(scores, rank) == np.sort(scores)[-rank]


@pytest.mark.parametrize("side", [0, 1], ids=["cpu", "accelerator"])
@pytest.mark.parametrize(("length", "share"), [(32, 1), (1000, 0.01), (5003, 0.6)])
def test_rank_and_select_index_a_mask(length, share, side, monkeypatch):
    monkeypatch.setattr(jax_ops, "by_platform", lambda *forms: forms[side]())
    mask = np.random.default_rng(0).random(length) < share
    ranks, places = np.arange(mask.sum(), dtype=np.int32), np.arange(length + 1, dtype=np.int32)

    @jax.jit
    def look_up(mask):
        rank, select = jax_ops.rank_and_select(mask)
        return rank(places), select(ranks)

    counted, found = look_up(mask)
    np.testing.assert_array_equal(counted, np.r_[0, np.cumsum(mask)])
    np.testing.assert_array_equal(found, np.flatnonzero(mask))
