"""Following a direct call from outside: how far it has come, and ending it early."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field


@dataclass(eq=False)
class Watch:
    """`show` is given the number of members that are done, and the worst gap of those begun."""

    show: Callable[[int, float], None] | None = None
    hurried: bool = False  # take no more steps, and return what is known
    abandoned: bool = False  # nobody waits for the answer
    _chunks: dict[Hashable, tuple[int, float]] = field(default_factory=dict)

    def note(self, chunk: Hashable, done: int, worst: float) -> None:
        if self.show is not None:
            self._chunks[chunk] = done, worst
            counts, gaps = zip(*list(self._chunks.values()), strict=True)
            self.show(sum(counts), max(gaps))


_watch: ContextVar[Watch | None] = ContextVar("watch", default=None)


@contextmanager
def watched(watch: Watch) -> Iterator[Watch]:
    """For all solves in the block."""
    token = _watch.set(watch)
    try:
        yield watch
    finally:
        _watch.reset(token)


def current_watch() -> Watch:
    return _watch.get() or Watch()
