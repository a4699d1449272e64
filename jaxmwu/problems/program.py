"""Defines `LinearProgram`, the one general LP."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from jaxmwu.problems.base import Problem, deferring_bad_scores
from jaxmwu.problems.inputs import as_vector, mask_for
from jaxmwu.problems.matrix import Matrix, MatrixLike, as_matrix

LIMITS = "row_lower", "row_upper", "lower", "upper"
NO_LIMIT = 1e20  # as for HiGHS and SciPy, a limit from here on is none


def with_infinities(limits: np.ndarray) -> np.ndarray:
    return np.where(np.abs(limits) >= NO_LIMIT, np.copysign(np.inf, limits), limits)


def is_empty(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return ~(low <= high) | (low == np.inf) | (high == -np.inf)


class LinearProgram(Problem):
    """Minimise or maximise cᵀx with `row_lower <= A x <= row_upper` and `lower <= x <= upper`.

    All data may have any sign, and a limit that is infinite or beyond ±1e20 is none. Rows hold
    within `eps`. A solution's `y` are the slopes of the optimum in the rows' limits, and it also
    has a `dual_residual` and a `ray`. `Packing`, `Covering` and `Mixed` promise more where they
    fit.

    Args:
        A: `[..., rows, cols]`: an array, a `BCOO` or a SciPy sparse matrix.
        row_lower: `[..., rows]`, as is `row_upper`. An equality has the same in both.
        c: `[..., cols]`, as are `lower` and `upper`. An infinite cost holds its variable at 0.
    """

    _numeric: ClassVar[dict[str, int]] = {
        "A": 2, "row_lower": 1, "row_upper": 1, "c": 1, "lower": 1, "upper": 1,
    }  # fmt: skip
    _static = ("maximize",)
    _unbounded = LIMITS
    _maskable = ("c", "upper", "lower")
    _exact_if_integer = ("A", "c")
    A: Matrix
    row_lower: Any
    row_upper: Any
    c: Any
    lower: Any
    upper: Any
    maximize: bool

    @deferring_bad_scores
    def __init__(
        self,
        A: MatrixLike,
        row_lower: ArrayLike,
        row_upper: ArrayLike,
        c: ArrayLike,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = float("inf"),
        maximize: bool = False,
    ) -> None:
        A = as_matrix("LinearProgram", "A", A, signed=True)
        rows, cols = (A.shape[-2], "row of A"), (A.shape[-1], "column of A")
        given = {
            "row_lower": (row_lower, *rows),
            "row_upper": (row_upper, *rows),
            "c": (c, *cols),
            "lower": (lower, *cols),
            "upper": (upper, *cols),
        }
        rules: dict[str, Any] = {"signed": True, "mask": mask_for(maximize)}
        vectors = {
            name: as_vector("LinearProgram", name, *vector, infinite=name in LIMITS, **rules)
            for name, vector in given.items()
        }
        self._store(A=A, **vectors, maximize=bool(maximize))

    def _answer_shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        return (self.A.shape[-1],), (self.A.shape[-2],)
