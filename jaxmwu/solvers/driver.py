"""The loop that every method runs in: blocks of steps, with a certificate between blocks."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.linalg.lanes import choose, fenced, lanes_first, lanes_last, select_lanes, take
from jaxmwu.problems.solution import History, Status
from jaxmwu.solvers.certificate import UNDECIDED, Certificate, merge

HISTORY_RECORDS = 256
# Blocks are recorded one by one at first, and thinned in proportion to this many later.
_HISTORY_SCALE = 32


class Task(Protocol):
    """A batch of problems of one family, lanes last, with the family's repair."""

    @property
    def maximize(self) -> bool: ...

    def certify(self, proposal: Any) -> Certificate:
        """Repair what a method proposes into a feasible point and a true bound."""


class Method:
    """Hashable settings, and pure functions on the method's own state."""

    block: int = 20
    default_max_steps: int = 100_000
    least_steps: int = 0  # before which the method has no feasible point

    def init(self, task: Any, eps: Array) -> Any:
        raise NotImplementedError

    def step(self, task: Any, state: Any) -> Any:
        raise NotImplementedError

    def propose(self, task: Any, state: Any) -> Any:
        """What `task.certify` takes."""
        raise NotImplementedError

    def review(self, task: Any, state: Any, best: Certificate) -> Any:
        """Work between blocks, such as restarts."""
        return state

    def finished(self, state: Any, reached_eps: Array) -> Array:
        """The stopping rule. Reproductions replace it with a paper's own."""
        return reached_eps


class Limits(NamedTuple):
    """For each member."""

    eps: Array
    max_steps: Array


class Progress(NamedTuple):
    best: Certificate
    steps: Array
    checked: Array  # whether `best` holds anything yet
    history: History | None

    def reached(self, limits: Limits) -> Array:
        return self.checked & (self.best.error <= limits.eps)

    def open(self, limits: Limits) -> Array:
        """Whether more steps are allowed and could change the status."""
        undecided = (self.best.verdict == UNDECIDED) & (self.steps < limits.max_steps)
        return ~self.checked | undecided

    def unfinished(self, limits: Limits) -> Array:
        return self.open(limits) & ~self.reached(limits)

    def status(self, limits: Limits) -> Array:
        solved = (self.best.verdict == UNDECIDED) & self.reached(limits)
        return jnp.where(solved, jnp.int32(Status.SOLVED), self.best.verdict)

    def updated(self, found: Certificate, maximize: bool, steps: Array | int) -> Progress:
        if self.history is not None:
            # Computed once: XLA may round each use differently, and a record could go backwards.
            figures = jnp.stack([found.objective, found.bound])
            objective, bound = fenced(lambda: figures)
            found = found._replace(objective=objective, bound=bound)
        best = merge(self.best, found, maximize, force=~self.checked)
        return Progress(best, self.steps + steps, jnp.ones_like(self.checked), self.history)


def blank_progress(method: Method, task: Task, limits: Limits, history: bool = False) -> Progress:
    def first_certificate() -> Certificate:
        return task.certify(method.propose(task, method.init(task, limits.eps)))

    lanes = len(limits.eps)
    best = _zeros(jax.eval_shape(first_certificate), lanes)
    values = jnp.zeros((HISTORY_RECORDS, lanes), best.objective.dtype)
    records = History(values.astype(jnp.int32), values, values) if history else None
    return Progress(best, jnp.zeros(lanes, jnp.int32), jnp.zeros(lanes, bool), records)


def run(method: Method, task: Task, limits: Limits, progress: Progress, width: int) -> Progress:
    """Step until every member is finished, at most `width` members at a time."""
    if len(limits.eps) > width:
        return _run_with_refills(method, task, limits, progress, width)
    state = _start(method, task, limits)
    return _run_lanes(method, task, limits, state, progress, True, 0)[1]


def _zeros(shapes: Any, lanes: int) -> Any:
    return jax.tree.map(lambda leaf: jnp.zeros((*leaf.shape[:-1], lanes), leaf.dtype), shapes)


def _start(method: Method, task: Task, limits: Limits) -> Any:
    def widen(leaf: Array) -> Array:
        return jnp.broadcast_to(leaf, (*leaf.shape[:-1], len(limits.eps)))

    return jax.tree.map(widen, method.init(task, limits.eps))


def _running(method: Method, limits: Limits, state: Any, progress: Progress) -> Array:
    return progress.open(limits) & ~method.finished(state, progress.reached(limits))


