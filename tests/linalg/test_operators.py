import jax
import numpy as np
import pytest
from scipy import sparse

from jaxmwu.linalg.arrays import on_numpy, xp
from jaxmwu.linalg.dense import DenseOperator
from jaxmwu.linalg.lanes import Subset
from jaxmwu.linalg.layout import Runs
from jaxmwu.linalg.pattern import Pattern
from jaxmwu.linalg.projections import onto_simplex
from jaxmwu.linalg.sizes import Fit, size_class
from jaxmwu.linalg.sparse import SparseOperator, Tables


def skewed(rows=700, cols=900):
    """Empty rows, short ones, long ones, and one that is full."""
    random = np.random.default_rng(0)
    density = np.r_[1, random.choice([0, 0.003, 0.003, 0.05], rows - 1)][:, None]
    return sparse.coo_array(random.random((rows, cols)) * (random.random((rows, cols)) < density))


def operator(kind, matrix, fit):
    values = xp.asarray(matrix.data[:, None], np.float32)
    if kind == "dense":
        return DenseOperator(xp.asarray(matrix.toarray(), np.float32)[None])
    if kind == "traced":
        rows, cols = xp.asarray(matrix.row), xp.asarray(matrix.col)
        sides = Runs.of(rows, cols, 700), Runs.of(cols, rows, 900)
        return SparseOperator.of([Tables(runs, runs.layout(matrix.nnz)) for runs in sides], values)
    tables = Pattern(matrix.row, matrix.col, matrix.shape).tables(fit, matrix.shape)
    whole = SparseOperator.of(tables, values)
    if kind != "part":
        return whole
    return whole.columns(Subset.of(xp.ones(900, bool), 900), matrix.nnz)[0]


@pytest.mark.parametrize(("fit", "lanes"), [(Fit.NUMPY, 3), (Fit.TRACE, 1), (Fit.CLASS, 3)])
@pytest.mark.parametrize("kind", ["known", "traced", "part", "dense"])
def test_products_and_maxima_match_numpy(kind, fit, lanes):
    matrix, random = skewed(), np.random.default_rng(1)
    A, x, y = matrix.toarray(), *(random.random((n, lanes), np.float32) for n in (900, 700))

    def all_of_them(x, y):
        built = operator(kind, matrix, fit)
        return built.careful_matvec(x), built.rmatvec(y), built.T.row_max(y), built.row_peak(x)

    run = on_numpy()(all_of_them) if fit is Fit.NUMPY else jax.jit(all_of_them)
    expected = A @ x, A.T @ y, ((A.T > 0)[..., None] * y).max(1), (A[..., None] * x).max(1)
    for found, wanted in zip(run(x, y), expected, strict=True):
        assert found.dtype == np.float32
        np.testing.assert_allclose(found, wanted, rtol=1e-6)


@pytest.mark.parametrize("kind", ["known", "part"])
def test_the_products_of_accelerators_match_numpy(accelerator_forms, kind):
    test_products_and_maxima_match_numpy(kind, Fit.CLASS, 3)


@pytest.mark.parametrize("fit", [Fit.TRACE, Fit.CLASS])
def test_tables_grow_with_the_nonzeros_even_with_a_dense_row(fit):
    size = 50_000
    rows, cols = np.r_[np.arange(size), np.zeros(size, int)], np.tile(np.arange(size), 2)
    layout = Pattern(rows, cols, (size, size)).tables(fit, (size, size))[0].layout
    assert sum(leaf.size for leaf in jax.tree.leaves(layout)) < (
        50 if fit is Fit.CLASS else 25
    ) * len(rows)


def test_a_size_class_adds_at_most_a_quarter_and_there_are_few():
    sizes = np.arange(16, 5000)
    classes = np.array([size_class(int(size)) for size in sizes])
    assert (sizes <= classes).all() and (classes <= 1.25 * sizes).all()
    assert len(set(classes)) < 36 and Fit.CLASS.least(1024) == 897


def test_the_simplex_projection_meets_its_optimality_conditions():
    point = 3 * np.random.default_rng(2).normal(size=(20, 5))
    x = np.asarray(jax.jit(onto_simplex, static_argnums=1)(point, 2.0))
    np.testing.assert_allclose(x.sum(0), 2, rtol=1e-6)
    np.testing.assert_allclose(x, np.maximum(point - (point - x).max(0), 0), atol=1e-5)
