"""The two executors, NumPy and XLA, and the ledger that chooses between them."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import cache, partial
from typing import Any, TypeVar

import jax
from jax import lax

from jaxmwu.engine.batching import fold_vmap
from jaxmwu.engine.form import Blueprint
from jaxmwu.engine.program import Members, Plan, advance, solve_members
from jaxmwu.engine.progress import Progress
from jaxmwu.linalg.arrays import Meter, OutOfWork, on_accelerator, on_jax, on_numpy
from jaxmwu.problems.solution import Solution

Result = TypeVar("Result")

# What compiling a typical program costs, in the units of `Meter`.
COMPILING_WORK = 2.5e9
_REMEMBERED_CLASSES = 4096
# A loop that touches fewer bytes becomes one kernel. Starting many small ones would take longer.
_CPU_OPTIONS = {"xla_backend_extra_options": "xla_cpu_small_while_loop_byte_threshold=4000000"}


def interpreted(meter: Meter, plan: Plan, blueprint: Blueprint, members: Members) -> Solution:
    with on_numpy(meter):
        return solve_members(plan, blueprint, members)


def _whole(plan: Plan, blueprint: Blueprint, members: Members) -> Solution:
    return fold_vmap(partial(solve_members, plan))(blueprint, lax.stop_gradient(members))


# As part of a caller's program, under any of JAX's transformations.
traced = jax.jit(_whole)


@cache
def _program(function: Callable[..., Result], for_accelerator: bool) -> Callable[..., Result]:
    return jax.jit(function, compiler_options={} if for_accelerator else _CPU_OPTIONS)


def compiled(plan: Plan, blueprint: Blueprint, members: Members) -> Solution:
    return _program(_whole, on_accelerator())(plan, blueprint, members)


def compiled_turns(plan: Plan, blueprint: Blueprint, members: Members) -> Solution:
    """What runs once stays on NumPy, and a method is compiled only when a member needs it."""

    def turn(*arguments: Any) -> Progress:
        with on_jax():
            return jax.device_get(_program(advance, False)(*arguments))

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
