"""Applies `on_failure` to the members that have no answer."""

from __future__ import annotations

import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxmwu.problems.inputs import namespace
from jaxmwu.problems.solution import Status

OnFailure = Literal["zero", "nan", "raise"]

_CAUSES = {
    Status.INFEASIBLE: "infeasible (if limits must balance, do not round them to half precision)",
    Status.UNBOUNDED: "unbounded",
    Status.INVALID: "invalid (a NaN, an infinity or a sign that the data may not have)",
    Status.STEP_LIMIT: "not feasible at the step limit",
}
_PACKAGE = str(Path(__file__).parent.parent)


def checked_on_failure(name: str, on_failure: object) -> None:
    if not isinstance(on_failure, str) or on_failure not in ("zero", "nan", "raise"):
        raise ValueError(
            f'{name}: on_failure is {on_failure!r}, but must be "zero", "nan" or "raise".'
        )


def report(name: str, on_failure: OnFailure, status: Any, usable: Any) -> None:
    """Warn or raise if a member has failed. The values must be known."""
    if on_failure == "nan" or not getattr(usable, "is_fully_addressable", True):
        return
    if (usable := np.asarray(usable)).all():
        return
    codes, counts = np.unique(np.asarray(status)[~usable], return_counts=True)
    causes = (f"{n} {_CAUSES[Status(code)]}" for code, n in zip(codes, counts, strict=True))
    first = np.argwhere(~usable)[0].tolist() if usable.ndim else []
    message = f"{name}: {counts.sum()} of {usable.size} members failed: {', '.join(causes)}."
    if on_failure == "raise":
        raise ValueError(f"{message} The first is {first}." if first else message)
    advice = 'Their decisions and gradients are zero; on_failure="nan" or "raise" changes that.'
    warnings.warn(f"{message} {advice}", stacklevel=_callers_level())


def _callers_level() -> int:
    frame, level = sys._getframe(1), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    return level


def raising_in_program(name: str, status: Array, usable: Array) -> None:
    jax.debug.callback(partial(report, name, "raise"), status, usable)


def with_nan(result: Any, usable: Any) -> Any:
    """Replace the failed members' results by NaN."""
    xp = namespace(result, usable)
    return xp.where(
        usable.reshape(usable.shape + (1,) * (result.ndim - usable.ndim)), result, np.nan
    )


def with_nan_derivatives(result: Array, usable: Array, inputs: list[tuple[Array, int]]) -> Array:
    """Give the failed members NaN, also in their derivatives. An input has so many own axes."""
    arrays, axes = zip(*inputs, strict=True)
    poison = _poison(axes, jnp.where(usable, 0, jnp.nan).astype(result.dtype), arrays)
    return result + poison.reshape(poison.shape + (1,) * (result.ndim - poison.ndim))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _poison(axes: tuple[int, ...], zero_or_nan: Array, arrays: tuple[Array, ...]) -> Array:
    return zero_or_nan


@partial(_poison.defjvp, symbolic_zeros=True)
def _spread(axes: tuple[int, ...], primals: Any, tangents: Any) -> tuple[Array, Array]:
    sums = [
        move.sum(tuple(range(-count, 0)))
        for move, count in zip(tangents[1], axes, strict=True)
        if not isinstance(move, SymbolicZero) and move.dtype != jax.dtypes.float0
    ]
    return primals[0], (primals[0] * sum(sums)).astype(primals[0].dtype)
