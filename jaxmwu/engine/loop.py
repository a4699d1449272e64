"""The loop that every method runs in: blocks of steps, with a certificate between blocks."""

from __future__ import annotations

import time
from collections.abc import Callable, Hashable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmwu.engine.certificate import Certificate
from jaxmwu.engine.driver import (
    Constant,
    Driver,
    current_driver,
    report,
    stage,
    to_host,
    unless_hurried,
)
from jaxmwu.engine.form import Task
from jaxmwu.engine.progress import Limits, Progress
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import Subset, select_lanes, widen
from jaxmwu.linalg.ops import choose, positions, repeat, while_loop
from jaxmwu.linalg.shapes import Count, Flag, LaneMask, PerLane

# A batch shrinks to this share of its lanes, while that leaves this many.
_SHRINKING, _LEAST_LANES = 4, 8
# A method runs for about this long at a time.
_SLICE_SECONDS, _FIRST_BLOCKS, _MOST_BLOCKS = 0.4, 8, 1 << 20


@jax.tree_util.register_static
class Method:
    """Hashable settings, and pure functions on the method's own state, whose lanes are last."""

    block: int = 20
    default_max_steps: int = 100_000
    least_steps: int = 0  # before which the method has no feasible point

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_static(cls)

    def suits(self, task: Any, progress_is_recorded: bool, lanes: int) -> bool:
        """Whether to run at all, judged by shapes alone."""
        return True

    def declines(self, task: Any) -> LaneMask:
        """The members whose data call for another method, if there is one."""
        return xp.zeros(1, bool)

    def init(self, task: Any, eps: PerLane) -> Any:
        raise NotImplementedError

    def step(self, task: Any, state: Any) -> Any:
        raise NotImplementedError

    def propose(self, task: Any, state: Any) -> Any:
        """What `task.certify` takes."""
        raise NotImplementedError

    def review(self, task: Any, state: Any, best: Certificate) -> Any:
        """Work between blocks, such as restarts."""
        return state

    def finished(self, state: Any, reached_eps: LaneMask) -> LaneMask:
        """The stopping rule. Reproductions replace it with a paper's own."""
        return reached_eps

    def run(self, task: Any, limits: Limits, progress: Progress) -> Progress:
        """Step until every member is finished."""
        lanes, driver = _start(self, task, limits, progress), current_driver.get()
        if driver is None:
            return _advance(self, task, limits, lanes, 0, None)[0].progress
        return _drive(driver, self, task, limits, lanes, report)


class _Lanes(NamedTuple):
    state: Any
    running: LaneMask
    progress: Progress


@stage
def _start(method: Method, task: Task, limits: Limits, progress: Progress) -> _Lanes:
    state = widen(method.init(task, limits.eps), len(limits.eps))
    return _Lanes(state, progress.unfinished(limits), progress)


def _drive(
    driver: Driver,
    method: Method,
    task: Task,
    limits: Limits,
    lanes: _Lanes,
    report: Callable[[Progress], None],
) -> Progress:
    """Run in slices, whose ends change no answer. The last few members go on in fewer lanes."""
    width = lanes.running.shape[-1]
    few = width // _SHRINKING if width >= _SHRINKING * _LEAST_LANES else 0
    pace = _pace_of(method, *(leaf.shape for leaf in jax.tree.leaves((task, lanes.state))))
    while True:
        allowed, blocks, started = (
            unless_hurried(limits, method.least_steps),
            pace[0],
            time.monotonic(),
        )
        counts = map(driver.for_each_chunk, (few, blocks))
        lanes, left = _advance(method, task, allowed, lanes, *counts)
        running, spare_blocks = map(to_host, left)
        fitting = (
            (blocks - spare_blocks.min()) * _SLICE_SECONDS / (time.monotonic() - started + 1e-6)
        )
        pace[0] = int(np.clip(fitting, 1, _MOST_BLOCKS))
        report(lanes.progress)
        if running.max() == 0:
            return lanes.progress
        if running.max() <= few:
            break
    subset, task, limits, narrow = _narrowed(task, limits, lanes, Constant(few))
    merged = partial(_merged, lanes.progress, subset)

    def report_all(progress: Progress) -> None:
        if driver.watch.show is not None:
            report(merged(progress))

    return merged(_drive(driver, method, task, limits, narrow, report_all))


@lru_cache(maxsize=1024)
def _pace_of(*kind: Hashable) -> list[int]:
    """Holds how many blocks fill a slice."""
    return [_FIRST_BLOCKS]


@stage
def _narrowed(
    task: Task, limits: Limits, lanes: _Lanes, few: Constant
) -> tuple[Subset, Task, Limits, _Lanes]:
    members, width = positions(lanes.running, int(few))[0], len(lanes.running)
    task, limits, narrow = select_lanes((task, limits, lanes), members)
    return Subset.of(members, width), task, limits, narrow._replace(running=members < width)


@stage
def _merged(progress: Progress, subset: Subset, narrow: Progress) -> Progress:
    return choose(subset.place >= 0, select_lanes(narrow, xp.maximum(subset.place, 0)), progress)


@stage
def _advance(
    method: Method, task: Task, limits: Limits, lanes: _Lanes, stop_at: Any, blocks: Any
) -> tuple[_Lanes, tuple[Count, Count]]:
    """Run until only `stop_at` lanes are running, for at most this many `blocks` unless that is
    None. Also gives how many of each are left. A finished lane's answer is frozen.
    """

    def block(carry: tuple[_Lanes, Any]) -> tuple[_Lanes, Any]:
        (state, running, progress), blocks = carry
        left = limits.max_steps - progress.steps
        stepping = running & (left > 0)
        count = xp.where(stepping, xp.minimum(left, method.block), method.block + 1).min()
        count = count % (method.block + 1)
        state = repeat(count, method.block, partial(method.step, task), state)
        found = task.certify(method.propose(task, state))
        steps = xp.where(stepping, count, 0)
        progress = progress.updated(found, task.maximize, steps, running, method.block)
        state = method.review(task, state, progress.best)
        running = (
            running & progress.open(limits) & ~method.finished(state, progress.reached(limits))
        )
        return _Lanes(state, running, progress), None if blocks is None else blocks - 1

    def busy(carry: tuple[_Lanes, Any]) -> Flag:
        return (carry[0].running.sum() > stop_at) & (carry[1] is None or carry[1] > 0)

    lanes, blocks = while_loop(busy, block, (lanes, blocks))
    return lanes, (lanes.running.sum(), blocks)
