import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse

from jaxmwu.linalg.dense import DenseOperator
from jaxmwu.linalg.layout import build_layout
from jaxmwu.linalg.pattern import Pattern
from jaxmwu.linalg.projections import onto_simplex
from jaxmwu.linalg.sparse import SparseOperator
from jaxmwu.linalg.traced_layout import trace_layout
from jaxmwu.linalg.triplets import TripletOperator


def skewed(rows=700, cols=900):
    """Empty rows, short ones, long ones, and one that is full."""
    random = np.random.default_rng(0)
    density = np.r_[1, random.choice([0, 0.003, 0.003, 0.05], rows - 1)][:, None]
    return sparse.coo_array(random.random((rows, cols)) * (random.random((rows, cols)) < density))


def operator(kind, matrix):
    values = jnp.asarray(matrix.data[:, None])
    if kind == "dense":
        return DenseOperator.of(jnp.asarray(matrix.toarray())[None])
    if kind == "triplets":
        rows, cols, values = (
            jnp.pad(part, (0, -matrix.nnz % 4)).reshape(4, -1)
            for part in (matrix.row, matrix.col, matrix.data)
        )
        return TripletOperator(rows, cols, values[..., None], jnp.int32(4), matrix.shape)
    if kind in ("known", "ones"):
        pattern = Pattern(matrix.row, matrix.col, matrix.shape)
        layouts = pattern.layouts if kind == "known" else pattern.layouts_of_ones
    else:
        rows, cols = jnp.asarray(matrix.row), jnp.asarray(matrix.col)
        layouts = trace_layout(rows, cols, 700, 900), trace_layout(cols, rows, 900, 700)
    return SparseOperator.of(layouts, values, matrix.shape)


@pytest.mark.parametrize("lanes", [1, 3])
@pytest.mark.parametrize("kind", ["known", "ones", "traced", "triplets", "dense"])
def test_products_and_maxima_match_numpy(kind, lanes):
    matrix, random = skewed(), np.random.default_rng(1)
    if kind == "ones":
        matrix.data[:] = 1
    A, x, y = matrix.toarray(), random.random((900, lanes)), random.random((700, lanes))

    @jax.jit
    def all_of_them(x, y):
        own = operator(kind, matrix)
        return own.careful_matvec(x), own.rmatvec(y), own.T.row_max(y), own.row_peak(x)

    expected = A @ x, A.T @ y, ((A.T > 0)[..., None] * y).max(1), (A[..., None] * x).max(1)
    for found, wanted in zip(all_of_them(x, y), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=3e-6 if kind == "triplets" else 1e-6)


@pytest.mark.parametrize("kind", ["known", "ones"])
def test_the_products_of_accelerators_match_numpy(accelerator_forms, kind):
    test_products_and_maxima_match_numpy(kind, 3)


def test_tables_grow_with_the_nonzeros_even_with_a_dense_row():
    size = 50_000
    rows, cols = np.r_[np.arange(size), np.zeros(size, int)], np.tile(np.arange(size), 2)
    layout = build_layout(rows.astype(np.int32), cols.astype(np.int32), size)
    assert sum(leaf.size for leaf in jax.tree.leaves(layout)) < 8 * len(rows)


def test_rows_of_very_different_lengths_get_buckets_of_their_own():
    matrix = skewed()
    buckets = build_layout(matrix.row, matrix.col, 700)[0].buckets
    assert len(buckets) > 1
    assert sum(bucket.source.size for bucket in buckets) < 1.6 * matrix.nnz


def test_the_simplex_projection_meets_its_optimality_conditions():
    point = 3 * np.random.default_rng(2).normal(size=(20, 5))
    x = np.asarray(jax.jit(onto_simplex, static_argnums=1)(point, 2.0))
    np.testing.assert_allclose(x.sum(0), 2, rtol=1e-6)
    np.testing.assert_allclose(x, np.maximum(point - (point - x).max(0), 0), atol=1e-5)
