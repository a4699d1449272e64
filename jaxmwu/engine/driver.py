"""A direct call is driven from the host, in stages.

Between two stages the host can show progress, notice Ctrl-C and shrink the batch, and a stage that
no member needs is never compiled. Inside a program there is no driver, and stages are plain calls.
"""

from __future__ import annotations

import functools
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import jax
import numpy as np

from jaxmwu.engine.certificate import UNDECIDED
from jaxmwu.engine.progress import Limits, Progress
from jaxmwu.engine.watching import Watch
from jaxmwu.linalg.arrays import is_numpy, on_jax, xp

Result = TypeVar("Result")

# A method runs for about this long at a time. Where it pauses does not change its answer.
_SLICE_SECONDS, _FIRST_BLOCKS, _MOST_BLOCKS = 0.4, 8, 1 << 20
_REMEMBERED_KINDS = 1024
_blocks_in_a_slice: dict[Hashable, int] = {}


_program = functools.cache(jax.jit)


@dataclass
class Driver:
    """Of one chunk."""

    compiles: bool
    watch: Watch
    chunk: Hashable
    limits: Limits | None = None  # the user's; None while progress says nothing about them

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        if self.watch.abandoned:
            raise KeyboardInterrupt
        with driven(None):
            if not self.compiles:
                return function(*arguments)
            on_host = is_numpy()
            with on_jax():
                result = _program(function)(*arguments)
        return jax.tree.map(np.asarray, result) if on_host else result

    def in_a_slice(self, kind: Hashable, run: Callable[[Any], tuple[Result, Any]]) -> Result:
        """`run` takes a number of blocks, and also gives how many of them it left."""
        if not self.compiles:  # Python notices Ctrl-C anyway, and counted work must not vary
            return run(np.int32(_MOST_BLOCKS if self.watch.show is None else _FIRST_BLOCKS))[0]
        blocks, started = _blocks_in_a_slice.get(kind, _FIRST_BLOCKS), time.perf_counter()
        result, left = run(np.int32(blocks))
        fitting = (blocks - int(left)) * _SLICE_SECONDS / (time.perf_counter() - started)
        if len(_blocks_in_a_slice) > _REMEMBERED_KINDS:
            _blocks_in_a_slice.clear()
        _blocks_in_a_slice[kind] = int(np.clip(fitting, 1, _MOST_BLOCKS))
        return result

    def report(self, progress: Progress) -> None:
        if self.watch.show is not None and self.limits is not None:
            done = (progress.checked & ~progress.unfinished(self.limits)).sum()
            begun = progress.checked & (progress.best.verdict == UNDECIDED)
            self.watch.note(
                self.chunk, int(done), float(xp.where(begun, progress.best.error, 0).max())
            )


class _Current(threading.local):
    driver: Driver | None = None


_current = _Current()


@contextmanager
def driven(driver: Driver | None) -> Iterator[None]:
    before, _current.driver = _current.driver, driver
    try:
        yield
    finally:
        _current.driver = before


def current_driver() -> Driver | None:
    return _current.driver


def stage(function: Callable[..., Result]) -> Callable[..., Result]:
    """A function of pytrees that a compiled direct call runs as one program."""

    @functools.wraps(function)
    def call(*arguments: Any) -> Result:
        driver = _current.driver
        return function(*arguments) if driver is None else driver.call(function, *arguments)

    return call


def report(progress: Progress) -> None:
    if _current.driver is not None:
        _current.driver.report(progress)


def unreported() -> Any:
    """For solving another problem on the way."""
    return driven(_current.driver and replace(_current.driver, limits=None))


def unless_hurried(limits: Limits, least_steps: int = 0) -> Limits:
    """After a user's request to stop, members only get their first certificate."""
    if _current.driver is None or not _current.driver.watch.hurried:
        return limits
    return Limits(limits.eps, xp.minimum(limits.max_steps, least_steps))
