"""Follows a direct call from outside: reports its progress, and ends it early."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from jaxmwu.linalg.host import cores


@dataclass(eq=False)
class Watch:
    """Observes solves. `show` gets the count of finished members, and the worst gap so far."""

    show: Callable[[int, float], None] | None = None
    stop_requested: bool = False  # take no more steps, and return what is known
    abandoned: bool = False  # nobody waits for the answer
    is_interrupted: Callable[[], bool] = lambda: False  # by Ctrl-C, off the main thread
    deadline: float = math.inf  # by `time.monotonic`
    most_threads: int | None = None
    _chunks: dict[Hashable, tuple[int, float]] = field(default_factory=dict)

    @property
    def is_stopped(self) -> bool:
        """Whether to take no more steps, for any reason."""
        is_late = time.monotonic() >= self.deadline
        return self.stop_requested or self.abandoned or is_late or self.is_interrupted()

    def raise_if_interrupted(self) -> None:
        if self.is_interrupted():
            raise KeyboardInterrupt

    def threads(self) -> int:
        return self.most_threads or cores()

    def note(self, chunk: Hashable, done: int, worst: float) -> None:
        if self.show is not None:
            self._chunks[chunk] = done, worst
            counts, gaps = zip(*list(self._chunks.values()), strict=True)
            self.show(sum(counts), max(gaps))


_watch: ContextVar[Watch | None] = ContextVar("watch", default=None)


@contextmanager
def watched(watch: Watch) -> Iterator[Watch]:
    """Apply a watch to all solves in the block."""
    token = _watch.set(watch)
    try:
        yield watch
    finally:
        _watch.reset(token)


def current_watch() -> Watch:
    return _watch.get() or Watch()


@contextmanager
def limited(owner: str, time_limit: Any, threads: Any = None) -> Iterator[None]:
    """Limit the seconds and the threads of all solves in the block together."""
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) >= 0):
        raise ValueError(f"{owner}: time_limit is {time_limit!r}, but must be a number of seconds.")
    if threads is not None and not (isinstance(threads, Integral) and int(threads) > 0):
        raise ValueError(f"{owner}: threads is {threads!r}, but must be a positive integer.")
    watch = current_watch()
    before = watch.deadline, watch.most_threads
    if time_limit is not None:
        watch.deadline = min(watch.deadline, time.monotonic() + float(time_limit))
    watch.most_threads = int(threads) if threads else watch.most_threads
    try:
        with watched(watch):
            yield
    finally:
        watch.deadline, watch.most_threads = before
