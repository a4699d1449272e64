"""The two executors, NumPy and XLA, and the ledger that chooses between them."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, TypeVar

import jax
from jax import lax

from jaxmwu.engine.batching import fold_vmap
from jaxmwu.engine.form import Blueprint
from jaxmwu.engine.program import Members, Plan, advance, solve_members
from jaxmwu.engine.progress import Progress
from jaxmwu.linalg.arrays import Meter, OutOfWork, on_jax, on_numpy
from jaxmwu.problems.solution import Solution

Result = TypeVar("Result")

# What compiling a typical program costs, in the units of `Meter`.
COMPILING_WORK = 2.5e9
_REMEMBERED_CLASSES = 4096


def interpreted(meter: Meter, plan: Plan, blueprint: Blueprint, members: Members) -> Solution:
    with on_numpy(meter):
        return solve_members(plan, blueprint, members)


@jax.jit
def compiled(plan: Plan, blueprint: Blueprint, members: Members) -> Solution:
    """One program. It serves under JAX's transformations too."""
    return fold_vmap(partial(solve_members, plan))(blueprint, lax.stop_gradient(members))


_compiled_advance = jax.jit(advance)


def compiled_turns(plan: Plan, blueprint: Blueprint, members: Members) -> Solution:
    """What runs once stays on NumPy, and a method is compiled only when a member needs it."""

    def turn(*arguments: Any) -> Progress:
        with on_jax():
            return jax.device_get(_compiled_advance(*arguments))

    with on_numpy():
        return solve_members(plan, blueprint, members, turn)


class Ledger:
    """The work done on NumPy for each size class.

    A class is compiled once that work, with the call at hand, would have paid for compiling. No
    clock is read, so a program that is run again makes the same choices.
    """

    def __init__(self) -> None:
        self._spent: OrderedDict[Hashable, float] = OrderedDict()
        self._lock = threading.Lock()

    def clear(self) -> None:
        self._spent.clear()

    def note(self, size_class: Hashable, work: float) -> None:
        with self._lock:
            self._spent[size_class] = self._spent.pop(size_class, 0) + work
            if len(self._spent) > _REMEMBERED_CLASSES:
                self._spent.popitem(last=False)

    def try_on_numpy(
        self, size_class: Hashable, expected: float, run: Callable[[Meter], Result]
    ) -> Result | None:
        """None if it is time to compile. A run that proves too long is given up."""
        meter = Meter(COMPILING_WORK - self._spent.get(size_class, 0))
        if expected > meter.allowed:
            return None
        try:
            return run(meter)
        except OutOfWork:
            return None
        finally:
            self.note(size_class, meter.used)


LEDGER = Ledger()
