"""Defines flow problems. Capacities, demands and costs may carry batch axes."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxmwu.problems.base import Problem, deferring_bad_scores
from jaxmwu.problems.graph import Graph, Nodes, Pairs, require_graph
from jaxmwu.problems.inputs import as_floats, as_vector, check_entries, is_traced


class FlowProblem(Problem):
    """The base of flow problems. On an undirected edge, both directions share the capacity."""

    _static = ("graph", "pairs")
    _unbounded: ClassVar[tuple[str, ...]] = ("capacity", "budget")
    maximize: ClassVar[bool] = True
    graph: Graph
    pairs: Pairs
    capacity: Any
    # What a kind of problem does not have is None.
    demand: Any = None
    weight: Any = None
    cost: Any = None
    budget: Array | None = None

    def _set_up(self, graph: Graph, sources: Nodes, sinks: Nodes, **given: object) -> None:
        owner = type(self).__name__
        pairs = Pairs(owner, require_graph(owner, graph), sources, sinks)
        fields = dict(given)
        for name, value in given.items():
            infinite = name in self._unbounded
            if value is None and name not in self._required():
                continue
            if name == "budget":
                fields[name] = as_floats(owner, name, value)
                check_entries(owner, name, fields[name], infinite)
            elif name in ("capacity", "cost"):
                is_objective = name == "cost" and not self.maximize
                rules = {"signed": graph.directed, "mask": np.inf} if is_objective else {}
                fields[name] = as_vector(
                    owner, name, value, graph.num_edges, "edge", infinite=infinite, **rules
                )
            else:
                fields[name] = as_vector(owner, name, value, len(pairs), "pair", infinite=infinite)
        self._store(graph=graph, pairs=pairs, **fields)

    def _required(self) -> tuple[str, ...]:
        return tuple(self._numeric)

    @property
    def sources(self) -> np.ndarray:
        """The node number of each pair's source. A problem takes these back as numbers."""
        return self.pairs.sources

    @property
    def sinks(self) -> np.ndarray:
        return self.pairs.sinks

    def _answer_shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        return (len(self.pairs.roots), self.graph.num_edges), (self.graph.num_edges,)


class MaxFlow(FlowProblem):
    """The most flow from `source` to `sink`. A solution's `cut` marks the source's side.

    Args:
        capacity: `[..., edges]`.
    """

    _numeric: ClassVar[dict[str, int]] = {"capacity": 1}

    def __init__(self, graph: Graph, capacity: ArrayLike, source: Nodes, sink: Nodes) -> None:
        self._set_up(graph, source, sink, capacity=capacity)
        if len(self.pairs) != 1 or self.sources[0] == self.sinks[0]:
            raise ValueError("MaxFlow: source and sink must be two different nodes.")

    def _arguments(self) -> dict[str, Any]:
        ends = {"source": self.sources, "sink": self.sinks}
        return {"graph": self.graph, "capacity": self.capacity, **ends}

    def _answer_shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        return (self.graph.num_edges,), (self.graph.num_edges,)


class MulticommodityFlow(FlowProblem):
    """The most total flow between pairs, each unit counted `weight` times, up to `demand`.

    Args:
        capacity: `[..., edges]`.
        sources: A node for each pair, or one for all.
        sinks: A node for each pair, or one for all.
        demand: `[..., pairs]`.
        weight: `[..., pairs]`.
    """

    _numeric: ClassVar[dict[str, int]] = {"capacity": 1, "demand": 1, "weight": 1}
    _unbounded = ("capacity", "demand")

    def __init__(
        self,
        graph: Graph,
        capacity: ArrayLike,
        sources: Nodes,
        sinks: Nodes,
        demand: ArrayLike | None = None,
        weight: ArrayLike | None = None,
    ) -> None:
        self._set_up(graph, sources, sinks, capacity=capacity, demand=demand, weight=weight)
        if not is_traced(self.demand):
            unlimited = True if demand is None else np.isinf(self.demand)
            loops = np.argwhere((self.sources == self.sinks) & unlimited)
            if len(loops):
                raise ValueError(
                    f"MulticommodityFlow: pair {loops[0, -1]} goes from a node to itself "
                    "with no limit on its demand. Leave it out."
                )

    def _required(self) -> tuple[str, ...]:
        return ("capacity",)


class ConcurrentFlow(FlowProblem):
    """The largest factor on all demands that can be routed, at a total cost within `budget`.

    Args:
        capacity: `[..., edges]`.
        sources: A node for each pair, or one for all.
        sinks: A node for each pair, or one for all.
        demand: `[..., pairs]`.
        cost: `[..., edges]`.
        budget: `[...]`.
    """

    _numeric: ClassVar[dict[str, int]] = {"capacity": 1, "demand": 1, "cost": 1, "budget": 0}

    def __init__(
        self,
        graph: Graph,
        capacity: ArrayLike,
        sources: Nodes,
        sinks: Nodes,
        demand: ArrayLike,
        cost: ArrayLike | None = None,
        budget: ArrayLike | None = None,
    ) -> None:
        if (cost is None) != (budget is None):
            raise ValueError("ConcurrentFlow: cost and budget go together. Pass both or neither.")
        self._set_up(
            graph, sources, sinks, capacity=capacity, demand=demand, cost=cost, budget=budget
        )

    def _required(self) -> tuple[str, ...]:
        return ("capacity", "demand")


class MinCostFlow(FlowProblem):
    """The cheapest routing of all demands. Capacities hold within `1 + eps`.

    On a directed graph, costs may be negative. Flow then also goes round negative cycles, and one
    without a capacity makes the member `UNBOUNDED`.

    Args:
        capacity: `[..., edges]`.
        sources: A node for each pair, or one for all.
        sinks: A node for each pair, or one for all.
        demand: `[..., pairs]`.
        cost: `[..., edges]`. An infinite cost closes its edge.
    """

    _numeric: ClassVar[dict[str, int]] = {"capacity": 1, "demand": 1, "cost": 1}
    _maskable = ("cost", "capacity")
    _exact_if_integer = ("cost",)
    maximize = False

    @deferring_bad_scores
    def __init__(
        self,
        graph: Graph,
        capacity: ArrayLike,
        sources: Nodes,
        sinks: Nodes,
        demand: ArrayLike,
        cost: ArrayLike,
    ) -> None:
        self._set_up(graph, sources, sinks, capacity=capacity, demand=demand, cost=cost)
