"""Small LPs as people write them, drawn at random, and the ways to hand them to jaxmwu."""

from __future__ import annotations

import contextlib
import io
import json
import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np

import jaxmwu as mwu
from jaxmwu.cli.main import main

FAR = 1e4, 1e6, 1e9
NONE = np.inf, np.inf, 1e20, 1e30, 1e100  # ways to write that there is no limit


class Drawn(NamedTuple):
    A: np.ndarray
    row_low: np.ndarray
    row_high: np.ndarray
    c: np.ndarray
    low: np.ndarray
    high: np.ndarray
    offset: float
    maximize: bool


class Returned(NamedTuple):
    """In the LP's own sense. `duals` are the slopes of the optimum in the rows' limits."""

    status: str
    x: Any = None
    objective: Any = None
    duals: Any = None
    bound: Any = None  # where the front end gives one


def draw(random: np.random.Generator) -> Drawn:
    """In half of them each row has one sign. Most limits lie around a point, some against it."""
    rows, cols = int(random.integers(0, 7)), int(random.integers(1, 8))
    whole, far = random.random() < 0.5, random.choice(FAR)

    def numbers(low: int, high: int, *shape: int) -> np.ndarray:
        return (
            1.0 * random.integers(low, high + 1, shape)
            if whole
            else random.uniform(low, high, shape)
        )

    def some(chances: list[float], *shape: int) -> np.ndarray:
        return random.random(shape) < random.choice(chances)

    def none(size: int) -> np.ndarray:
        return random.choice(NONE, size)

    A = numbers(1, 9, rows, cols) * some([0.4, 0.7, 1], rows, cols)
    A *= ~some([0, 0.2], cols) * ~some([0, 0.2], rows, 1) * random.choice([-1, 1], (rows, 1))
    A *= np.where(some([0, 0, 0.2, 0.5], rows, cols), -1, 1)
    A *= np.where(some([0, 0, 0.5], rows, 1), 10.0 ** random.integers(-2, 4, (rows, 1)), 1)
    low = np.where(some([0, 0.5, 1], cols), numbers(-5, 3, cols), 0)
    room = numbers(1, 8, cols) * ~some([0, 0.2], cols)
    point = low + room * random.choice([0, 0.25, 0.5, 1], cols)
    high = np.where(some([0, 0.5, 1], cols), none(cols), low + room)
    high = np.where(some([0, 0, 0.4], cols), far, high)
    low = np.where(some([0, 0, 0.4, 1], cols), -far, low)
    low = np.where(some([0, 0, 0, 0.3, 1], cols), -none(cols), low)

    unit = np.maximum(np.abs(A).max(1, initial=0), 1e-2)
    middle = A @ point + unit * numbers(-4, 4, rows) * some([0, 0, 0, 0.5], rows)
    below, above = unit * numbers(0, 3, 2, rows) * some([0.5, 1], 2, rows)
    kind = random.choice(5, rows, p=[0.34, 0.34, 0.17, 0.1, 0.05])  # <=, >=, =, range, no limit
    row_low = np.where(np.isin(kind, (0, 4)), -np.inf, middle - below * (kind != 2))
    row_high = np.where(kind == 1, np.inf, middle + above * (kind != 2))
    row_high = np.where(kind == 4, random.choice(NONE[2:], rows), row_high)

    c = numbers(*((-9, 9) if random.random() < 0.6 else (0, 9)), cols) * some([0.5, 0.8, 1], cols)
    maximize, offset = (
        bool(random.random() < 0.5),
        float(numbers(-50, 50, 1)[0] * some([0.4], 1)[0]),
    )
    if random.random() < 0.15:  # the point costs nothing, so the optimum is often zero
        c = np.abs(c) * (point == 0) * (-1 if maximize else 1)
    return Drawn(A, row_low, row_high, c, low, high, offset, maximize)


def _one_sided(lp: Drawn) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    equal = lp.row_low == lp.row_high
    return equal, ~equal & (lp.row_high < np.inf), ~equal & (lp.row_low > -np.inf)


def by_linprog(lp: Drawn, eps: float, folder: Path) -> Returned:
    (equal, below, above), sign = _one_sided(lp), -1 if lp.maximize else 1
    A_ub, b_ub = np.r_[lp.A[below], -lp.A[above]], np.r_[lp.row_high[below], -lp.row_low[above]]
    result = mwu.linprog(
        sign * lp.c, A_ub, b_ub, lp.A[equal], lp.row_low[equal], np.c_[lp.low, lp.high], eps=eps
    )
    if not result.success:
        return Returned(mwu.Status(result.status).name)
    duals = np.zeros(len(lp.A))
    duals[equal] = result.eqlin.marginals
    duals[below] += result.ineqlin.marginals[: below.sum()]
    duals[above] -= result.ineqlin.marginals[below.sum() :]
    proof = sign * duals if np.isfinite(result.bound) else None  # as for a `LinearProgram`
    return Returned("SOLVED", result.x, sign * result.fun, proof, sign * result.bound)


