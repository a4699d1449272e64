"""Applies a constant sparse matrix to NumPy's, JAX's or PyTorch's arrays, keeping gradients."""

from __future__ import annotations

import math
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from jaxmwu.linalg.pattern import Pattern
from jaxmwu.problems.foreign import for_tensors, has_tensors
from jaxmwu.problems.matrix import SparseMatrix, times


class Affine:
    """The map from `vector[..., cols]` to `matrix @ vector + offset`, in the vector's floats."""

    def __init__(self, matrix: Any, offset: ArrayLike = 0.0) -> None:
        self.matrix = sparse.csr_array(matrix, dtype=np.float64)
        self.matrix.eliminate_zeros()  # or an infinite entry of the vector would make NaN
        self.offset = np.broadcast_to(np.asarray(offset, np.float64), self.matrix.shape[:1])
        entries = self.matrix.tocoo()
        self.values, self.pattern = entries.data, Pattern(entries.row, entries.col, entries.shape)

    def __call__(self, vector: Any) -> Any:
        if isinstance(vector, np.ndarray):
            flat = self.matrix @ vector.reshape(math.prod(vector.shape[:-1]), vector.shape[-1]).T
            image = flat.T.reshape(*vector.shape[:-1], len(self.offset)) + self.offset
            return image.astype(np.result_type(vector.dtype, np.float32))
        if has_tensors(vector):
            return for_tensors("tensors").mapped(self, vector)
        dtype = jax.numpy.result_type(vector.dtype, np.float32)
        matrix = SparseMatrix(self.values.astype(dtype), None, self.pattern, self.pattern.shape)
        return times(matrix, vector) + self.offset.astype(dtype)
