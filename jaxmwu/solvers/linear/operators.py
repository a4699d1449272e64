"""From a problem's stored matrix to its operator."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmwu.linalg.dense import DenseOperator
from jaxmwu.linalg.lanes import lanes_last
from jaxmwu.linalg.operator import Operator
from jaxmwu.linalg.sparse import SparseOperator
from jaxmwu.linalg.traced_layout import trace_layout
from jaxmwu.problems.inputs import is_traced
from jaxmwu.problems.matrix import SparseMatrix

# From this many nonzeros on, memory and the time of a step outweigh the time to compile.
LARGE = 500_000


def layouts_of(matrix: Any) -> Any:
    """The gather tables of a known pattern; None for any other matrix."""
    pattern = getattr(matrix, "pattern", None)
    if pattern is None:
        return None
    data = matrix.data
    ones = data.shape == pattern.rows.shape and len(data) >= LARGE and not is_traced(data)
    ones = ones and np.all(np.asarray(data) == 1)
    return pattern.layouts_of_ones if ones else pattern.layouts


def values_of(matrix: Any, layouts: Any) -> Array | None:
    """`[nonzeros, lanes]`, or None where the tables are those of a matrix of ones."""
    return None if layouts[0][0].buckets[0].entry.dtype == bool else lanes_last(matrix.data)


def operator_of(matrix: Any, layouts: Any) -> Operator:
    """The operator of a matrix with one leading axis of members."""
    if not isinstance(matrix, SparseMatrix):
        return DenseOperator.of(matrix)
    if layouts is None:
        places = jnp.pad(matrix.places[0], ((0, 1), (0, 0)), constant_values=-1)
        used = ((places >= 0) & (places < jnp.array(matrix.size))).all(-1)
        rows, cols = (jnp.where(used, places[:, axis], matrix.size[axis]) for axis in (0, 1))
        # Repeated places can make a row longer than the matrix is wide.
        layouts = (
            trace_layout(rows, cols, matrix.size[0], len(rows)),
            trace_layout(cols, rows, matrix.size[1], len(rows)),
        )
    return SparseOperator.of(layouts, lanes_last(matrix.data), matrix.size)


def has_one_pattern(matrix: Any) -> bool:
    places = getattr(matrix, "places", None)
    return places is None or len(places) == 1


def matrix_bytes(matrix: Any) -> int:
    """About what one member's vectors take in float32, and its matrix if it has its own."""
    floats = 24 * sum(matrix.shape[-2:])
    if matrix.shape[0] > 1:
        sparse = isinstance(matrix, SparseMatrix)
        floats += 8 * matrix.data.shape[1] if sparse else 3 * matrix.shape[1] * matrix.shape[2]
    return 4 * floats
