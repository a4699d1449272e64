"""The loop that every method runs in: blocks of steps, with a certificate between blocks."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax import Array

from jaxmwu.engine.certificate import Certificate
from jaxmwu.engine.form import Task
from jaxmwu.engine.progress import Limits, Progress
from jaxmwu.linalg.arrays import on_accelerator, xp
from jaxmwu.linalg.control import cond, fori_loop, shapes_of, traced_once, while_loop
from jaxmwu.linalg.lanes import choose, lanes_first, lanes_last, select_lanes, widen
from jaxmwu.linalg.primitives import positions, take, with_rows
from jaxmwu.linalg.shapes import Count, LaneCount, LaneMask, PerLane

# Runs a method, wherever the executor wants it run.
Turn = Callable[["Method", Any, Limits, Progress], Progress]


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

    def schedule(self, turn: Turn, task: Any, limits: Limits, progress: Progress) -> Progress:
        """A method that only directs others gives the turns to those."""
        return turn(self, task, limits, progress)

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
        if len(limits.eps) > width + width // 2 and not on_accelerator():
            return _run_with_refills(self, task, limits, progress, width)
        state, wanted = _start(self, task, limits.eps), progress.unfinished(limits)
        return _run_lanes(self, task, limits, state, progress, wanted, 0)[1]


def turn_if_needed(
    turn: Turn, method: Method, task: Task, limits: Limits, progress: Progress
) -> Progress:
    needed = progress.unfinished(limits).any()
    return cond(needed, lambda: method.schedule(turn, task, limits, progress), lambda: progress)


@traced_once
def _start(method: Method, task: Task, eps: PerLane) -> Any:
    return widen(method.init(task, eps), len(eps))


def _run_lanes(
    method: Method,
    task: Task,
    limits: Limits,
    state: Any,
    progress: Progress,
    running: LaneMask,
    stop_at: Count | int,
) -> tuple[Any, Progress, LaneMask]:
    """Run blocks until only `stop_at` lanes are running. A finished lane's answer is frozen."""

    def block(carry: tuple[Any, Progress, Array]) -> tuple[Any, Progress, Array]:
        state, progress, running = carry
        left = limits.max_steps - progress.steps
        stepping = running & (left > 0)
        count = xp.where(stepping, xp.minimum(left, method.block), method.block + 1).min()
        count = count % (method.block + 1)
        state = fori_loop(0, count, lambda _, state: method.step(task, state), state)
        found = task.certify(method.propose(task, state))
        steps = xp.where(stepping, count, 0)
        progress = progress.updated(found, task.maximize, steps, running, method.block)
        state = method.review(task, state, progress.best)
        running = running & progress.open(limits)
        return state, progress, running & ~method.finished(state, progress.reached(limits))

    return while_loop(lambda carry: carry[2].sum() > stop_at, block, (state, progress, running))


class _Queue(NamedTuple):
    member: LaneCount  # in each lane; the batch size where the lane is empty
    running: LaneMask
    taken: Count
    state: Any
    results: Progress  # of all members, on the first axis


def _run_with_refills(
    method: Method, task: Task, limits: Limits, progress: Progress, width: int
) -> Progress:
    """Give finished lanes to waiting members, so that a slow member holds up only its own lane."""
    batch = len(limits.eps)
    waiting, counts = positions(progress.unfinished(limits), batch + width)

    def refill_and_run(queue: _Queue) -> _Queue:
        turn = queue.taken + xp.cumsum(~queue.running, dtype=xp.int32)
        member = xp.where(queue.running, queue.member, take(waiting, xp.maximum(turn - 1, 0)))
        own_task, own_limits = select_lanes((task, limits), member)
        own = jax.tree.map(lambda rows: lanes_last(take(rows, member % batch)), queue.results)
        state = choose(queue.running, queue.state, _start(method, own_task, own_limits.eps))
        taken = xp.minimum(turn[-1], counts[-1])
        stop_at = xp.where(taken < counts[-1], width - max(1, width // 4), 0)
        state, own, running = _run_lanes(
            method, own_task, own_limits, state, own, member < batch, stop_at
        )
        results = jax.tree.map(
            lambda rows, lanes: with_rows(rows, member, lanes_first(lanes)), queue.results, own
        )
        return _Queue(member, running, taken, state, results)

    def first_state(lanes: Array) -> Any:
        return _start(method, *select_lanes((task, limits.eps), lanes))

    member = xp.zeros(width, xp.int32)
    state = jax.tree.map(
        lambda like: xp.zeros(like.shape, like.dtype), shapes_of(first_state, member)
    )
    results = jax.tree.map(lambda leaf: xp.array(lanes_first(leaf)), progress)
    queue = _Queue(member, member > 0, member[0], state, results)
    queue = while_loop(lambda queue: queue.taken < counts[-1], refill_and_run, queue)
    return jax.tree.map(lanes_last, queue.results)
