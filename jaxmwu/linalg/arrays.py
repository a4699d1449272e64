"""`xp`, the array namespace of all solver code: `jax.numpy`, or NumPy inside `on_numpy`.

Code that runs on both must not update arrays in place (`+=`), and must cast integers and
booleans before they meet a float, which NumPy would otherwise widen to float64.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from numpy.typing import DTypeLike


class OutOfWork(Exception):
    """Raised when a run on NumPy has done all the work that its meter allows."""


@dataclass
class Meter:
    """Counts work on NumPy. A unit is about a nanosecond of a typical core."""

    allowed: float = math.inf
    used: float = 0.0

    def charge(self, work: float) -> None:
        self.used += work
        if self.used > self.allowed:
            raise OutOfWork


class _NumPy:
    """NumPy, with JAX's defaults."""

    def __getattr__(self, name: str) -> Any:
        vars(self)[name] = getattr(np, name)
        return vars(self)[name]

    @staticmethod
    def arange(*limits: int, dtype: DTypeLike = np.int32) -> np.ndarray:
        return np.arange(*limits, dtype=dtype)

    @staticmethod
    def argsort(array: np.ndarray, axis: int = -1) -> np.ndarray:
        return array.argsort(axis, kind="stable").astype(np.int32)


class _Current(threading.local):  # this thread's array namespace
    namespace: Any = jnp
    meter: Meter | None = None


class _Switch:  # forwards each name to this thread's namespace
    def __getattr__(self, name: str) -> Any:
        return getattr(_current.namespace, name)


_current, _NUMPY = _Current(), _NumPy()
if TYPE_CHECKING:
    xp = jnp
else:
    xp = _Switch()


@contextmanager
def _using(namespace: Any, meter: Meter | None) -> Iterator[None]:
    before = _current.namespace, _current.meter
    _current.namespace, _current.meter = namespace, meter
    try:
        yield
    finally:
        _current.namespace, _current.meter = before


@contextmanager
def on_numpy(meter: Meter | None = None) -> Iterator[None]:
    """Make `xp` NumPy, without warnings, since solver code masks its infinities afterwards."""
    with _using(_NUMPY, meter or Meter()), np.errstate(all="ignore"):
        yield


def on_jax() -> AbstractContextManager[None]:
    """Make `xp` JAX again, as for a user's function that is called from a run on NumPy."""
    return _using(jnp, None)


def is_numpy() -> bool:
    return _current.meter is not None


def charge(work: float) -> None:
    if _current.meter is not None:
        _current.meter.charge(work)
