"""How `Packing`, `Covering` and `Mixed` reach the driver."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.linalg.dense import DenseOperator
from jaxmwu.linalg.lanes import lanes_last
from jaxmwu.linalg.pattern import Pattern
from jaxmwu.problems.linear import LinearProblem, Mixed, sides
from jaxmwu.problems.matrix import SparseMatrix
from jaxmwu.solvers import driver
from jaxmwu.solvers.batching import count_members
from jaxmwu.solvers.certificate import Certificate
from jaxmwu.solvers.driver import Limits, Method, Progress
from jaxmwu.solvers.family import Family, Left, Members, Plan, Start
from jaxmwu.solvers.linear import core, operators, rounds, working_set
from jaxmwu.solvers.linear.nesterov import LinearNesterov
from jaxmwu.solvers.linear.operators import (
    has_one_pattern,
    layouts_of,
    matrix_bytes,
    operator_of,
    values_of,
)
from jaxmwu.solvers.linear.presolve import Presolved, presolve, restore
from jaxmwu.solvers.linear.primal_dual import PrimalDual
from jaxmwu.solvers.linear.task import LinearTask, Point
from jaxmwu.solvers.linear.weights import weights_for
from jaxmwu.solvers.linear.working_set import WorkingSet
from jaxmwu.solvers.options import Nesterov

# Floats of dense matrices that stay in a CPU's cache together.
_CACHED_FLOATS = 1 << 18


class Tables(NamedTuple):
    pack: Any
    cover: Any
    nonzeros: Any  # from which a working set or a core is picked


def _pattern(problem: LinearProblem) -> Pattern | None:
    return None if isinstance(problem, Mixed) else getattr(problem.A, "pattern", None)


def _first_progress(plan: Plan, members: Members, task: LinearTask) -> Progress:
    progress = driver.blank_progress(plan.method, task, members.limits, plan.history)
    if members.start is None:
        return progress
    progress = progress.updated(task.certify(task.start), task.maximize, 0)
    return driver.recorded(progress, plan.method.block)


class LinearFamily(Family):
    def methods(self, problem: LinearProblem) -> Mapping[str, Any]:
        methods: dict[str, Any] = {"primal_dual": lambda _: PrimalDual()}
        if not isinstance(problem, Mixed):
            capped = not problem.maximize and problem.upper is not None
            methods["mwu"] = lambda options: weights_for(options, capped)
        return methods | {"nesterov": lambda options: LinearNesterov(options or Nesterov())}

    def tables(self, problem: Any) -> Tables:
        pack, _, cover, _ = sides(problem)
        pattern = _pattern(problem)
        nonzeros: Any = None
        if pattern is not None and working_set.budget_for(pattern):
            nonzeros = pattern.columns
        elif pattern is not None and len(pattern.rows) >= operators.LARGE:
            nonzeros = pattern.places
        return Tables(layouts_of(pack), layouts_of(cover), nonzeros)

    def shares_structure(self, problem: LinearProblem) -> bool:
        return all(map(has_one_pattern, sides(problem)[::2]))

    def member_bytes(self, problem: LinearProblem) -> int:
        return sum(matrix_bytes(matrix) for matrix in sides(problem)[::2] if matrix is not None)

    def task(self, tables: Tables, problem: LinearProblem, start: Start | None) -> Presolved:
        pack, capacity, cover, demand = sides(problem)
        no_rows = jnp.zeros((0, 1), (demand if capacity is None else capacity).dtype)
        return presolve(
            None if pack is None else operator_of(pack, tables.pack),
            no_rows if pack is None else lanes_last(capacity),
            None if cover is None else operator_of(cover, tables.cover),
            no_rows if cover is None else lanes_last(demand),
            None if problem.c is None else lanes_last(problem.c),
            None if problem.upper is None else lanes_last(problem.upper),
            problem.maximize,
            None if start is None else Point(start.x, start.y),
        )

    def members_per_thread(self, problem: LinearProblem) -> int | None:
        """Not for a shared matrix: its members share a working set, here as under `jit`."""
        matrix = problem.A_pack if isinstance(problem, Mixed) else problem.A
        own_dense = not isinstance(matrix, SparseMatrix) and len(matrix) > 1
        return max(1, _CACHED_FLOATS // math.prod(matrix.shape[1:])) if own_dense else None

    def lanes_on_cpu(self, method: Method, task: LinearTask) -> int:
        matrix = task.pack or task.cover
        if isinstance(matrix, DenseOperator) and len(matrix.entries) > 1:
            fitting = _CACHED_FLOATS // math.prod(matrix.shape)
            return 1 << min(max(fitting.bit_length() - 1, 3), 7)
        return 256 if len(task.b) + len(task.c) <= 256 else 64

    def has_shortcut(self, plan: Plan, tables: Tables, members: Members) -> bool:
        # Bounds from a part of the LP hold only between rounds, too seldom for a history.
        if tables.nonzeros is None or not isinstance(plan.method, PrimalDual) or plan.history:
            return False
        wide = working_set.budget_for(_pattern(members.problem)) is not None
        return wide or count_members(members) <= core.MOST_MEMBERS

    def shortcut(self, plan: Plan, tables: Tables, members: Members, task: Presolved) -> Left:
        reduced, limits = task.task, members.limits
        progress, width = (
            _first_progress(plan, members, reduced),
            self._width(plan, limits, reduced),
        )
        budget = working_set.budget_for(_pattern(members.problem))
        values = values_of(members.problem.A, tables.pack or tables.cover)

        def in_rounds(chooser: rounds.Chooser) -> Left:
            return Left(*rounds.run(plan.method, reduced, chooser, limits, progress, width))

        if budget is not None:
            warm = members.start is not None
            return in_rounds(WorkingSet(reduced, tables.nonzeros, values, budget, warm))
        return lax.platform_dependent(
            cpu=lambda: in_rounds(core.Core(reduced, tables.nonzeros, values)),
            default=lambda: Left(reduced.start.in_lanes(len(limits.eps)), progress),
        )

    def run(
        self, plan: Plan, members: Members, task: Presolved, left: Left | None = None
    ) -> Progress:
        reduced, limits = task.task, members.limits
        if left is None:
            progress = _first_progress(plan, members, reduced)
        else:
            reduced, progress = replace(reduced, start=left.point), left.progress
        return driver.run(
            plan.method, reduced, limits, progress, self._width(plan, limits, reduced)
        )

    def _width(self, plan: Plan, limits: Limits, task: LinearTask) -> int:
        return driver.lane_width(len(limits.eps), self.lanes_on_cpu(plan.method, task))

    def finish(
        self, task: Presolved, best: Certificate, status: Array
    ) -> tuple[Certificate, Array]:
        return restore(task, best, status)


LINEAR = LinearFamily()
