"""Drives a direct call from the host, as a sequence of separately compiled stages.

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
from jaxmwu.engine.progress import Criteria, Progress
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
    """Runs the stages of a chunk, or of a `stack` of them: on one device, or across `mesh`."""

    watch: Watch
    name: Hashable
    stack: tuple[int, ...] = ()  # the leading axis of every array
    mesh: Mesh | None = None
    criteria: Criteria | None = None  # the user's; None while progress says nothing about them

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
    """Map a function over the devices, each on its chunk, so nothing is sent between them."""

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
    """Make a function of pytrees one compiled call in a direct solve. Only stages compute."""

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
    """Loop around stages. In a stack, the body must leave finished chunks unchanged."""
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
    if driver is not None and driver.watch.show is not None and driver.criteria is not None:
        done, worst = map(to_host, _standing(progress, driver.criteria))
        driver.watch.note(driver.name, int(done.sum()), float(worst.max()))


@stage
def _standing(progress: Progress, criteria: Criteria) -> tuple[Count, Number]:
    begun = progress.checked & (progress.best.verdict == UNDECIDED)
    done = progress.checked & ~progress.unfinished(criteria)
    return done.sum(), xp.where(begun, progress.best.error, 0).max()


@contextmanager
def unreported() -> Iterator[None]:
    """Turn off progress reports, while another problem is solved on the way."""
    driver = current_driver.get()
    with driven(driver and replace(driver, criteria=None)):
        yield


def unless_stopped(criteria: Criteria, least_steps: int = 0) -> Criteria:
    """Cap the steps after a request to stop, so members only get their first certificate."""
    driver = current_driver.get()
    is_stopped = driver is not None and driver.watch.is_stopped
    return _at_most(criteria, Constant(least_steps)) if is_stopped else criteria


@stage
def _at_most(criteria: Criteria, steps: Constant) -> Criteria:
    return Criteria(criteria.eps, xp.minimum(criteria.max_steps, int(steps)))
