"""The loop that every method runs in: blocks of steps, with a certificate between blocks."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxmwu.engine.certificate import Certificate
from jaxmwu.engine.driver import Driver, current_driver, stage, unless_hurried
from jaxmwu.engine.form import Task
from jaxmwu.engine.progress import Limits, Progress
from jaxmwu.linalg.arrays import on_accelerator, xp
from jaxmwu.linalg.control import repeat, shapes_of, traced_once, while_loop
from jaxmwu.linalg.lanes import Subset, choose, lanes_first, lanes_last, select_lanes, widen
from jaxmwu.linalg.primitives import positions, take, with_rows
from jaxmwu.linalg.shapes import Count, Indices, LaneCount, LaneMask, PerLane

# An accelerator's batch shrinks to this share of its lanes, while that leaves this many.
_SHRINKING, _LEAST_LANES = 4, 64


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

    def run(self, task: Any, limits: Limits, progress: Progress, width: int) -> Progress:
        """Step until every member is finished; on a CPU, about `width` members at a time."""
        refills = len(limits.eps) > width + width // 2 and not on_accelerator()
        if refills:
            lanes = _queued(self, task, limits, progress, np.zeros(width, np.int32))
        else:
            lanes = _together(self, task, limits, progress)
        driver = current_driver()
        if driver is None:
            return _progress_of(_advance(self, task, limits, lanes, 0, None)[0])
        return _drive(driver, self, task, limits, lanes, driver.report)


class _Queue(NamedTuple):
    waiting: Indices  # the members in their turn, then the batch size
    length: Count
    taken: Count
    member: LaneCount  # in each lane; the batch size where the lane is empty


class _Lanes(NamedTuple):
    state: Any
    running: LaneMask
    progress: Progress  # of all members; with a queue, which writes one at a time, members first
    queue: _Queue | None = None  # if they take turns in the lanes


@traced_once
def _start(method: Method, task: Task, eps: PerLane) -> Any:
    return widen(method.init(task, eps), len(eps))


@stage
def _together(method: Method, task: Task, limits: Limits, progress: Progress) -> _Lanes:
    return _Lanes(_start(method, task, limits.eps), progress.unfinished(limits), progress)


@stage
def _queued(
    method: Method, task: Task, limits: Limits, progress: Progress, member: LaneCount
) -> _Lanes:
    like = shapes_of(lambda lanes: _start(method, *select_lanes((task, limits.eps), lanes)), member)
    state = jax.tree.map(lambda like: xp.zeros(like.shape, like.dtype), like)
    waiting, counts = positions(progress.unfinished(limits), len(limits.eps) + len(member))
    results = jax.tree.map(lambda leaf: xp.array(lanes_first(leaf)), progress)
    return _Lanes(state, member > 0, results, _Queue(waiting, counts[-1], xp.int32(0), member))


def _progress_of(lanes: _Lanes) -> Progress:
    return lanes.progress if lanes.queue is None else _in_lanes(lanes.progress)


@stage
def _in_lanes(results: Progress) -> Progress:
    return jax.tree.map(lanes_last, results)


def _drive(
    driver: Driver,
    method: Method,
    task: Task,
    limits: Limits,
    lanes: _Lanes,
    report: Callable[[Progress], None],
) -> Progress:
    """Run in slices. On an accelerator, the last few members go on in a smaller batch."""
    width = len(lanes.running)
    few = width // _SHRINKING if on_accelerator() and width >= _SHRINKING * _LEAST_LANES else 0
    kind = method, *(leaf.shape for leaf in jax.tree.leaves((task, lanes.state)))
    while True:
        own_limits = unless_hurried(limits, method.least_steps)
        run = partial(_advance, method, task, own_limits, lanes, np.int32(few))
        lanes = driver.in_a_slice(kind, run)
        if driver.watch.show is not None:
            report(_progress_of(lanes))
        if lanes.queue is not None and lanes.queue.taken < lanes.queue.length:
            continue
        left = np.count_nonzero(np.asarray(lanes.running))
        if left == 0:
            return _progress_of(lanes)
        if left <= few:
            break
    subset, few_tasks, few_limits, few_lanes = _narrowed(
        task, limits, lanes, np.zeros(few, np.int32)
    )
    merged = partial(_merged, lanes.progress, subset)

    def report_all(own: Progress) -> None:
        report(merged(own))

    return merged(_drive(driver, method, few_tasks, few_limits, few_lanes, report_all))


@stage
def _narrowed(task: Task, limits: Limits, lanes: _Lanes, places: Indices) -> Any:
    members, width = positions(lanes.running, len(places))[0], len(lanes.running)
    task, limits, narrow = select_lanes((task, limits, lanes), members)
    return Subset.of(members, width), task, limits, narrow._replace(running=members < width)


@stage
def _merged(progress: Progress, subset: Subset, own: Progress) -> Progress:
    return choose(subset.place >= 0, select_lanes(own, xp.maximum(subset.place, 0)), progress)


@stage
def _advance(
    method: Method, task: Task, limits: Limits, lanes: _Lanes, stop_at: Any, blocks: Any
) -> tuple[_Lanes, Any]:
    """Run at most this many `blocks`, or any number for None. Also gives how many are left."""
    if lanes.queue is None:
        return _run_lanes(method, task, limits, lanes, stop_at, blocks)
    return _run_with_refills(method, task, limits, lanes, blocks)


def _run_lanes(
    method: Method, task: Task, limits: Limits, lanes: _Lanes, stop_at: Any, blocks: Any
) -> tuple[_Lanes, Any]:
    """Run blocks until only `stop_at` lanes are running. A finished lane's answer is frozen."""

    def block(carry: tuple[_Lanes, Any]) -> tuple[_Lanes, Any]:
        (state, running, progress, _), blocks = carry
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

    def busy(carry: tuple[_Lanes, Any]) -> Array:
        return (carry[0].running.sum() > stop_at) & (carry[1] is None or carry[1] > 0)

    return while_loop(busy, block, (lanes, blocks))


def _run_with_refills(
    method: Method, task: Task, limits: Limits, lanes: _Lanes, blocks: Any
) -> tuple[_Lanes, Any]:
    """Give finished lanes to waiting members, so that a slow member holds up only its own lane."""
    batch, width = len(limits.eps), len(lanes.running)

    def refill_and_run(carry: tuple[Any, Any]) -> tuple[_Lanes, Any]:
        (state, running, results, (waiting, count, taken, member)), blocks = carry
        turn = taken + xp.cumsum(~running, dtype=xp.int32)
        member = xp.where(running, member, take(waiting, xp.maximum(turn - 1, 0)))
        own_task, own_limits = select_lanes((task, limits), member)
        own = jax.tree.map(lambda rows: lanes_last(take(rows, member % batch)), results)
        state = choose(running, state, _start(method, own_task, own_limits.eps))
        taken = xp.minimum(turn[-1], count)
        stop_at = xp.where(taken < count, width - max(1, width // 4), 0)
        ran, blocks = _run_lanes(
            method, own_task, own_limits, _Lanes(state, member < batch, own), stop_at, blocks
        )
        results = jax.tree.map(
            lambda rows, lanes: with_rows(rows, member, lanes_first(lanes)), results, ran.progress
        )
        return _Lanes(
            ran.state, ran.running, results, _Queue(waiting, count, taken, member)
        ), blocks

    def busy(carry: tuple[Any, Any]) -> Array:
        (_, running, _, queue), blocks = carry
        return (running.any() | (queue.taken < queue.length)) & (blocks is None or blocks > 0)

    return while_loop(busy, refill_and_run, (lanes, blocks))
