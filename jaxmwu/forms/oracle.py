"""Presents packing LPs whose columns come from a user's oracle, and certifies their answers."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax

from jaxmwu.engine.certificate import (
    Certificate,
    Shapes,
    blank_certificate,
    certificate,
    verdict_where,
)
from jaxmwu.engine.form import Arrays, Field, Footprint, Form, Task
from jaxmwu.engine.padding import Axis
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import (
    anywhere,
    fsum,
    lanes_last,
    largest,
    priced,
    rounding_pad,
    static,
    struct,
    total,
)
from jaxmwu.linalg.ops import divide, map_user_function
from jaxmwu.linalg.shapes import InLanes, PerLane, PerRow
from jaxmwu.linalg.sizes import Fit
from jaxmwu.problems.implicit import OraclePacking
from jaxmwu.problems.solution import Status

# The dual of a row of capacity 0, relative to all other duals together.
_CLOSED_PRICE = 1e12


class Column(NamedTuple):  # a column that an oracle found
    usage: PerRow
    value: PerLane
    record: Any  # arrays that are summed along with the column, such as its flow on each edge


@struct
class OracleBlueprint:  # the oracle that all members share
    oracle: Callable[..., Any] = static()
    factor: float = static()
    record: tuple[int, ...] | None = static()  # the shape of the oracle's third item

    def task(self, data: Arrays, start: Arrays | None) -> OracleTask:
        given = lanes_last(data["data"]) if "data" in data else None
        return OracleTask(lanes_last(data["b"]), given, self.oracle, self.factor, self.record)


@struct
class OracleTask(Task):
    """A batch of packing LPs with an oracle for columns, and their certificate."""

    b: PerRow
    data: InLanes | None
    oracle: Callable[..., Any] = static()
    factor: float = static()
    record: tuple[int, ...] | None = static()

    @property
    def maximize(self) -> bool:
        return True

    def blank(self) -> Certificate:
        rows: Shapes = {"x": (len(self.b),)} | (
            {} if self.record is None else {"record": self.record}
        )
        return blank_certificate(self.b.dtype, rows, {"y": (len(self.b),)})

    @property
    def capacity(self) -> PerRow:
        return xp.where(self.b < xp.inf, self.b, 0)

    def with_closed_rows(self, duals: PerRow) -> PerRow:
        others = total(duals)
        return xp.where(self.b == 0, _CLOSED_PRICE * xp.where(others > 0, others, 1), duals)

    def ask(self, duals: PerRow) -> tuple[Column, PerLane]:
        """Ask the oracle for a column, and a lower bound on the length of every column."""
        arguments = [duals]
        if self.data is not None:
            arguments.append(xp.broadcast_to(self.data, (len(self.data), duals.shape[1])))
        answer = map_user_function(self.oracle, *arguments)
        usage, value, *record = (xp.asarray(part, duals.dtype) for part in answer)
        shortest = divide(total(duals * usage), value * self.factor, xp.inf)
        return Column(usage, value, {"record": record[0]} if record else {}), shortest

    def certify(self, proposal: tuple[Column, PerRow]) -> Certificate:
        packed, duals = proposal
        pad = rounding_pad(duals)
        duals = self.with_closed_rows(duals)
        column, shortest = self.ask(duals)
        blocked = anywhere((column.usage > 0) & (self.b == 0))
        y = duals * divide(1 + pad, shortest)
        # If even the best column needs a closed row, those rows alone price every column.
        closed_only = xp.where(self.b == 0, duals, 0)
        y = xp.where(blocked, closed_only * divide(2, self.ask(closed_only)[1]), y)
        free = (column.value > 0) & (largest(xp.where(self.b < xp.inf, column.usage, 0)) == 0)
        broken = anywhere(~(column.usage >= 0)) | ~(column.value >= 0)
        proven = xp.where(blocked, total(y) > 0, shortest > 0)
        bound = xp.where(proven, fsum(priced(self.b, y)), xp.inf)
        packed = jax.tree.map(
            lambda part, ray: xp.where(free, ray, part * (1 - pad)), packed, column
        )
        verdict = verdict_where(broken, Status.INVALID, verdict_where(free, Status.UNBOUNDED))
        primal = {"x": packed.usage, **packed.record}
        return certificate(primal, packed.value, {"y": y}, bound, verdict=verdict)


class OracleForm(Form):
    """The form of an `OraclePacking`. The oracle fixes the sizes, so nothing is padded."""

    def __init__(self, problem: OraclePacking, fit: Fit) -> None:
        super().__init__(problem, fit)
        self.fields = {
            name: Field(values, (Axis(values.shape[1], values.shape[1]),), unbounded=name == "b")
            for name, values in problem._fields().items()
        }
        self.answer = dict.fromkeys("xy", self.fields["b"].axes)
        # Each of very many steps calls the oracle, which is compiled anyway.
        self.footprint = Footprint(25 * problem.b.shape[1], work=math.inf)

    def blueprint(self) -> OracleBlueprint:
        problem = self.problem
        answer = jax.eval_shape(
            problem.oracle,
            *(
                jax.ShapeDtypeStruct(values.shape[1:], values.dtype)
                for values in problem._fields().values()
            ),
        )
        record = answer[2].shape if len(answer) == 3 else None
        return OracleBlueprint(problem.oracle, problem.factor, record)
