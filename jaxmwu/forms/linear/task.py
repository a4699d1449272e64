"""Gives a packing, covering or mixed LP its starting points and its certificate."""

from __future__ import annotations

from dataclasses import replace
from typing import Self

from jaxmwu.engine.certificate import Certificate, blank_certificate
from jaxmwu.engine.form import Task
from jaxmwu.forms.linear import certify
from jaxmwu.forms.linear.lp import LinearLP, Point
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import absurd, join, struct, total
from jaxmwu.linalg.ops import choose
from jaxmwu.linalg.shapes import LaneMask

_MAX_SIZE, _MAX_VIOLATION = 1e25, 1e3  # of a warm start


@struct
class LinearTask(LinearLP, Task):
    """A batch of packing, covering or mixed LPs, with their starts and their certificate."""

    def from_start(self, start: Point) -> Self:
        """Start from a given point. One without the stretch variable keeps the present one."""
        x = join(start.x, self.start.x[-1:]) if len(start.x) < len(self.c) else start.x
        return replace(self, start=self.admissible(Point(x, start.y)))

    def resumed(self, best: Certificate, stepped: LaneMask) -> Self:
        """Start from the best answer so far, for a method that takes over from another."""
        known = self.from_start(Point(best.primal["x"], best.dual["y"])).start
        usable = stepped & (total(known.x) + total(known.y) < xp.inf)
        return replace(self, start=choose(usable, known, self.start))

    def warmed(self) -> tuple[Self, Certificate | None, LaneMask | None]:
        """Certify a warm start, and start from its repair unless that nearly overflowed."""
        if not self.warm:
            return self, None, None
        found = self.certify(self.start)
        size = total(found.primal["x"]) + total(found.dual["y"]) + xp.abs(found.objective)
        usable = (size < _MAX_SIZE) & ~xp.isnan(found.bound) & (found.violation < _MAX_VIOLATION)
        cold = self.from_start(Point(*map(xp.zeros_like, self.start)))
        return cold.resumed(found, usable), found, usable

    def blank(self) -> Certificate:
        cols, rows = len(self.c) - self.stretch, len(self.b)
        blank = blank_certificate(self.b.dtype, {"x": (cols,)}, {"y": (rows,)})
        return blank._replace(gross=blank.bound - 1) if self.signed else blank

    def certify(self, proposal: Point) -> Certificate:
        repair = certify.packing if self.cover is None else certify.covering
        # A method that has diverged gets the repair of an empty point.
        x, y = (xp.where(part < absurd(part), part, 0) for part in proposal)
        return (certify.mixed if self.is_mixed else repair)(self, x, y)
