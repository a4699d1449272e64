"""Turns what users pass into arrays, with errors that name the argument and the entry."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import Decimal
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from jaxmwu.linalg.host import frozen, is_off_host, readable
from jaxmwu.linalg.shapes import AnyArray

_allows_non_finite = ContextVar("allows_non_finite", default=False)


class NotFinite(ValueError):
    """An error about a NaN or infinite entry, which a diverged model may have made."""

    def __init__(self, message: str, name: str = "", is_jax: bool = False) -> None:
        super().__init__(message)
        self.name, self.is_jax = name, is_jax

    def raise_unless_allowed(self) -> None:
        if not allows_non_finite():
            raise self


def allows_non_finite() -> bool:
    return _allows_non_finite.get()


@contextmanager
def allowing_non_finite(allows: bool = True) -> Iterator[None]:
    """Let such entries pass in the block. A solve then finds their members `INVALID`."""
    token = _allows_non_finite.set(allows or allows_non_finite())
    try:
        yield
    finally:
        _allows_non_finite.reset(token)


def is_traced(tree: object) -> bool:
    if isinstance(tree, np.ndarray):
        return False
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def may_be_negative(array: AnyArray) -> bool:
    return is_traced(array) or bool(array.min() < 0)


def mask_for(maximize: bool) -> float:
    """Give the entry of an objective that holds its variable at zero."""
    return -np.inf if maximize else np.inf


def is_mask(costs: Any, maximize: bool, dtype: DTypeLike) -> Any:
    """Mark masks: infinite costs, and the largest floats of `dtype`, whose sums overflow."""
    edge = min(float(jnp.finfo(dtype).max) / 4, float(jnp.finfo(costs.dtype).max))
    return costs <= -edge if maximize else costs >= edge


def namespace(*arrays: object) -> Any:
    """Choose NumPy if it can read all arrays without a copy, which spares compiling; else JAX."""
    return jnp if any(map(is_off_host, arrays)) else np


def common_batch(owner: str, shapes: Iterable[tuple[str, tuple[int, ...]]]) -> tuple[int, ...]:
    """Broadcast the batch axes of the named inputs together."""
    batched = [(name, tuple(shape)) for name, shape in shapes if shape]
    if len(distinct := {shape for _, shape in batched}) <= 1:
        return max(distinct, default=())
    try:
        return np.broadcast_shapes(*distinct)
    except ValueError:
        listed = ", ".join(f"{name} has {shape}" for name, shape in dict.fromkeys(batched))
        raise ValueError(f"{owner}: the batch axes do not broadcast: {listed}.") from None


def batch_to_solve(owner: str, shapes: Iterable[tuple[str, tuple[int, ...]]]) -> tuple[int, ...]:
    """Find the `common_batch`, and require that it has a member."""
    shape = common_batch(owner, shapes)
    if 0 in shape:
        raise ValueError(f"{owner}: the batch is empty; its shape is {shape}.")
    return shape


def as_array(owner: str, name: str, value: Any) -> AnyArray:
    """Keep a JAX array, and copy anything else to a read-only NumPy array of its precision."""
    if type(value) in (np.ndarray, int, float) and np.asarray(value).dtype.kind in "biuf":
        return frozen(value)  # the rest would take a tiny LP as long as its solve
    if not isinstance(value, jax.Array) and is_traced(value):
        value = jnp.asarray(value)
    try:
        array = value if isinstance(value, jax.Array) else frozen(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{owner}: {name} is not a rectangular array of numbers.") from error
    if isinstance(array, np.ndarray) and array.dtype == object and array.ndim:
        array = _from_objects(array)
    if not (array.dtype.kind in "biuf" or jnp.issubdtype(array.dtype, jnp.floating)):
        shown = repr(value) if array.ndim == 0 else f"an array of {array.dtype}"
        raise ValueError(f"{owner}: {name} must hold real numbers, but is {shown}.")
    return array


def _from_objects(array: np.ndarray) -> np.ndarray:
    """Convert a nullable frame's Python numbers. A missing one is NaN, which an error names."""

    def is_missing(entry: object) -> bool:
        return entry is None or type(entry).__name__ == "NAType"

    if not all(isinstance(entry, Real | Decimal) or is_missing(entry) for entry in array.flat):
        return array
    entries = [np.nan if is_missing(entry) else float(entry) for entry in array.flat]
    return frozen(np.reshape(entries, array.shape))


