"""Solves one flat batch. NumPy and XLA both run this source."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax

from jaxmwu.engine.batching import count_members, differ_in_structure, one_at_a_time, sanitized
from jaxmwu.engine.certificate import UNDECIDED, Certificate
from jaxmwu.engine.driver import current_driver, report, stage
from jaxmwu.engine.form import Arrays, Blueprint, Task
from jaxmwu.engine.loop import Method
from jaxmwu.engine.progress import Criteria, Progress, with_last_record
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import lanes_first, lanes_last, widen
from jaxmwu.linalg.ops import barrier, choose
from jaxmwu.problems.solution import History, Solution, Status


class Members(NamedTuple):
    """The data of a flat batch. Each leaf's leading axis has length 1 if all members share it."""

    data: Arrays
    criteria: Criteria
    start: Arrays | None


@jax.tree_util.register_static
@dataclass(frozen=True)
class Plan:
    """The options that are compiled in, beside the shapes."""

    methods: tuple[Method, ...]  # each takes up the members that those before it leave open
    history: bool
    unbounded: tuple[str, ...]  # fields that may hold infinity
    signed: tuple[str, ...]  # and negative numbers
    masks: tuple[tuple[str, float], ...]  # and one infinity


def solve_members(plan: Plan, blueprint: Blueprint, members: Members) -> Solution:
    if current_driver.get() is None and differ_in_structure(members.data):
        return one_at_a_time(partial(solve_members, plan, blueprint), members)
    methods, task, criteria, progress = _prepare(plan, blueprint, members)
    if driver := current_driver.get():
        driver.criteria = criteria
    for method in methods:
        progress = method.run(task, criteria, progress)
    report(progress)
    return _solution(task, criteria, progress)


@stage
def _prepare(
    plan: Plan, blueprint: Blueprint, members: Members
) -> tuple[list[Method], Task, Criteria, Progress]:
    # Folding constants through the set-up would take XLA longer than solving.
    blueprint, members = barrier((blueprint, members))
    data, valid = sanitized(members.data, plan.unbounded, plan.signed, dict(plan.masks))
    eps, max_steps = widen(members.criteria, count_members(members))
    least = max(method.least_steps for method in plan.methods)
    max_steps = xp.where(valid & (eps > 0) & (max_steps >= 0), xp.maximum(max_steps, least), -1)
    start = jax.tree.map(
        lambda leaf: lanes_last(xp.where(xp.isfinite(leaf), leaf, 0)), members.start
    )
    task, warm, usable = blueprint.task(data, start).warmed()
    progress = Progress.blank(task, len(eps), plan.history)
    if warm is not None and usable is not None:
        found, usable = widen(warm, len(eps)), usable & (max_steps >= 0)
        progress = progress.updated(found, task.maximize, progress.steps, usable, 1)
    methods = [method for method in plan.methods if method.suits(task, plan.history)]
    return methods, task, Criteria(eps, max_steps), progress


@stage
def _solution(task: Task, criteria: Criteria, progress: Progress) -> Solution:
    best, status = task.finish(progress.best, progress.status(criteria))
    valid = criteria.max_steps >= 0
    status = xp.where(valid, status, int(Status.INVALID))
    # Without an optimum the value is the limit that the status implies.
    worst = xp.full_like(best.bound, -xp.inf if task.maximize else xp.inf)
    limit = xp.where(
        status == int(Status.INFEASIBLE),
        worst,
        xp.where(status == int(Status.UNBOUNDED), -worst, xp.nan),
    )
    answered = status <= UNDECIDED
    points = {**best.primal, **best.dual}
    points = choose(valid, points, {name: part.dtype.type(0) for name, part in points.items()})
    solution = Solution(
        x=points.pop("x"),
        y=points.pop("y"),
        objective=xp.where(answered, best.objective, limit),
        bound=xp.where(answered, best.bound, limit),
        gap=xp.where(answered, best.gap, xp.inf),
        status=status,
        steps=progress.steps,
        violation=xp.where(answered, best.violation, 0),
        eps=criteria.eps,
        history=progress.history and _restored(progress.history, progress.best, best),
        details=points,
    )
    return with_last_record(jax.tree.map(lanes_first, solution))


def _restored(history: History, before: Certificate, after: Certificate) -> History:
    """Add to every record what `Task.finish` added to the last, such as settled variables."""
    moves = after.objective - before.objective, after.bound - before.bound
    objective, bound = (xp.where(xp.isnan(move), 0, move) for move in moves)
    return history._replace(objective=history.objective + objective, bound=history.bound + bound)
