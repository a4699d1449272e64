"""Tracks how far each member has come, and when it may stop."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import jax

from jaxmwu.engine.certificate import UNDECIDED, Certificate, merge
from jaxmwu.engine.form import Task
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import widen
from jaxmwu.linalg.ops import choose, fenced
from jaxmwu.linalg.shapes import LaneCount, LaneMask, PerLane
from jaxmwu.problems.solution import History, Solution, Status

HISTORY_RECORDS = 256
# Blocks are recorded one by one at first, and thinned in proportion to this many later.
_HISTORY_SCALE = 32


class Criteria(NamedTuple):  # each member's tolerance and step limit
    eps: PerLane
    max_steps: LaneCount  # negative for a member that is invalid, or only pads the batch


class Progress(NamedTuple):  # each member's best certificate, steps and history so far
    best: Certificate
    steps: LaneCount
    checked: LaneMask  # whether `best` holds anything yet
    history: History | None

    @staticmethod
    def blank(task: Task, lanes: int, history: bool = False) -> Progress:
        best, steps = widen(task.blank(), lanes), xp.zeros(lanes, xp.int32)
        values = xp.zeros((HISTORY_RECORDS, lanes), best.objective.dtype) if history else None
        records = None if values is None else History(values.astype(xp.int32), *[values] * 3)
        return Progress(best, steps, steps > 0, records)

    def reached(self, criteria: Criteria) -> LaneMask:
        return self.checked & (self.best.error <= criteria.eps)

    def open(self, criteria: Criteria) -> LaneMask:
        """Whether more steps are allowed and could change the status."""
        undecided = (self.best.verdict == UNDECIDED) & (self.steps < criteria.max_steps)
        return xp.where(self.checked, undecided, criteria.max_steps >= 0)

    def unfinished(self, criteria: Criteria) -> LaneMask:
        return self.open(criteria) & ~self.reached(criteria)

    def status(self, criteria: Criteria) -> LaneCount:
        solved = (self.best.verdict == UNDECIDED) & self.reached(criteria)
        return xp.where(solved, int(Status.SOLVED), self.best.verdict)

    def updated(
        self, found: Certificate, maximize: bool, steps: LaneCount, active: LaneMask, block: int
    ) -> Progress:
        """Merge in what the `active` lanes found in some more steps."""
        if self.history is not None:
            # Computed once: XLA may round each use differently, and a record could go backwards.
            figures = xp.stack([found.objective, found.bound])
            objective, bound = fenced(lambda: figures)
            found = found._replace(objective=objective, bound=bound)
        best = merge(self.best, found, maximize, ~self.checked, active)
        new = Progress(best, self.steps + steps, self.checked | active, self.history)
        return new if self.history is None else new._recorded(active, block)

    def _recorded(self, active: LaneMask, block: int) -> Progress:
        blocks = xp.maximum(self.steps / block - 1, 0)
        record = xp.round(_HISTORY_SCALE * xp.log1p(blocks / _HISTORY_SCALE))
        from_here_on = xp.arange(HISTORY_RECORDS)[:, None] >= xp.minimum(
            record, HISTORY_RECORDS - 1
        )
        now = History(self.steps, self.best.objective, self.best.bound, self.best.open_gap)
        return self._replace(history=choose(from_here_on & active, now, self.history))


def with_last_record(solution: Solution) -> Solution:
    """Make the history of a flat batch end at the solution, whatever was done to it last."""
    if solution.history is None:
        return solution
    steps = solution.history.steps
    last = History(solution.steps, solution.objective, solution.bound, solution.gap)
    last = jax.tree.map(lambda figure: figure[:, None], last)
    is_last = (steps >= last.steps) | (xp.arange(HISTORY_RECORDS) == HISTORY_RECORDS - 1)
    return replace(solution, history=choose(is_last, last, solution.history))
