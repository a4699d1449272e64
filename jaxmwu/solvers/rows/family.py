"""How `NetworkDesign` and `SpreadingMetric` reach the driver."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxmwu.graphs.arcs import Arcs
from jaxmwu.linalg.lanes import lanes_last
from jaxmwu.problems.design import ImplicitCovering, NetworkDesign, SpreadingMetric, listed_rows
from jaxmwu.problems.solution import Status
from jaxmwu.solvers.certificate import Certificate
from jaxmwu.solvers.driver import Method
from jaxmwu.solvers.family import Family, Start
from jaxmwu.solvers.members import each_member
from jaxmwu.solvers.options import MWU
from jaxmwu.solvers.rows.cuts import FunctionTask, PairTask, Terminals, terminals_of
from jaxmwu.solvers.rows.pool import RowPool
from jaxmwu.solvers.rows.spreading import TreeTask
from jaxmwu.solvers.rows.task import RowTask
from jaxmwu.solvers.rows.weights import RowWeights

Tables = tuple[Arcs, Terminals | None]


def _terminals(problem: Any) -> Terminals | None:
    pairs = getattr(problem, "pairs", None)
    return None if pairs is None else terminals_of(pairs, problem.graph.num_nodes)


class RowFamily(Family):
    def methods(self, problem: ImplicitCovering) -> Mapping[str, Any]:
        size, terminals = problem._listed_rows, _terminals(problem)
        # With every node a terminal, the cuts that matter are fewer and mostly around one node.
        spanning = terminals is not None and terminals.spanning
        return {
            "primal_dual": lambda _: RowPool(max(128, size // 2) if spanning else size),
            "mwu": lambda options: RowWeights(options or MWU(), size),
        }

    def tables(self, problem: ImplicitCovering) -> Tables:
        return problem.graph._both_ways, _terminals(problem)

    def member_bytes(self, problem: ImplicitCovering) -> int:
        return 4 * 16 * problem._listed_rows * (problem.graph.num_edges + problem.graph.num_nodes)

    def members_per_thread(self, problem: ImplicitCovering) -> int:
        return 1

    def lanes_on_cpu(self, method: Method, task: RowTask) -> int:
        return 1

    def task(self, tables: Tables, problem: ImplicitCovering, start: Start | None) -> RowTask:
        (arcs, terminals), cost = tables, lanes_last(problem.cost)
        nothing = jnp.zeros_like(cost[:, :1])
        if isinstance(problem, SpreadingMetric):
            return TreeTask(arcs, cost, None, nothing, start, lanes_last(problem.spread))
        assert isinstance(problem, NetworkDesign)
        upper = None if problem.upper is None else lanes_last(problem.upper)
        built = nothing if problem.built is None else lanes_last(problem.built)
        if terminals is None:
            assert problem.function is not None
            return FunctionTask(arcs, cost, upper, built, start, problem.function)
        forest = each_member(Terminals.forest, terminals, lanes_last(problem.requirement))
        return PairTask(
            arcs, cost, upper, built, start, forest[0], forest[1], forest[2], terminals.spanning
        )

    def finish(self, task: RowTask, best: Certificate, status: Array) -> tuple[Certificate, Array]:
        if "cuts" not in best.dual:
            return best, status
        y, cuts = best.dual["y"], best.dual["cuts"]
        unused = 0, listed_rows(task.arcs.num_nodes) - len(y)
        y, cuts = jnp.pad(y, (unused, (0, 0))), jnp.pad(cuts, (unused, (0, 0), (0, 0)))
        cut = cuts[0] & (status == int(Status.INFEASIBLE))
        return best._replace(dual={"y": y, "cuts": cuts, "cut": cut}), status


ROWS = RowFamily()