def _run_lanes(
    method: Method,
    task: Task,
    limits: Limits,
    state: Any,
    progress: Progress,
    occupied: Array | bool,
    stop_at: Array | int,
) -> tuple[Any, Progress]:
    """Run blocks until only `stop_at` lanes are running. A finished lane's answer is frozen."""

    def running(carry: tuple[Any, Progress]) -> Array:
        return occupied & _running(method, limits, *carry)

    def block(carry: tuple[Any, Progress]) -> tuple[Any, Progress]:
        state, progress = carry
        active = running(carry)
        left = limits.max_steps - progress.steps
        stepping = active & (left > 0)
        count = (
            jnp.where(stepping, left, method.block).min().clip(max=method.block * stepping.any())
        )
        state = lax.fori_loop(0, count, lambda _, state: method.step(task, state), state)
        found = task.certify(method.propose(task, state))
        new = progress.updated(found, task.maximize, jnp.where(stepping, count, 0))
        progress = choose(active, recorded(new, method.block), progress)
        return method.review(task, state, progress.best), progress

    return lax.while_loop(lambda carry: running(carry).sum() > stop_at, block, (state, progress))


def recorded(progress: Progress, block: int) -> Progress:
    if progress.history is None:
        return progress
    blocks = jnp.maximum(progress.steps / block - 1, 0)
    record = jnp.minimum(jnp.round(_HISTORY_SCALE * jnp.log1p(blocks / _HISTORY_SCALE)), 255)
    from_here_on = jnp.arange(HISTORY_RECORDS)[:, None] >= record
    now = History(progress.steps, progress.best.objective, progress.best.bound)
    return progress._replace(history=choose(from_here_on, now, progress.history))


class _Queue(NamedTuple):
    member: Array  # in each lane; at least the batch size where the lane is empty
    free: Array
    taken: Array
    state: Any
    progress: Progress
    logged: Array
    log: tuple[Array, Progress]  # members and their results, first axis in order of finishing


def _run_with_refills(
    method: Method, task: Task, limits: Limits, waiting: Progress, width: int
) -> Progress:
    """Give finished lanes to waiting members, so that a slow member holds up only its own lane."""
    batch = len(limits.eps)

    def refill_and_run(queue: _Queue) -> _Queue:
        member = jnp.where(queue.free, queue.taken + jnp.cumsum(queue.free) - 1, queue.member)
        taken, occupied = queue.taken + queue.free.sum(dtype=jnp.int32), member < batch
        member = member.astype(jnp.int32)
        lane_task, lane_limits, fresh = select_lanes((task, limits, waiting), member)
        state = choose(queue.free, _start(method, lane_task, lane_limits), queue.state)
        progress = choose(queue.free, fresh, queue.progress)
        stop_at = jnp.where(taken < batch, width - max(1, width // 4), 0)
        state, progress = _run_lanes(
            method, lane_task, lane_limits, state, progress, occupied, stop_at
        )
        done = occupied & ~_running(method, lane_limits, state, progress)
        done_first = jnp.argsort(~done)

        def append(log: Array, lanes: Array) -> Array:
            # Unfinished lanes land past the end of the log, where later results replace them.
            rows = take(lanes_first(lanes), done_first)
            return lax.dynamic_update_slice_in_dim(log, rows, queue.logged, 0)

        log = jax.tree.map(append, queue.log, (member, progress))
        logged = queue.logged + done.sum(dtype=jnp.int32)
        return _Queue(member, done, taken, state, progress, logged, log)

    def first_state(lanes: Array) -> Any:
        return _start(method, *select_lanes((task, limits), lanes))

    member = jnp.zeros(width, jnp.int32)
    state = _zeros(jax.eval_shape(first_state, member), width)
    log = jax.tree.map(lanes_first, _zeros((member, waiting), batch + width))
    none = jnp.int32(0)
    queue = _Queue(member, jnp.ones(width, bool), none, state, _zeros(waiting, width), none, log)
    members, results = lax.while_loop(lambda q: q.logged < batch, refill_and_run, queue).log
    in_order = jnp.argsort(members[:batch])
    return jax.tree.map(lambda rows: lanes_last(take(rows, in_order)), results)


def lane_width(batch: int, on_cpu: int) -> int:
    """Members to step at once: what suits the cache on a CPU, and all on an accelerator."""
    fits = jax.default_backend() != "cpu" or batch <= on_cpu + on_cpu // 2
    return batch if fits else on_cpu
