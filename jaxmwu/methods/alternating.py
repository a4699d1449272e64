"""Alternates two methods on one LP. A member stays with one for as long as it makes progress.

Each turn is as long as all those before it, so a method with a proof gets turns of any length.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

from jaxmwu.engine.driver import if_needed, stage, unless_stopped, while_needed
from jaxmwu.engine.loop import Method
from jaxmwu.engine.progress import Criteria, Progress
from jaxmwu.forms.linear.lp import Point
from jaxmwu.forms.linear.task import LinearTask
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import widen
from jaxmwu.linalg.shapes import Flag, LaneMask

_FIRST_STEPS = 2000
# Progress is an error below this share of the one before, and below `STALLED_ERROR`.
_FALL, STALLED_ERROR = 0.7, 0.02


@dataclass(frozen=True)
class Alternating(Method[LinearTask, None]):  # gives each member turns with `first` and `second`
    first: Method
    second: Method

    def run(self, task: LinearTask, criteria: Criteria, progress: Progress) -> Progress:
        def one_turn_each(carry: tuple[Progress, LaneMask]) -> tuple[Progress, LaneMask]:
            start, *allowed = _turns(task, criteria, *carry)
            progress = carry[0]
            for method, turn in zip((self.first, self.second), allowed, strict=True):
                run = partial(method.run, replace(task, start=start), turn)
                progress = if_needed(_any_unfinished(progress, unless_stopped(turn)), run, progress)
            return progress, _on_second(*carry, progress)

        def is_unfinished(carry: tuple[Progress, LaneMask]) -> Flag:
            return _any_unfinished(carry[0], unless_stopped(criteria))

        def all_turns(progress: Progress) -> Progress:
            first = progress, _declined(self.first, task, criteria)
            return while_needed(is_unfinished, one_turn_each, first)[0]

        return if_needed(_any_unfinished(progress, criteria), all_turns, progress)


_any_unfinished = stage(lambda progress, criteria: progress.unfinished(criteria).any())


@stage
def _declined(method: Method, task: LinearTask, criteria: Criteria) -> LaneMask:
    return widen(method.declines(task), len(criteria.eps))


@stage
def _turns(
    task: LinearTask, criteria: Criteria, progress: Progress, on_second: LaneMask
) -> tuple[Point, Criteria, Criteria]:
    """Choose where both methods start, and how many steps each may take."""
    more = xp.minimum(xp.maximum(progress.steps, _FIRST_STEPS), criteria.max_steps - progress.steps)
    first, second = (
        Criteria(criteria.eps, xp.where(turn, progress.steps + more, -1))
        for turn in (~on_second, on_second)
    )
    return task.resumed(progress.best, progress.steps > 0).start, first, second


@stage
def _on_second(before: Progress, on_second: LaneMask, after: Progress) -> LaneMask:
    goal = xp.where(before.checked, _FALL * before.best.error, xp.inf)
    return on_second ^ ~(after.best.error <= xp.minimum(goal, STALLED_ERROR))
