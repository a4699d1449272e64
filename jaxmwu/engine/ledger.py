"""Counts the work done on NumPy for each size class, to decide when compiling pays.

A class is compiled once that work, with the call at hand, would have paid for compiling. No clock
is read, so a program that is run again makes the same choices.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable
from typing import TypeVar

from jaxmwu.linalg.arrays import Meter, OutOfWork

Result = TypeVar("Result")

# What compiling a typical program costs, in the units of `Meter`.
COMPILING_WORK = 2.5e9


@functools.lru_cache(maxsize=4096)
def account_of(size_class: Hashable) -> Meter:
    return Meter()


def try_on_numpy(account: Meter, expected: float, run: Callable[[Meter], Result]) -> Result | None:
    """Run on NumPy, or return None if it is time to compile. A long run is given up."""
    meter = Meter(COMPILING_WORK - account.used)
    try:
        return None if expected > meter.allowed else run(meter)
    except OutOfWork:
        return None
    finally:
        account.charge(meter.used)
