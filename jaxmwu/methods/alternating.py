"""Two methods for one linear LP. A member stays with one of them for as long as it makes progress.

Each turn is as long as all those before it, so a method with a proof gets turns of any length.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from jaxmwu.engine.driver import unless_hurried
from jaxmwu.engine.loop import Method
from jaxmwu.engine.progress import Limits, Progress
from jaxmwu.forms.linear.task import LinearTask
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.control import cond, while_loop
from jaxmwu.linalg.lanes import widen
from jaxmwu.linalg.shapes import Flag, LaneMask

_FIRST_STEPS = 2000
# Progress is an error below this share of the one before, and below `STALLED_ERROR`.
_FALL, STALLED_ERROR = 0.7, 0.02


@dataclass(frozen=True)
class Alternating(Method):
    first: Method
    second: Method

    def run(self, task: LinearTask, limits: Limits, progress: Progress, width: int) -> Progress:
        def one_turn_each(carry: tuple[Progress, LaneMask]) -> tuple[Progress, LaneMask]:
            progress, on_second = carry
            goal = xp.where(progress.checked, _FALL * progress.best.error, xp.inf)
            more = xp.minimum(
                xp.maximum(progress.steps, _FIRST_STEPS), limits.max_steps - progress.steps
            )
            resumed = task.resumed(progress.best, progress.steps > 0)
            for method, own in ((self.first, ~on_second), (self.second, on_second)):
                own_limits = Limits(limits.eps, xp.where(own, progress.steps + more, -1))
                turn = partial(method.run, resumed, own_limits, progress, width)
                needed = progress.unfinished(unless_hurried(own_limits)).any()
                progress = cond(needed, turn, partial(Progress, *progress))
            stays = progress.best.error <= xp.minimum(goal, STALLED_ERROR)
            return progress, on_second ^ ~stays

        def unfinished(carry: tuple[Progress, LaneMask]) -> Flag:
            return carry[0].unfinished(unless_hurried(limits)).any()

        def all_turns() -> Progress:
            first = progress, widen(self.first.declines(task), len(limits.eps))
            return while_loop(unfinished, one_turn_each, first)[0]

        return cond(progress.unfinished(limits).any(), all_turns, lambda: progress)
