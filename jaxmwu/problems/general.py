"""An LP as a user wrote it for `linprog`, in CVXPY or in a file, and an answer in its terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

# As for HiGHS and SciPy, a limit from here on is none.
NO_LIMIT = 1e20
# The share of its terms by which a solver's reduced cost may point to a missing bound: 4 ulps.
FLOAT64_ROUNDING = 2.0**-50
# A row with a zero limit may be off by the rounding of the largest variable, but no more than this.
MOST_ROW_FLOOR = 1e-11
_VECTORS = "row_low", "row_high", "cost", "low", "high"


@dataclass(frozen=True)
class MemberMatrices:
    """A dense matrix for each member, with the operations that judging needs of a shared one."""

    values: np.ndarray  # [members, rows, columns]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[1:]

    @property
    def T(self) -> MemberMatrices:
        return MemberMatrices(self.values.mT)

    def __abs__(self) -> MemberMatrices:
        return MemberMatrices(np.abs(self.values))

    def __gt__(self, other: float) -> MemberMatrices:
        return MemberMatrices(self.values > other)

    def __lt__(self, other: float) -> MemberMatrices:
        return MemberMatrices(self.values < other)

    def __matmul__(self, columns: np.ndarray) -> np.ndarray:
        """Each member's matrix times its own column."""
        return np.asarray((self.values @ columns.T[..., None])[..., 0].T)

    def sum(self, axis: int) -> np.ndarray:
        return np.asarray(self.values.sum(axis + 1))


@dataclass(frozen=True)
class GeneralLP:
    """Optimise `cost . x + offset` with `row_low <= matrix x <= row_high` and `low <= x <= high`.

    The vectors are float64, and all of them may have one leading axis of members.
    """

    matrix: Any  # dense, a SciPy CSR array, or `MemberMatrices`
    row_low: np.ndarray
    row_high: np.ndarray
    cost: np.ndarray
    low: np.ndarray
    high: np.ndarray
    maximize: bool
    rows: Sequence[str]
    variables: Sequence[str]
    offset: float = 0.0

    def take(self, members: Any) -> GeneralLP:
        """Indexes every vector, so `np.newaxis` makes a batch of one."""
        taken = {name: getattr(self, name)[members] for name in _VECTORS}
        if isinstance(self.matrix, MemberMatrices):
            taken["matrix"] = MemberMatrices(self.matrix.values[members])
        return replace(self, **taken)


class Answer(NamedTuple):
    """`duals` are the slopes of the optimum in the rows' limits, or prove that there is no point.

    `ray` is a direction in which the objective of an unbounded LP improves, and zero otherwise.
    """

    status: np.ndarray
    x: np.ndarray
    duals: np.ndarray
    ray: np.ndarray
    objective: np.ndarray
    bound: np.ndarray
    gap: np.ndarray
    violation: np.ndarray
    steps: np.ndarray
    by_simplex: np.ndarray


def with_infinities(limits: np.ndarray) -> np.ndarray:
    return np.where(np.abs(limits) >= NO_LIMIT, np.copysign(np.inf, limits), limits)


def is_empty(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return ~(low <= high) | (low == np.inf) | (high == -np.inf)


def times(matrix: np.ndarray | sparse.sparray | MemberMatrices, vectors: np.ndarray) -> np.ndarray:
    """For each of the vectors, which are the last axis."""
    return (matrix @ vectors.T).T
