"""The two executors, NumPy and XLA, and the ledger that chooses between them."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import jax
from jax import lax

from jaxmwu.engine.batching import differ_in_structure, fold_vmap
from jaxmwu.engine.driver import Driver, driven
from jaxmwu.engine.form import Blueprint
from jaxmwu.engine.program import Members, Plan, solve_members
from jaxmwu.linalg.arrays import Meter, OutOfWork, on_accelerator, on_jax, on_numpy
from jaxmwu.problems.solution import Solution

Result = TypeVar("Result")

# What compiling a typical program costs, in the units of `Meter`.
COMPILING_WORK = 2.5e9
_REMEMBERED_CLASSES = 4096


def interpreted(
    meter: Meter, driver: Driver, plan: Plan, blueprint: Blueprint, members: Members
) -> Solution:
    with on_numpy(meter), driven(replace(driver, compiles=False)):
        return solve_members(plan, blueprint, members)


def compiled(driver: Driver, plan: Plan, blueprint: Blueprint, members: Members) -> Solution:
    """In stages. Between them the arrays are NumPy's on a CPU, and stay on an accelerator."""
    if on_accelerator() and differ_in_structure(members.data):
        return traced(plan, blueprint, members)
    with on_jax(eager=True) if on_accelerator() else on_numpy(), driven(driver):
        return solve_members(plan, blueprint, members)


@jax.jit
def traced(plan: Plan, blueprint: Blueprint, members: Members) -> Solution:
    """As one program, which may be part of a caller's, under any of JAX's transformations."""
    return fold_vmap(partial(solve_members, plan))(blueprint, lax.stop_gradient(members))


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