def as_floats(owner: str, name: str, value: object) -> Any:
    """Convert like `as_array`, with integers made floats so problems can be differentiated."""
    array = as_array(owner, name, value)
    if array.dtype.kind not in "biu":
        return array
    return array.astype(float) if isinstance(array, jax.Array) else frozen(array, np.float64)


def as_vector(owner: str, name: str, value: object, length: int, per: str, **rules: Any) -> Array:
    """Convert to nonnegative floats `[..., length]`. One number stands for all entries."""
    array = as_floats(owner, name, value)
    if array.ndim == 0:
        check_entries(owner, name, array, **rules)
        return (jnp if isinstance(array, jax.Array) else np).broadcast_to(array, (length,))
    if array.shape[-1] != length:
        raise ValueError(
            f"{owner}: {name} has shape {array.shape}, but its last axis needs one entry "
            f"for each {per} ({length}). Batch axes go first."
        )
    check_entries(owner, name, array, **rules)
    return array


def as_indices(owner: str, name: str, value: object, limit: int) -> np.ndarray:
    """Convert to a vector of concrete integers from 0 to `limit - 1`."""
    if is_traced(value):
        raise ValueError(
            f"{owner}: {name} sets the structure of the problem and cannot be traced. "
            "Pass a NumPy array or a list from outside jit and vmap."
        )
    array = np.atleast_1d(np.asarray(as_array(owner, name, value)))
    if array.ndim != 1:
        raise ValueError(f"{owner}: {name} must be a vector, but has shape {array.shape}.")
    if array.dtype.kind in "iu" and array.min(initial=0) >= 0 and array.max(initial=0) < limit:
        return frozen(array, np.int32)
    wrong = np.flatnonzero(~((array >= 0) & (array < limit) & (array == np.floor(array))))
    if len(wrong):
        raise ValueError(
            f"{owner}: {name}[{wrong[0]}] is {array[wrong[0]]}, "
            f"but must be a whole number from 0 to {limit - 1}."
        )
    return frozen(array, np.int32)


def check_entries(
    owner: str,
    name: str,
    array: Any,
    infinite: bool = False,
    signed: bool = False,
    locate: Callable[[tuple[int, ...]], tuple[int, ...]] = lambda index: index,
    hint: str = "",
    mask: float = 0,
) -> None:
    """Raise for the first entry that is NaN, negative or infinite, and not `mask`.

    Traced arrays pass.
    """
    if is_traced(array) or array.size == 0 or not getattr(array, "is_fully_addressable", True):
        return
    is_jax, array = isinstance(array, jax.Array), readable(array)  # a device sends two numbers

    def allowed(values: Any) -> Any:
        is_within = (abs(values) < np.inf) | (values == mask) | infinite
        return (values >= (-np.inf if signed else 0)) & is_within

    if array.size == 1:
        if allowed(float(array.item())):
            return
    elif allowed(float(array.min())) and (infinite or allowed(float(array.max()))):
        return
    array = np.asarray(array)
    index = tuple(int(i) for i in np.unravel_index(np.argmin(allowed(array)), array.shape))
    value, place = float(array[index]), locate(index)
    entry = f"{name}[{', '.join(map(str, place))}]" if place else name
    if value < 0 and not signed:
        advice = f"\n{hint.format(row=place[-2])}" if hint else ""
        raise ValueError(f"{owner}: {entry} is {value}, but the data must be nonnegative.{advice}")
    need = "a number" if np.isnan(value) else "finite"
    need += f", or {mask} to mask it" if mask and need == "finite" else ""
    message = f"{owner}: {entry} is {value}, but it must be {need}."
    NotFinite(message, name, is_jax).raise_unless_allowed()
