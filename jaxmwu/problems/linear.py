"""Defines LPs with an explicit nonnegative matrix."""

from __future__ import annotations

from typing import Any, ClassVar

from jax import Array
from numpy.typing import ArrayLike

from jaxmwu.problems.base import Problem, deferring_bad_scores
from jaxmwu.problems.inputs import as_vector, mask_for
from jaxmwu.problems.matrix import Matrix, MatrixLike, as_matrix

_NEGATED = 'If row {{row}} is a "{}" row written with negated signs, pass it to Mixed as a {} row.'
_NEGATED_COVERING = _NEGATED.format(">=", "covering")
_NEGATED_PACKING = _NEGATED.format("<=", "packing")


def _per_column(owner: str, name: str, value: object, cols: int, **rules: float) -> Any:
    return None if value is None else as_vector(owner, name, value, cols, "column", **rules)


class _OneMatrix(Problem):  # the base of `Packing` and `Covering`
    _numeric: ClassVar[dict[str, int]] = {"A": 2, "b": 1, "c": 1, "upper": 1}
    _maskable = ("c", "upper")
    _hint: ClassVar[str]
    maximize: ClassVar[bool]
    A: Matrix
    b: Array
    c: Any
    upper: Any

    @deferring_bad_scores
    def __init__(
        self, A: MatrixLike, b: ArrayLike, c: ArrayLike, upper: ArrayLike | None = None
    ) -> None:
        owner = type(self).__name__
        A = as_matrix(owner, "A", A, self._hint)
        rows, cols = A.shape[-2:]
        self._store(
            A=A,
            b=as_vector(owner, "b", b, rows, "row of A", infinite="b" in self._unbounded),
            c=as_vector(
                owner, "c", c, cols, "column of A", signed=True, mask=mask_for(self.maximize)
            ),
            upper=_per_column(owner, "upper", upper, cols, infinite=True),
        )

    def _answer_shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        return (self.A.shape[-1],), (self.A.shape[-2],)


class Packing(_OneMatrix):
    """Maximise cᵀx subject to Ax ≤ b and 0 ≤ x ≤ `upper`, with A and b nonnegative.

    Args:
        A: `[..., rows, cols]`: an array, a `BCOO` or a SciPy sparse matrix.
        b: `[..., rows]`.
        c: `[..., cols]`, of any sign. An entry of -inf masks its variable, which then stays 0.
        upper: `[..., cols]`, which may be infinite.
    """

    _unbounded = ("b", "upper")
    _hint = _NEGATED_COVERING
    maximize = True


class Covering(_OneMatrix):
    """Minimise cᵀx subject to Ax ≥ b and 0 ≤ x ≤ `upper`, with A and b nonnegative.

    Args:
        A: `[..., rows, cols]`: an array, a `BCOO` or a SciPy sparse matrix.
        b: `[..., rows]`.
        c: `[..., cols]`, of any sign. An entry of inf masks its variable, which then stays 0.
        upper: `[..., cols]`, which may be infinite.
    """

    _unbounded = ("upper",)
    _hint = _NEGATED_PACKING
    maximize = False


class Mixed(Problem):
    """Packing rows `A_pack x <= b_pack` and covering rows `A_cover x >= b_cover` together.

    Without `c`, minimise the factor by which `b_pack` must be stretched. With `c`, minimise or
    maximise cᵀx; covering rows then hold, and packing rows hold within `1 + eps`. Pass an
    equality as a row of both kinds. In a solution, `y` has the packing rows first.

    Args:
        A_pack: `[..., packing rows, cols]`, dense or sparse.
        b_pack: `[..., packing rows]`.
        A_cover: `[..., covering rows, cols]`, dense or sparse.
        b_cover: `[..., covering rows]`.
        c: `[..., cols]`, of any sign. An infinite cost masks its variable, which then stays 0.
        upper: `[..., cols]`, which may be infinite.
    """

    _numeric: ClassVar[dict[str, int]] = {
        "A_pack": 2, "b_pack": 1, "A_cover": 2, "b_cover": 1, "c": 1, "upper": 1,
    }  # fmt: skip
    _static = ("maximize",)
    _unbounded = ("b_pack", "upper")
    _maskable = ("c", "upper")
    A_pack: Matrix
    b_pack: Array
    A_cover: Matrix
    b_cover: Array
    c: Any
    upper: Any
    maximize: bool

    @deferring_bad_scores
    def __init__(
        self,
        A_pack: MatrixLike,
        b_pack: ArrayLike,
        A_cover: MatrixLike,
        b_cover: ArrayLike,
        c: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        maximize: bool = False,
    ) -> None:
        A_pack = as_matrix("Mixed", "A_pack", A_pack, _NEGATED_COVERING)
        A_cover = as_matrix("Mixed", "A_cover", A_cover, _NEGATED_PACKING)
        (pack_rows, cols), cover_rows = A_pack.shape[-2:], A_cover.shape[-2]
        if A_cover.shape[-1] != cols:
            raise ValueError(
                f"Mixed: A_pack has {cols} columns, but A_cover has {A_cover.shape[-1]}."
            )
        if maximize and c is None:
            raise ValueError("Mixed: maximize=True needs an objective c.")
        self._store(
            A_pack=A_pack,
            b_pack=as_vector("Mixed", "b_pack", b_pack, pack_rows, "packing row", infinite=True),
            A_cover=A_cover,
            b_cover=as_vector("Mixed", "b_cover", b_cover, cover_rows, "covering row"),
            c=_per_column("Mixed", "c", c, cols, signed=True, mask=mask_for(maximize)),
            upper=_per_column("Mixed", "upper", upper, cols, infinite=True),
            maximize=bool(maximize),
        )

    def _answer_shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        return (self.A_pack.shape[-1],), (self.A_pack.shape[-2] + self.A_cover.shape[-2],)


LinearProblem = Packing | Covering | Mixed


def sides(problem: LinearProblem) -> tuple[Any, Any, Any, Any]:
    """Give `A_pack, b_pack, A_cover, b_cover`, with None for a kind of row that is absent."""
    if isinstance(problem, Mixed):
        return problem.A_pack, problem.b_pack, problem.A_cover, problem.b_cover
    if isinstance(problem, Packing):
        return problem.A, problem.b, None, None
    return None, None, problem.A, problem.b
