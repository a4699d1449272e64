"""Runs a method in blocks of steps, with a certificate between blocks."""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax

from jaxmwu.engine.certificate import Certificate
from jaxmwu.engine.driver import (
    Constant,
    current_driver,
    report,
    stage,
    to_host,
    unless_stopped,
)
from jaxmwu.engine.form import Task
from jaxmwu.engine.progress import Criteria, Progress
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import Subset, select_lanes, widen
from jaxmwu.linalg.ops import choose, fori_loop, while_loop
from jaxmwu.linalg.shapes import Count, Flag, LaneMask, PerLane

AnyTask = TypeVar("AnyTask", bound=Task)
State = TypeVar("State")
# A batch shrinks to this share of its lanes, while that leaves this many.
_SHRINKING, _MIN_LANES = 4, 16
# A direct call returns to the host after this many blocks.
_SLICE = 16


class Method(Generic[AnyTask, State]):
    """An iterative method: hashable settings, and pure functions on a state with lanes last."""

    block: int = 20
    default_max_steps: int = 100_000
    least_steps: int = 0  # before which the method has no feasible point

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        jax.tree_util.register_static(cls)

    def suits(self, task: AnyTask, progress_is_recorded: bool) -> bool:
        """Whether to run at all, judged by shapes alone."""
        return True

    def declines(self, task: AnyTask) -> LaneMask:
        """Mark the members whose data call for another method, if there is one."""
        return xp.zeros(1, bool)

    def init(self, task: AnyTask, eps: PerLane) -> State:
        raise NotImplementedError

    def step(self, task: AnyTask, state: State) -> State:
        raise NotImplementedError

    def propose(self, task: AnyTask, state: State) -> object:
        """Give the current iterate, for `task.certify`."""
        raise NotImplementedError

    def review(self, task: AnyTask, state: State, best: Certificate) -> State:
        """Update the state between blocks, as for restarts."""
        return state

    def finished(self, state: State, reached_eps: LaneMask) -> LaneMask:
        """Whether to stop. Reproductions replace this rule with their paper's."""
        return reached_eps

    def run(self, task: AnyTask, criteria: Criteria, progress: Progress) -> Progress:
        """Step until every member is finished."""
        lanes = _start(self, task, criteria, progress)
        if current_driver.get() is None:
            return _advance(self, task, criteria, lanes, Constant(0), None)[0].progress
        return _drive(self, task, criteria, lanes, lambda progress: progress)


class _Lanes(NamedTuple):  # what the loop carries from block to block
    state: object
    running: LaneMask
    progress: Progress


@stage
def _start(method: Method, task: Task, criteria: Criteria, progress: Progress) -> _Lanes:
    state = widen(method.init(task, criteria.eps), len(criteria.eps))
    return _Lanes(state, progress.unfinished(criteria), progress)


def _drive(
    method: Method,
    task: Task,
    criteria: Criteria,
    lanes: _Lanes,
    whole: Callable[[Progress], Progress],
) -> Progress:
    """Run in slices, whose ends change no answer. The last few members go on in fewer lanes.

    `whole` puts the progress of these lanes among that of all.
    """
    running = width = lanes.running.shape[-1]
    few = Constant(width // _SHRINKING if width >= _SHRINKING * _MIN_LANES else 0)
    while running > few:
        allowed = unless_stopped(criteria, method.least_steps)
        lanes, still_running = _advance(method, task, allowed, lanes, few, Constant(_SLICE))
        running, progress = to_host(still_running).max(), whole(lanes.progress)
        report(progress)
    if running == 0:
        return progress
    subset, task, criteria, left = _narrowed(task, criteria, lanes, few)
    before = lanes.progress
    return _drive(method, task, criteria, left, lambda now: whole(_merged(before, subset, now)))


@stage
def _narrowed(
    task: Task, criteria: Criteria, lanes: _Lanes, few: Constant
) -> tuple[Subset, Task, Criteria, _Lanes]:
    subset = Subset.of(lanes.running, int(few))
    is_used = subset.members < len(subset.place)
    task, criteria, narrow = select_lanes((task, criteria, lanes), subset.members)
    return subset, task, criteria, narrow._replace(running=narrow.running & is_used)


@stage
def _merged(progress: Progress, subset: Subset, narrow: Progress) -> Progress:
    return choose(subset.place >= 0, select_lanes(narrow, xp.maximum(subset.place, 0)), progress)


@stage
def _advance(
    method: Method,
    task: Task,
    criteria: Criteria,
    lanes: _Lanes,
    stop_at: Constant,
    blocks: Constant | None,
) -> tuple[_Lanes, Count]:
    """Run until only `stop_at` lanes are running, for at most this many `blocks` unless that is
    None. Also gives how many are. A finished lane's answer is frozen.
    """

    def block(carry: tuple[_Lanes, Count]) -> tuple[_Lanes, Count]:
        (state, running, progress), done = carry
        left = criteria.max_steps - progress.steps
        stepping = running & (left > 0)
        count = xp.where(stepping, xp.minimum(left, method.block), method.block + 1).min()
        count = count % (method.block + 1)
        state = fori_loop(0, count, lambda _, now: method.step(task, now), state, method.block)
        found = task.certify(method.propose(task, state))
        steps = xp.where(stepping, count, 0)
        progress = progress.updated(found, task.maximize, steps, running, method.block)
        state = method.review(task, state, progress.best)
        running = (
            running & progress.open(criteria) & ~method.finished(state, progress.reached(criteria))
        )
        return _Lanes(state, running, progress), done + 1

    def busy(carry: tuple[_Lanes, Count]) -> Flag:
        return (carry[0].running.sum() > int(stop_at)) & (blocks is None or carry[1] < int(blocks))

    lanes = while_loop(busy, block, (lanes, xp.int32(0)))[0]
    return lanes, lanes.running.sum()
