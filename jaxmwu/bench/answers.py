"""States a solved batch in the user's terms: values, prices and what binds, by name."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from jaxmwu.io.model import Model
from jaxmwu.io.names import link_names, links_of, row_names, variable_names
from jaxmwu.io.solutions import plain
from jaxmwu.paths import bottlenecks, flow_paths, is_traffic, link_loads, without_negligible
from jaxmwu.problems.flows import FlowProblem
from jaxmwu.problems.linear import Mixed, sides
from jaxmwu.problems.matrix import densified, host_matrix, host_times
from jaxmwu.problems.program import LinearProgram
from jaxmwu.problems.solution import Solution

_MOST_BINDING, _MOST_DRAWN_EDGES = 2000, 5000  # that a job's record keeps
_LEAST_ERROR = 1e-6


class Answers:
    """The answers of a batch with one axis, whose solution has NumPy arrays."""

    def __init__(self, model: Model, solution: Solution) -> None:
        self.model, self.solution = model, solution
        self.problem: Any = model.problem
        self.is_flow = isinstance(self.problem, FlowProblem)
        self.has_duals = self.is_flow or not hasattr(self.problem, "graph")
        self.loads = link_loads(self.problem, solution) if is_traffic(self.problem) else None

    @cached_property
    def variables(self) -> tuple[Sequence[str], np.ndarray]:
        """The names and values of the variables. A flow's are the loads of its edges."""
        x = (self.loads or self.solution).load if self.is_flow else self.solution.x
        if hasattr(self.problem, "graph"):
            names = link_names(self.problem.graph, None).labels
        else:
            names = variable_names(self.model, x.shape[-1]).labels
        return names, self.model.file_x(x)[:, : len(names)]

    @cached_property
    def dual_names(self) -> Sequence[str]:
        if self.is_flow:
            return self.variables[0]
        if isinstance(self.problem, Mixed) and self.model.positive is None:
            counts = {
                "packing": self.problem.b_pack.shape[-1],
                "covering": self.problem.b_cover.shape[-1],
            }
            return [f"{kind} {row}" for kind, count in counts.items() for row in range(count)]
        return row_names(self.model, self.solution.y.shape[-1]).labels

    def slopes(self, y: np.ndarray) -> np.ndarray:
        """Turn duals into the slopes of the file's objective in its limits or capacities."""
        problem, y = self.problem, np.asarray(y, np.float64)
        if self.model.positive is not None:
            return self.model.positive.to_general(self.solution.x, y)["y"]
        sign = 1.0 if problem.maximize else -1.0
        if isinstance(problem, Mixed):
            y = sign * np.where(np.arange(y.shape[-1]) < problem.b_pack.shape[-1], y, -y)
        return (sign * y if self.is_flow else y) + 0.0

    def paths(self, member: int) -> Iterator[tuple[Any, ...]]:
        for path in flow_paths(self.problem, self.solution, member, at_demand=bool(self.loads)):
            ends = map(str, (path.nodes[0], path.nodes[-1]))
            yield *ends, path.flow, " -> ".join(map(str, path.nodes))

    def summary(self) -> dict[str, Any]:
        """Give what the report needs beyond each member's figures, as JSON."""
        maximises = bool(self.problem.maximize) == (self.model.sign > 0)
        found = {"maximises": maximises and not self.loads, "notes": list(self.model.notes)}
        binding = self._binding()
        equalities = [name for at in self._equalities() if (name := self.dual_names[at]) in binding]
        found |= {
            "binds": "link" if self.is_flow else "row",
            "binding": binding,
            "equalities": equalities,
        }
        is_drawn = (
            hasattr(self.problem, "graph") and self.problem.graph.num_edges <= _MOST_DRAWN_EDGES
        )
        return found | {"network": self._network() if is_drawn else None}

    def _equalities(self) -> np.ndarray:
        if self.model.positive is not None:
            rows = np.concatenate([row_map.rows for row_map in self.model.positive.row_maps])
            return np.flatnonzero(np.bincount(rows) > 1)
        if not isinstance(self.problem, LinearProgram):
            return np.zeros(0, int)
        is_equality = np.atleast_2d(self.problem.row_lower == self.problem.row_upper)
        return np.flatnonzero(is_equality[:, : len(self.dual_names)].all(0))

    def _binding(self) -> dict[str, list[float]]:
        """Count the solved members in which each row or link binds, and sum its prices there."""
        if not self.has_duals:
            return {}
        solution, binds = self.solution, np.zeros(self.solution.y.shape, bool)
        members = np.flatnonzero(solution.solved & (solution.objective > 0 if self.loads else True))
        is_tight, weight = (None, None) if self.is_flow else self._row_activity()
        for member in members.tolist():
            if is_tight is None or weight is None:
                edges = [one.edge for one in bottlenecks(self.problem, solution, member)]
                binds[member, edges] = True
            else:
                binds[member, without_negligible(weight[member], self._error[member])] = True
                binds[member] &= is_tight[member]
        prices = self.slopes(np.where(binds, solution.y, 0))[members]
        if self.loads:  # of the maximum utilisation, which is the inverse
            prices = -prices * self.loads.max_utilisation[members, None].astype(float) ** 2
        count, total = np.count_nonzero(prices, axis=0), prices.sum(0)
        order = np.lexsort((-np.abs(total), -count))[: min(np.count_nonzero(count), _MOST_BINDING)]
        return {self.dual_names[at]: [int(count[at]), float(total[at])] for at in order}

    @cached_property
    def _error(self) -> np.ndarray:
        return np.clip(np.maximum(self.solution.gap, self.solution.violation), _LEAST_ERROR, 0.1)

    @np.errstate(invalid="ignore", over="ignore")
    def _row_activity(self) -> tuple[np.ndarray, np.ndarray]:
        """Find the rows that are at the limit which their dual points to, and their dual values."""
        problem, x, y = self.problem, np.asarray(self.solution.x, np.float64), self.solution.y
        if isinstance(problem, LinearProgram):
            limits = np.where((y > 0) == problem.maximize, problem.row_upper, problem.row_lower)
            blocks = [(problem.A, limits)]
        else:
            pack, capacity, cover, demand = sides(problem)
            if problem.c is None:
                capacity = capacity * self.solution.objective[:, None]
            blocks = [both for both in ((pack, capacity), (cover, demand)) if both[0] is not None]
        slack, size = [], []
        for matrix, limits in blocks:
            matrix = host_matrix(densified(matrix) if matrix.ndim > 2 else matrix)
            slack.append(np.abs(host_times(matrix, x) - np.asarray(limits)))
            size.append(host_times(abs(matrix), np.abs(x)))
        terms = np.concatenate(size, -1)
        return np.concatenate(slack, -1) <= 10 * self._error[:, None] * terms, np.abs(y) * terms

    def _network(self) -> dict[str, Any]:
        graph = self.problem.graph
        used = (self.loads or self.solution).utilisation if self.is_flow else self.solution.x
        return {
            "tails": graph.tails.tolist(),
            "heads": graph.heads.tolist(),
            "nodes": [str(graph.node_name(node)) for node in range(graph.num_nodes)],
            "positions": None if graph.positions is None else plain(graph.positions),
            "edges": list(self.variables[0]),
            "links": links_of(graph),
            "peak": np.nan_to_num(used[self.solution.solved]).max(0, initial=0).tolist(),
        }
