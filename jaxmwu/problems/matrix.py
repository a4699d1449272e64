"""Stores the constraint matrices of problems."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any, Union

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from jaxmwu.linalg.lanes import static, struct
from jaxmwu.linalg.pattern import Pattern
from jaxmwu.linalg.shapes import AnyArray
from jaxmwu.problems.inputs import as_floats, check_entries, is_traced, namespace

if TYPE_CHECKING:
    from jax.experimental.sparse import BCOO


@struct
class SparseMatrix:
    """A sparse matrix: values `data[..., nonzeros]` and their places. Repeated places add up.

    A pattern that is concrete and the same for all members is static, so it stays known inside
    `jit`. Any other is held in `places[..., nonzeros, 2]`, where places out of range are unused.
    """

    data: Any
    places: Any
    pattern: Pattern | None = static()
    size: tuple[int, int] = static()

    @property
    def shape(self) -> tuple[int, ...]:
        if self.places is None:
            return (*self.data.shape[:-1], *self.size)
        return (*np.broadcast_shapes(self.data.shape[:-1], self.places.shape[:-2]), *self.size)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype:
        return self.data.dtype

    @property
    def indices(self) -> AnyArray:
        """Row and column of each stored value, `[..., nonzeros, 2]`."""
        if self.pattern is None:
            return self.places
        return np.stack([self.pattern.rows, self.pattern.cols], axis=-1)

    def todense(self) -> jax.Array:
        def one(data: jax.Array, places: jax.Array) -> jax.Array:
            zeros = jnp.zeros(self.size, data.dtype)
            return zeros.at[places[:, 0], places[:, 1]].add(data, mode="drop")

        return jnp.vectorize(one, signature="(k),(k,t)->(m,n)")(self.data, self.indices)

    def __repr__(self) -> str:
        return f"SparseMatrix(size={self.size}, data={getattr(self.data, 'shape', self.data)})"


Matrix = jax.Array | SparseMatrix
MatrixLike = Union[ArrayLike, sparse.sparray, sparse.spmatrix, "BCOO", SparseMatrix]


def as_matrix(owner: str, name: str, value: Any, hint: str = "", signed: bool = False) -> Matrix:
    """Convert to a checked dense array or `SparseMatrix` of shape `[..., rows, cols]`."""
    jax_sparse = sys.modules.get("jax.experimental.sparse")  # slow to import, if nobody has
    is_jax_sparse = jax_sparse is not None and isinstance(value, jax_sparse.BCOO | jax_sparse.BCSR)
    is_sparse = is_jax_sparse or sparse.issparse(value) or isinstance(value, SparseMatrix)
    matrix = value if is_sparse else as_floats(owner, name, value)
    if matrix.ndim < 2:
        raise ValueError(f"{owner}: {name} must be a matrix, but has shape {matrix.shape}.")
    if 0 in matrix.shape[-2:]:
        raise ValueError(f"{owner}: {name} has shape {matrix.shape}; it needs a row and a column.")
    if not is_sparse:
        check_entries(owner, name, matrix, signed=signed, hint=hint)
        return matrix
    if sparse.issparse(matrix):
        matrix = _from_scipy(owner, name, matrix)
    elif is_jax_sparse:
        matrix = _from_bcoo(owner, name, matrix.to_bcoo() if hasattr(matrix, "indptr") else matrix)

    def locate(index: tuple[int, ...]) -> tuple[int, ...]:
        places = np.broadcast_to(matrix.indices, (*matrix.data.shape, 2))
        return (*index[:-1], *places[index].tolist())

    if not is_traced(matrix.places):
        check_entries(owner, name, matrix.data, signed=signed, locate=locate, hint=hint)
    return matrix


def _from_scipy(owner: str, name: str, matrix: sparse.sparray) -> SparseMatrix:
    if matrix.ndim != 2:
        raise ValueError(f"{owner}: a SciPy {name} must have two axes. Use a BCOO for a batch.")
    entries = matrix.tocoo(copy=False)
    if entries.data.dtype.kind in "if" and entries.data.min(initial=0) < 0:
        entries = matrix.tocoo(copy=True)
        entries.sum_duplicates()  # a negative value may be part of a nonnegative sum
    pattern = Pattern(entries.row, entries.col, entries.shape)
    return SparseMatrix(as_floats(owner, name, entries.data), None, pattern, pattern.shape)


def _from_bcoo(owner: str, name: str, matrix: BCOO) -> SparseMatrix:
    if matrix.n_sparse != 2 or matrix.n_dense:
        raise ValueError(
            f"{owner}: a BCOO {name} needs sparse rows and columns after its batch axes. "
            f"Convert it with {name}.update_layout(n_batch={matrix.ndim - 2}, n_dense=0)."
        )
    size = matrix.shape[-2], matrix.shape[-1]
    data = as_floats(owner, name, matrix.data)
    if data.shape[:-1] != matrix.shape[:-2]:
        data = jnp.broadcast_to(data, (*matrix.shape[:-2], data.shape[-1]))
    if is_traced(matrix.indices):
        return SparseMatrix(data, matrix.indices, None, size)
    places = np.asarray(matrix.indices)
    first = places[(0,) * (places.ndim - 2)]
    if not (places == first).all():
        return SparseMatrix(data, matrix.indices, None, size)
    unused = (first >= size).any(-1)
    if unused.any():
        data, first = jnp.where(unused, 0, data), np.where(unused[:, None], 0, first)
    return SparseMatrix(data, None, Pattern(first[:, 0], first[:, 1], size), size)


def times(matrix: Matrix, vector: Any, transposed: bool = False) -> jax.Array:
    """Multiply differentiably, with leading batch axes, for use outside the solve loops."""
    if not isinstance(matrix, SparseMatrix):
        axes = "...ij,...i->...j" if transposed else "...ij,...j->...i"
        return jnp.einsum(axes, matrix, vector, precision=jax.lax.Precision.HIGHEST)
    into, along = (1, 0) if transposed else (0, 1)
    if matrix.pattern is not None:
        # With the batch axes last, each nonzero moves one contiguous block.
        places, axes = matrix.indices.T, max(matrix.data.ndim, vector.ndim)
        data, vector = (jnp.array(operand, ndmin=axes).T for operand in (matrix.data, vector))
        return jax.ops.segment_sum(data * vector[places[along]], places[into], matrix.size[into]).T

    def one(data: jax.Array, places: jax.Array, vector: jax.Array) -> jax.Array:
        terms = data * vector.at[places[:, along]].get(mode="fill", fill_value=0)
        return jax.ops.segment_sum(terms, places[:, into], matrix.size[into])

    return jnp.vectorize(one, signature="(k),(k,t),(n)->(m)")(matrix.data, matrix.indices, vector)


def host_matrix(matrix: Matrix) -> Any:
    """Convert to float64 for NumPy or SciPy. A sparse matrix must have no batch axes."""
    if not isinstance(matrix, SparseMatrix):
        return np.asarray(matrix, np.float64)
    places, values = np.asarray(matrix.indices), np.asarray(matrix.data, np.float64)
    used = ((places >= 0) & (places < matrix.size)).all(1) & (values != 0)
    return sparse.csr_array((values[used], tuple(places[used].T)), matrix.size)


def host_times(matrix: Any, vectors: np.ndarray, transposed: bool = False) -> np.ndarray:
    """Multiply vectors, which are the last axis, by such a matrix or by a dense one each."""
    if matrix.ndim > 2:
        return ((matrix.mT if transposed else matrix) @ vectors[..., None])[..., 0]
    return ((matrix.T if transposed else matrix) @ vectors.T).T


def densified(matrix: Matrix) -> Any:
    """Convert a matrix with one batch axis to an array: NumPy's, if it can read the matrix."""
    if not isinstance(matrix, SparseMatrix):
        return matrix
    if namespace(*jax.tree.leaves(matrix)) is not np:
        return matrix.todense()
    members, dense = matrix.shape[0], np.zeros(matrix.shape, matrix.dtype)
    values = np.broadcast_to(matrix.data, (members, matrix.data.shape[1]))
    places = np.broadcast_to(matrix.indices, (*values.shape, 2))
    is_used = ((places >= 0) & (places < matrix.size)).all(2)
    np.add.at(dense, (np.nonzero(is_used)[0], *places[is_used].T), values[is_used])
    return dense
