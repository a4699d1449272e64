"""A direct call is driven from the host, in stages.

Between two stages the host can show progress, notice Ctrl-C and shrink the batch, and a stage that
no member needs is never compiled. It reads only scalars. Inside a program there is no driver, and
stages are plain calls.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import ParamSpec, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, PartitionSpec

from jaxmwu.engine.batching import over_stack
from jaxmwu.engine.certificate import UNDECIDED
from jaxmwu.engine.progress import Limits, Progress
from jaxmwu.engine.watching import Watch
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.ops import compiled, cond, while_loop
from jaxmwu.linalg.shapes import Count, Flag, Number

Tree = TypeVar("Tree")
Arguments = ParamSpec("Arguments")
BY_DEVICE = PartitionSpec("stack")


@jax.tree_util.register_static
class Constant(int):
    """An argument of a stage that is compiled in."""


@dataclass
class Driver:
    """Of one chunk, or of a `stack` of them: on one device, or each on one of `mesh`."""

    watch: Watch
    name: Hashable
    stack: tuple[int, ...] = ()  # the leading axis of every array
    mesh: Mesh | None = None
    limits: Limits | None = None  # the user's; None while progress says nothing about them

    def call(self, function: Callable[..., Tree], *arguments: object) -> Tree:
        if self.watch.abandoned:
            raise KeyboardInterrupt
        with driven(None):
            return compiled(_stacked(function, self.mesh) if self.stack else function)(*arguments)


@functools.cache
def _stacked(function: Callable[..., Tree], mesh: Mesh | None) -> Callable[..., Tree]:
    return (
        functools.partial(over_stack, function) if mesh is None else on_each_device(function, mesh)
    )


def on_each_device(function: Callable[..., Tree], mesh: Mesh) -> Callable[..., Tree]:
    """Each device runs its own loops on its own chunk, so nothing is sent between them."""

    def on_one(*arguments: object) -> Tree:
        result = function(*jax.tree.map(lambda leaf: leaf[0], arguments))
        return jax.tree.map(lambda leaf: leaf[None], result)

    return jax.shard_map(
        on_one, mesh=mesh, in_specs=BY_DEVICE, out_specs=BY_DEVICE, check_vma=False
    )


def to_host(array: jax.Array) -> np.ndarray:
    if getattr(array, "is_fully_addressable", True):
        return np.asarray(array)
    return multihost_utils.process_allgather(array, tiled=True)


current_driver: ContextVar[Driver | None] = ContextVar("driver", default=None)


@contextmanager
def driven(driver: Driver | None) -> Iterator[None]:
    token = current_driver.set(driver)
    try:
        yield
    finally:
        current_driver.reset(token)


def stage(function: Callable[Arguments, Tree]) -> Callable[Arguments, Tree]:
    """A function of pytrees that a direct call runs as one program. Only stages compute."""

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Tree:
        driver = current_driver.get()
        return (
            function(*arguments, **options) if driver is None else driver.call(function, *arguments)
        )

    return call


def while_needed(
    is_needed: Callable[[Tree], Flag], body: Callable[[Tree], Tree], carry: Tree
) -> Tree:
    """A loop around stages. In a stack, the body must leave a chunk alone that does not need it."""
    if current_driver.get() is None:
        return while_loop(is_needed, body, carry)
    while to_host(is_needed(carry)).any():
        carry = body(carry)
    return carry


def if_needed(is_needed: Flag, body: Callable[[Tree], Tree], carry: Tree) -> Tree:
    if current_driver.get() is None:
        return cond(is_needed, lambda: body(carry), lambda: carry)
    return body(carry) if to_host(is_needed).any() else carry


def report(progress: Progress) -> None:
    driver = current_driver.get()
    if driver is not None and driver.watch.show is not None and driver.limits is not None:
        done, worst = map(to_host, _standing(progress, driver.limits))
        driver.watch.note(driver.name, int(done.sum()), float(worst.max()))


@stage
def _standing(progress: Progress, limits: Limits) -> tuple[Count, Number]:
    begun = progress.checked & (progress.best.verdict == UNDECIDED)
    done = progress.checked & ~progress.unfinished(limits)
    return done.sum(), xp.where(begun, progress.best.error, 0).max()


@contextmanager
def unreported() -> Iterator[None]:
    """For solving another problem on the way."""
    driver = current_driver.get()
    with driven(driver and replace(driver, limits=None)):
        yield


def unless_stopped(limits: Limits, least_steps: int = 0) -> Limits:
    """After a user's request to stop, members only get their first certificate."""
    driver = current_driver.get()
    return _at_most(limits, Constant(least_steps)) if driver and driver.watch.is_stopped else limits


@stage
def _at_most(limits: Limits, steps: Constant) -> Limits:
    return Limits(limits.eps, xp.minimum(limits.max_steps, int(steps)))
