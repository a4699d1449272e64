"""A method that takes no step, for certifying an answer that came from elsewhere."""

from __future__ import annotations

from dataclasses import dataclass

from jaxmwu.engine.loop import Method
from jaxmwu.forms.linear.lp import Point
from jaxmwu.forms.linear.task import LinearTask
from jaxmwu.linalg.shapes import PerLane


@dataclass(frozen=True)
class Repair(Method[LinearTask, PerLane]):
    block = 1

    def init(self, task: LinearTask, eps: PerLane) -> PerLane:
        return eps

    def step(self, task: LinearTask, state: PerLane) -> PerLane:
        return state

    def propose(self, task: LinearTask, state: PerLane) -> Point:
        return task.start