def by_cvxpy(lp: Drawn, eps: float, folder: Path) -> Returned:
    import cvxpy as cp

    from jaxmwu.cvxpy import Solver

    (equal, below, above), sign = _one_sided(lp), -1 if lp.maximize else 1
    as_rows = len(lp.A) % 2 == 0
    x = cp.Variable(len(lp.c), bounds=None if as_rows else [lp.low, lp.high])
    sides = [
        *([(equal, -1, lp.A[equal] @ x == lp.row_low[equal])] if equal.any() else []),
        *([(below, -1, lp.A[below] @ x <= lp.row_high[below])] if below.any() else []),
        *([(above, 1, lp.A[above] @ x >= lp.row_low[above])] if above.any() else []),
    ]
    bounds = [x >= np.maximum(lp.low, -1e30), x <= np.minimum(lp.high, 1e30)] if as_rows else []
    sense = cp.Maximize if lp.maximize else cp.Minimize
    problem = cp.Problem(sense(lp.c @ x + lp.offset), [row for _, _, row in sides] + bounds)
    with warnings.catch_warnings(action="ignore"):
        problem.solve(solver=Solver(), eps=eps)
    if problem.status != cp.OPTIMAL:
        return Returned("STEP_LIMIT" if problem.status == cp.USER_LIMIT else problem.status.upper())
    duals, terms = np.zeros((2, len(lp.A)))
    for rows, side, constraint in sides:
        duals[rows] += side * constraint.dual_value
        terms[rows] += np.abs(constraint.dual_value)
    duals[np.abs(duals) <= 1e-13 * terms] = 0  # the two sides of a range may cancel
    return Returned("SOLVED", x.value, problem.value, sign * duals)


def by_program(lp: Drawn, eps: float, folder: Path, **options: Any) -> Returned:
    """Multipliers are passed on only if they are said to prove a bound."""
    idle = np.zeros((1, len(lp.c))), np.zeros(1), np.zeros(1)
    A, least, most = lp[:3] if len(lp.A) else idle
    problem = mwu.LinearProgram(A, least, most, lp.c, lp.low, lp.high, lp.maximize)
    with jax.enable_x64(True), warnings.catch_warnings(action="ignore"):
        found = jax.device_get(mwu.solve(problem, eps, **options))
    if not (verified := mwu.verify(problem, found)):
        return Returned(f"not verified: {verified}")
    duals = found.y[: len(lp.A)] if np.isfinite(found.bound) else None
    status = mwu.Status(found.status).name
    return Returned(status, found.x, found.objective + lp.offset, duals, found.bound + lp.offset)


def _without_kernels(lp: Drawn, eps: float, folder: Path, **options: Any) -> Returned:
    with mock.patch.dict(os.environ, JAXMWU_KERNELS="none"):
        return by_program(lp, eps, folder, jit=False, **options)


def _number(value: float) -> str:
    return f"{value:+.17g}"


def as_lp_text(lp: Drawn) -> str:
    def terms(values: np.ndarray) -> str:
        return " ".join(f"{_number(value)} x{j}" for j, value in enumerate(values))

    lines = [
        "Maximize" if lp.maximize else "Minimize",
        f" {terms(lp.c)} {_number(lp.offset)}",
        "st",
    ]
    for i, (row, least, most) in enumerate(zip(lp.A, lp.row_low, lp.row_high, strict=True)):
        lines.append(f" r{i}: {_number(least)} <= {terms(row)} <= {_number(most)}")
    bounds = [f" {_number(lp.low[j])} <= x{j} <= {_number(lp.high[j])}" for j in range(len(lp.c))]
    return "\n".join([*lines, "Bounds", *bounds, "End\n"])


def as_mps_text(lp: Drawn) -> str:
    equal, below, above = _one_sided(lp)
    kinds = np.where(equal, "E", np.where(above, "G", "L"))
    lines = ["NAME drawn", f"OBJSENSE\n {'MAX' if lp.maximize else 'MIN'}", "ROWS\n N value"]
    lines += [*(f" {kind} r{i}" for i, kind in enumerate(kinds)), "COLUMNS"]
    for j, column in enumerate(lp.A.T):
        lines.append(f" x{j} value {_number(lp.c[j])}")
        lines += [f" x{j} r{i} {_number(column[i])}" for i in np.flatnonzero(column)]
    sides = np.where(kinds == "L", lp.row_high, lp.row_low)
    lines += ["RHS", f" b value {_number(-lp.offset)}"]
    lines += [*(f" b r{i} {_number(side)}" for i, side in enumerate(sides)), "RANGES"]
    spans = lp.row_high - lp.row_low
    lines += [*(f" s r{i} {_number(spans[i])}" for i in np.flatnonzero(below & above)), "BOUNDS"]
    for kind, limits in (("LO", lp.low), ("UP", lp.high)):
        lines += [f" {kind} u x{j} {_number(limit)}" for j, limit in enumerate(limits)]
    return "\n".join([*lines, "ENDATA\n"])


def _by_file(path: Path, text: str, eps: float) -> Returned:
    saved = path.with_suffix(".json")
    path.write_text(text)
    options = ["--eps", str(eps), "--no-cache", "-o", str(saved)]
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        if main(["solve", str(path), *options]) > 1:
            return Returned("refused")
        if main(["verify", str(path), str(saved)]):
            return Returned(f"not verified: {printed.getvalue().partition('FAILED')[2]}")
    found = json.loads(saved.read_text())
    parts = found["x"], found["objective"], found["written"]["duals"], found["bound"]
    return Returned(found["status"], *(np.array(part, np.float64) for part in parts))


def by_lp_file(lp: Drawn, eps: float, folder: Path) -> Returned:
    return _by_file(folder / "drawn.lp", as_lp_text(lp), eps)


def by_mps_file(lp: Drawn, eps: float, folder: Path) -> Returned:
    return _by_file(folder / "drawn.mps", as_mps_text(lp), eps)


FRONT_ENDS: dict[str, Callable[[Drawn, float, Path], Returned]] = {
    "linprog": by_linprog,
    "cvxpy": by_cvxpy,
    "lp": by_lp_file,
    "mps": by_mps_file,
    "program": by_program,
    "program, tensors": partial(by_program, method="primal_dual", jit=False, max_steps=20_000),
    "program, coordinate": partial(by_program, method="coordinate"),
    "program, interior point": partial(by_program, method="interior_point"),
    "program, interior point as tensors": partial(_without_kernels, method="interior_point"),
    "program, simplex": partial(by_program, method="simplex"),
}
