"""Defines Bienstock and Iyengar's general packing and covering problems."""

from __future__ import annotations

from typing import ClassVar

from jaxmwu.problems.base import Problem
from jaxmwu.problems.matrix import Matrix, MatrixLike, as_matrix
from jaxmwu.problems.sets import Domain


class OverSet(Problem):  # the base of `MinMax` and `MaxMin`
    _numeric: ClassVar[dict[str, int]] = {"A": 2}
    _static = ("domain",)
    maximize: ClassVar[bool]
    A: Matrix
    domain: Domain

    def __init__(self, A: MatrixLike, domain: Domain) -> None:
        owner = type(self).__name__
        A = as_matrix(owner, "A", A)
        if not isinstance(domain, Domain):
            raise ValueError(f"{owner}: domain must be a Box, Simplex, ConvexSet or Product.")
        if domain.size != A.shape[-1]:
            raise ValueError(
                f"{owner}: A has {A.shape[-1]} columns, but the domain has size {domain.size}."
            )
        self._store(A=A, domain=domain)

    def _answer_shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        return (self.A.shape[-1],), (self.A.shape[-2],)


class MinMax(OverSet):
    """Minimise the largest entry of `A x` over `x` in `domain`. `y` is a mix of the rows.

    Args:
        A: `[..., rows, cols]`, nonnegative.
        domain: A set of vectors `[cols]`.
    """

    maximize = False


class MaxMin(OverSet):
    """Maximise the smallest entry of `A x` over `x` in `domain`. `y` is a mix of the rows.

    Args:
        A: `[..., rows, cols]`, nonnegative.
        domain: A set of vectors `[cols]`.
    """

    maximize = True
