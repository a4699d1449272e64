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

    def run(self, plan: Plan, tables: Any, members: Members, task: Any) -> Progress:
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


def _solve(plan: Plan, tables: Any, members: Members) -> Solution:
    batch = count_members(members)
    if not plan.family.shares_structure(members.problem):
        return one_lane_each(partial(_solve, plan, tables), members)
    # Folding constants through the set-up would take XLA longer than solving.
    tables, members = lax.optimization_barrier((tables, members))
    problem, valid = sanitized(members.problem)
    eps, max_steps = (jnp.broadcast_to(limit, (batch,)) for limit in members.limits)
    valid &= (eps > 0) & (max_steps >= 0)
    limits = Limits(eps, jnp.where(valid, jnp.maximum(max_steps, plan.method.least_steps), 0))
    start = jax.tree.map(lambda leaf: lanes_last(jnp.nan_to_num(leaf, posinf=0)), members.start)
    task = plan.family.task(tables, problem, start)
    progress = plan.family.run(plan, tables, Members(problem, limits, start), task)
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
        eps=eps,
        history=progress.history,
        details=points,
    )
    return jax.tree.map(lanes_first, solution)
