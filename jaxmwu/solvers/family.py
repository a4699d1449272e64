"""What each family of problems supplies, and the compiled solve that they all share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.linalg.lanes import choose, lanes_first, lanes_last
from jaxmwu.problems.solution import Solution, Status
from jaxmwu.solvers import driver
from jaxmwu.solvers.batching import count_members, fold_vmap, one_lane_each, sanitized
from jaxmwu.solvers.certificate import UNDECIDED, Certificate
from jaxmwu.solvers.driver import Limits, Method, Progress


class Start(NamedTuple):
    x: Array
    y: Array
    rows: Array | None = None  # that `y` refers to, where the problem has too many to list


class Members(NamedTuple):
    """Every leaf has a leading axis of members, of length 1 where all share it."""

    problem: Any
    limits: Limits
    start: Start | None


class Left(NamedTuple):
    """By a shortcut."""

    point: Any
    progress: Progress


class Family:
    """Stateless: one instance for each kind of problem."""

    def methods(self, problem: Any) -> Mapping[str, Any]:
        """By name, functions from a method's options to the method. "auto" is the first."""
        raise NotImplementedError

    def tables(self, problem: Any) -> Any:
        """Arrays that follow from the static structure. As arguments they compile faster."""
        return None

    def task(self, tables: Any, problem: Any, start: Start | None) -> Any:
        """From a flat, valid problem (members first) and a start (lanes last)."""
        raise NotImplementedError

    def lanes_on_cpu(self, method: Method, task: Any) -> int:
        return 64

    def member_bytes(self, problem: Any) -> int:
        """About how much memory solving one more member takes in float32."""
        raise NotImplementedError

    def members_per_thread(self, problem: Any) -> int | None:
        """The fewest members that are worth a CPU thread of their own; None for one thread."""
        return None

    def shares_structure(self, problem: Any) -> bool:
        return True

    def has_shortcut(self, plan: Plan, tables: Any, members: Members) -> bool:
        return False

    def shortcut(self, plan: Plan, tables: Any, members: Members, task: Any) -> Left:
        """A faster way that usually finishes every member. `run` takes up what it leaves."""
        raise NotImplementedError

    def run(self, plan: Plan, members: Members, task: Any, left: Left | None = None) -> Progress:
        limits = members.limits
        progress = driver.blank_progress(plan.method, task, limits, plan.history)
        width = driver.lane_width(len(limits.eps), self.lanes_on_cpu(plan.method, task))
        return driver.run(plan.method, task, limits, progress, width)

    def finish(self, task: Any, best: Certificate, status: Array) -> tuple[Certificate, Array]:
        """Undo what `task` simplified, and add witnesses."""
        return best, status


@dataclass(frozen=True)
class Plan:
    """Everything about a solve that is compiled in."""

    family: Family
    method: Method
    history: bool


@partial(jax.jit, static_argnums=0)
def solve_members(plan: Plan, tables: Any, members: Members) -> Solution:
    return fold_vmap(partial(_solve, plan))(tables, lax.stop_gradient(members))


def solve_in_stages(plan: Plan, tables: Any, members: Members) -> Solution:
    """`solve_members` for concrete data. What follows a shortcut is compiled only if needed."""
    if not plan.family.has_shortcut(plan, tables, members):
        return solve_members(plan, tables, members)
    solution, left, unfinished = _first_stage(plan, tables, members)
    return _second_stage(plan, tables, members, left) if unfinished else solution


class _Prepared(NamedTuple):
    tables: Any
    members: Members
    task: Any
    valid: Array


def _solve(plan: Plan, tables: Any, members: Members) -> Solution:
    family = plan.family
    if not family.shares_structure(members.problem):
        return one_lane_each(partial(_solve, plan, tables), members)
    tables, members, task, _ = prepared = _prepare(plan, tables, members)
    if not family.has_shortcut(plan, tables, members):
        return _solution(plan, prepared, family.run(plan, members, task))
    left = family.shortcut(plan, tables, members, task)
    progress = lax.cond(
        left.progress.unfinished(members.limits).any(),
        lambda: family.run(plan, members, task, left),
        lambda: left.progress,
    )
    return _solution(plan, prepared, progress)


@partial(jax.jit, static_argnums=0)
def _first_stage(plan: Plan, tables: Any, members: Members) -> tuple[Solution, Left, Array]:
    tables, members, task, _ = prepared = _prepare(plan, tables, members)
    left = plan.family.shortcut(plan, tables, members, task)
    unfinished = left.progress.unfinished(members.limits).any()
    return _solution(plan, prepared, left.progress), left, unfinished


@partial(jax.jit, static_argnums=0)
def _second_stage(plan: Plan, tables: Any, members: Members, left: Left) -> Solution:
    prepared = _prepare(plan, tables, members)
    return _solution(plan, prepared, plan.family.run(plan, prepared.members, prepared.task, left))


def _prepare(plan: Plan, tables: Any, members: Members) -> _Prepared:
    batch = count_members(members)
    # Folding constants through the set-up would take XLA longer than solving.
    tables, members = lax.optimization_barrier((tables, members))
    problem, valid = sanitized(members.problem)
    eps, max_steps = (jnp.broadcast_to(limit, (batch,)) for limit in members.limits)
    valid &= (eps > 0) & (max_steps >= 0)
    limits = Limits(eps, jnp.where(valid, jnp.maximum(max_steps, plan.method.least_steps), 0))
    start = jax.tree.map(lambda leaf: lanes_last(jnp.nan_to_num(leaf, posinf=0)), members.start)
    task = plan.family.task(tables, problem, start)
    return _Prepared(tables, Members(problem, limits, start), task, valid)


def _solution(plan: Plan, prepared: _Prepared, progress: Progress) -> Solution:
    limits, task, valid = prepared.members.limits, prepared.task, prepared.valid
    best, status = plan.family.finish(task, progress.best, progress.status(limits))
    status = jnp.where(valid, status, jnp.int32(Status.INVALID))
    # Without an optimum the value is the limit that the status implies.
    worst = -jnp.inf if task.maximize else jnp.inf
    limit = jnp.where(
        status == int(Status.INFEASIBLE),
        worst,
        jnp.where(status == int(Status.UNBOUNDED), -worst, jnp.nan),
    )
    answered = status <= UNDECIDED
    points = {**best.primal, **best.dual}
    points = choose(valid, points, jax.tree.map(jnp.zeros_like, points))
    solution = Solution(
        x=points.pop("x"),
        y=points.pop("y"),
        objective=jnp.where(answered, best.objective, limit),
        bound=jnp.where(answered, best.bound, limit),
        gap=jnp.where(answered, best.gap, jnp.inf),
        status=status,
        steps=progress.steps,
        violation=jnp.where(answered, best.violation, 0),
        eps=limits.eps,
        history=progress.history,
        details=points,
    )
    return jax.tree.map(lanes_first, solution)
