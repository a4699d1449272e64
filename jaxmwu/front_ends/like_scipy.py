"""`linprog`, with the arguments and the result of SciPy's."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

from jaxmwu.front_ends.adapter import DEFAULT_EPS, message_of, solve_named
from jaxmwu.front_ends.single_entries import SingleEntries
from jaxmwu.papers.options import MethodChoice
from jaxmwu.problems.inputs import as_floats, check_entries, common_batch, is_traced
from jaxmwu.problems.matrix import host_times
from jaxmwu.problems.named import NamedLP, general_lp
from jaxmwu.problems.program import with_infinities
from jaxmwu.problems.solution import Status

_SCIPY_METHODS = dict.fromkeys(("highs", "highs-ipm", "interior-point"), "auto") | dict.fromkeys(
    ("highs-ds", "revised simplex", "simplex"), "simplex"
)
_MAX_DENSE_ENTRIES = 4096


def linprog(
    c: ArrayLike,
    A_ub: Any = None,
    b_ub: ArrayLike | None = None,
    A_eq: Any = None,
    b_eq: ArrayLike | None = None,
    bounds: Any = (0, None),
    method: MethodChoice = "auto",
    callback: object = None,
    options: dict[str, Any] | None = None,
    x0: ArrayLike | None = None,
    integrality: ArrayLike | None = None,
    *,
    eps: float | None = None,
) -> OptimizeResult:
    """Minimise cᵀx with `A_ub x <= b_ub`, `A_eq x == b_eq` and `bounds`, as SciPy's does.

    It solves a `LinearProgram` in float64, and success is that one's `SOLVED`.

    Args:
        c: `[..., n]`. Leading batch axes broadcast with those of all other data.
        A_ub: `[m, n]`, dense or SciPy sparse, or dense `[..., m, n]` for a matrix each.
        b_ub: `[..., m]`.
        bounds: One pair, or `[..., n, 2]`, with None for no bound.
        method: One of `solve`'s. Those of SciPy's that name a simplex method, such as
            "highs-ds", mean "simplex", which gives a vertex. Its others mean "auto".
        options: `maxiter`, `tol` (for `eps`), `time_limit` in seconds, and `disp`.
        x0: Not used, as by SciPy's default method.
        eps: The gap, by default 1e-4.

    Returns:
        SciPy's fields, with its status codes and signs of marginals, and also `bound`, `gap`,
        `violation` and `by_simplex`. In a batch, a member without an optimum has NaN where SciPy
        has None.

    Examples:
        >>> result = linprog([-1, -2], A_ub=[[1, 1]], b_ub=[4], bounds=(0, 3))
        >>> round(result.fun, 2), result.ineqlin.marginals.round(2).tolist()
        (-7.0, [-1.0])
    """
    if is_traced((c, A_ub, b_ub, A_eq, b_eq)):
        raise ValueError("linprog: the data are traced. Under jit, vmap or grad, use `solve`.")
    if callback is not None or np.any(integrality):
        raise ValueError("linprog: there is no callback and no integrality. See `round_solution`.")
    options = dict(options or {})
    tolerance, steps = options.pop("tol", DEFAULT_EPS), options.pop("maxiter", None)
    shown, seconds = bool(options.pop("disp", False)), options.pop("time_limit", None)
    if unused := options.keys() - {"presolve"}:
        warnings.warn(f"linprog: these options are not used: {sorted(unused)}", OptimizeWarning, 2)
    given = [A for A in (A_ub, A_eq) if np.ndim(A) >= 2 and 0 not in np.shape(A)]
    c = _vectors("c", c, np.shape(given[0])[-1] if given else None)
    size = c.shape[-1]
    (A_ub, b_ub), (A_eq, b_eq) = _side("ub", A_ub, b_ub, size), _side("eq", A_eq, b_eq, size)
    vectors = c, *map(with_infinities, (b_ub, b_eq, *_bounds(bounds, size)))
    labels = "c", "b_ub", "b_eq", "bounds", "bounds", "A_ub", "A_eq"
    axes = *(part.shape[:-1] for part in vectors), A_ub.shape[:-2], A_eq.shape[:-2]
    batch = common_batch("linprog", zip(labels, axes, strict=True))
    c, b_ub, b_eq, low, high = (_flat(batch, vector) for vector in vectors)
    b_ub, b_eq = (b + np.zeros((max(len(b_ub), len(b_eq)), 1)) for b in (b_ub, b_eq))
    matrix, limits = _stacked(batch, A_ub, A_eq), np.hstack([b_ub, b_eq])
    least = np.hstack([np.full_like(b_ub, -np.inf), b_eq])
    singles = SingleEntries(general_lp(matrix, least, limits, c, low, high), matrix)
    names = [
        f"{i} of A_{kind}" for kind, A in (("ub", A_ub), ("eq", A_eq)) for i in range(A.shape[-2])
    ]
    lp = NamedLP(singles.problem, names, [""] * size)
    method = _SCIPY_METHODS.get(str(method).lower(), method)
    gap, steps = (
        value if np.ndim(value) == 0 else _for_each_lp(name, value, math.prod(batch))
        for name, value in (("eps", tolerance if eps is None else eps), ("max_steps", steps))
    )
    found = singles.restored(
        solve_named(lp, gap, method, steps, progress=shown, time_limit=seconds)
    )
    answered = found.status <= int(Status.STEP_LIMIT)

    def shaped(values: Any) -> Any:
        values = values.reshape((*batch, *values.shape[1:]))
        return values.item() if values.ndim == 0 else values

    def known(values: np.ndarray) -> Any:
        if batch:
            return shaped(np.where(answered, values.T, np.nan).T)
        return shaped(values) if answered[0] else None

    split, y = b_ub.shape[1], found.y[:, : len(names)]
    slack, con = np.hsplit(limits - host_times(matrix, found.x), [split])
    reduced = c - host_times(matrix, y, transposed=True)
    sides = {
        "ineqlin": (slack, y[:, :split]),
        "eqlin": (con, y[:, split:]),
        "lower": (found.x - low, np.where(low > -np.inf, np.maximum(reduced, 0), 0)),
        "upper": (high - found.x, np.where(high < np.inf, np.minimum(reduced, 0), 0)),
    }
    return OptimizeResult(
        x=known(found.x), fun=known(found.objective), bound=known(found.bound),
        gap=known(found.gap), violation=known(found.violation),
        slack=known(slack), con=known(con), status=shaped(found.status), nit=shaped(found.steps),
        success=shaped(found.status == int(Status.SOLVED)), by_simplex=shaped(found.by_simplex),
        message=message_of(lp, found),
        **{
            name: OptimizeResult(residual=known(residual), marginals=known(marginals))
            for name, (residual, marginals) in sides.items()
        },
    )  # fmt: skip


def _flat(batch: tuple[int, ...], vectors: np.ndarray) -> np.ndarray:
    """Reshape to one batch axis, of length 1 if all members share the values."""
    shape = batch if math.prod(vectors.shape[:-1]) > 1 else vectors.shape[:-1]
    return np.broadcast_to(vectors, (*shape, vectors.shape[-1])).reshape(
        math.prod(shape), vectors.shape[-1]
    )


def _for_each_lp(name: str, values: Any, count: int) -> np.ndarray:
    if np.size(values) not in (1, count):
        raise ValueError(
            f"linprog: {name} has shape {np.shape(values)}, but there are {count} LPs."
        )
    return np.ravel(values)


def _vectors(name: str, value: object, length: int | None, infinite: bool = False) -> np.ndarray:
    """Check vectors. As in SciPy, a single row or column is one."""
    array = np.atleast_1d(np.asarray(as_floats("linprog", name, value), np.float64))
    if array.ndim == 2 and 1 in array.shape and length in (None, array.size):
        array = array.ravel()
    if length not in (None, array.shape[-1]):
        raise ValueError(
            f"linprog: {name} has shape {array.shape}, but its last axis needs {length}."
        )
    check_entries("linprog", name, array, infinite, signed=True)
    return array


def _side(kind: str, matrix: Any, limits: Any, size: int) -> tuple[Any, np.ndarray]:
    is_empty = [part is None or 0 in np.shape(part) for part in (matrix, limits)]
    if is_empty[0] != is_empty[1]:
        raise ValueError(
            f"linprog: A_{kind} and b_{kind} go together, but one is missing or empty."
        )
    if is_empty[0]:
        return np.zeros((0, size)), np.zeros(0)
    matrix = (
        matrix if sparse.issparse(matrix) else np.asarray(as_floats("linprog", f"A_{kind}", matrix))
    )
    if matrix.ndim < 2 or matrix.shape[-1] != size:
        raise ValueError(
            f"linprog: A_{kind} has shape {matrix.shape}, but needs two axes and {size} columns."
        )
    if matrix.ndim > 2 and sparse.issparse(matrix):
        matrix = matrix.toarray()
    is_dense = isinstance(matrix, np.ndarray)
    matrix = matrix.astype(np.float64) if is_dense else sparse.csr_array(matrix, dtype=np.float64)
    if not np.isfinite(matrix if is_dense else matrix.data).all():
        raise ValueError(f"linprog: A_{kind} has an entry that is not finite.")
    return matrix, _vectors(f"b_{kind}", limits, matrix.shape[-2], infinite=kind == "ub")


def _stacked(batch: tuple[int, ...], *parts: Any) -> np.ndarray | sparse.csr_array:
    """Stack the rows. A matrix that came dense stays so, unless it is large and mostly zero."""
    if any(part.ndim > 2 for part in parts):
        dense = (part.toarray() if sparse.issparse(part) else part for part in parts)
        each = np.concatenate([np.broadcast_to(A, (*batch, *A.shape[-2:])) for A in dense], -2)
        return each.reshape(-1, *each.shape[-2:])
    if not any(map(sparse.issparse, parts)):
        matrix = np.vstack(parts)
        if matrix.size <= _MAX_DENSE_ENTRIES or np.count_nonzero(matrix) > matrix.size / 4:
            return matrix
    matrix = sparse.vstack([sparse.csr_array(part) for part in parts], "csr")
    matrix.sum_duplicates(), matrix.eliminate_zeros()
    return matrix


def _bounds(bounds: Any, size: int) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(bounds, Bounds):
        bounds = np.stack([bounds.lb, bounds.ub], -1)
    try:
        pairs = np.atleast_2d(np.array((0, None) if bounds is None else bounds, np.float64))
        pairs = pairs if pairs.size else np.array([[0, np.inf]])
        pairs = pairs.T if pairs.shape == (2, 1) else pairs  # one pair, as a column
        pairs = pairs + np.zeros((size, 1))
        if pairs.shape[-2] != size:
            raise ValueError
        low, high = pairs.transpose(-1, *range(pairs.ndim - 1))
    except (TypeError, ValueError):
        raise ValueError(f"linprog: bounds must be one pair, or {size} of them.") from None
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
