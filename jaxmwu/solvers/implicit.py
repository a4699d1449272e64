"""Multiplicative weights on a user's oracle."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmwu.linalg.lanes import (
    anywhere,
    divide,
    lanes_last,
    largest,
    priced,
    rounding_pad,
    static,
    struct,
    total,
)
from jaxmwu.problems.implicit import OraclePacking
from jaxmwu.problems.solution import Status
from jaxmwu.solvers.certificate import Certificate, certificate, verdict_where
from jaxmwu.solvers.family import Family, Start
from jaxmwu.solvers.options import MWU
from jaxmwu.solvers.weights import Column, ColumnWeights

# The price of a row of capacity 0, relative to all other prices together.
_CLOSED_PRICE = 1e12


@struct
class OracleTask:
    b: Array
    data: Array | None
    oracle: Callable[..., Any] = static()
    factor: float = static()
    maximize = True

    @property
    def capacity(self) -> Array:
        return jnp.where(self.b < jnp.inf, self.b, 0)

    def with_closed_rows(self, prices: Array) -> Array:
        others = total(prices)
        return jnp.where(self.b == 0, _CLOSED_PRICE * jnp.where(others > 0, others, 1), prices)

    def ask(self, prices: Array) -> tuple[Column, Array]:
        """The oracle's column, and a lower bound on the length of every column."""
        arguments = [prices]
        if self.data is not None:
            arguments.append(jnp.broadcast_to(self.data, (len(self.data), prices.shape[1])))
        answer = jax.vmap(self.oracle, -1, -1)(*arguments)
        usage, value, *record = (jnp.asarray(part, prices.dtype) for part in answer)
        shortest = divide(total(prices * usage), value * self.factor, jnp.inf)
        return Column(usage, value, {"record": record[0]} if record else {}), shortest

    def certify(self, proposal: tuple[Column, Array]) -> Certificate:
        packed, prices = proposal
        pad = rounding_pad(prices)
        prices = self.with_closed_rows(prices)
        column, shortest = self.ask(prices)
        blocked = anywhere((column.usage > 0) & (self.b == 0))
        y = prices * divide(1 + pad, shortest)
        # If even the best column needs a closed row, those rows alone price every column.
        closed_only = jnp.where(self.b == 0, prices, 0)
        y = jnp.where(blocked, closed_only * divide(2, self.ask(closed_only)[1]), y)
        free = (column.value > 0) & (largest(jnp.where(self.b < jnp.inf, column.usage, 0)) == 0)
        broken = anywhere(~(column.usage >= 0)) | ~(column.value >= 0)
        proven = jnp.where(blocked, total(y) > 0, shortest > 0)
        bound = jnp.where(proven, total(priced(self.b, y)), jnp.inf)
        packed = jax.tree.map(
            lambda own, ray: jnp.where(free, ray, own * (1 - pad)), packed, column
        )
        verdict = verdict_where(broken, Status.INVALID, verdict_where(free, Status.UNBOUNDED))
        primal = {"x": packed.usage, **packed.record}
        return certificate(primal, packed.value, {"y": y}, bound, verdict=verdict)


@dataclass(frozen=True)
class OracleWeights(ColumnWeights):
    def capacity(self, task: OracleTask) -> Array:
        return task.capacity

    def best_column(self, task: OracleTask, prices: Array) -> tuple[Column, Array]:
        column, shortest = task.ask(task.with_closed_rows(prices))
        blocked = anywhere((column.usage > 0) & (task.b == 0))
        return jax.tree.map(lambda part: jnp.where(blocked, 0, part), column), shortest

    def proposal(self, task: OracleTask, packed: Column, prices: Array) -> tuple[Column, Array]:
        return packed, prices


class OracleFamily(Family):
    def methods(self, problem: OraclePacking) -> Mapping[str, Any]:
        return {"mwu": lambda options: OracleWeights(options or MWU())}

    def member_bytes(self, problem: OraclePacking) -> int:
        return 100 * problem.b.shape[-1]

    def task(self, tables: Any, problem: OraclePacking, start: Start | None) -> OracleTask:
        data = None if problem.data is None else lanes_last(problem.data)
        return OracleTask(lanes_last(problem.b), data, problem.oracle, problem.factor)


ORACLE = OracleFamily()
