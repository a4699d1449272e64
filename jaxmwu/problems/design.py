"""Defines covering LPs on a graph that have exponentially many rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxmwu.problems.base import Problem
from jaxmwu.problems.graph import Graph, Nodes, Pairs, require_graph
from jaxmwu.problems.inputs import as_vector, is_traced


def listed_rows(num_nodes: int) -> int:
    return max(128, 5 * num_nodes)


class ImplicitCovering(Problem):
    """A covering LP with an `x` for each edge. `y` weights the rows that the solution lists."""

    maximize = False
    graph: Graph
    cost: Any

    @property
    def _listed_rows(self) -> int:
        return listed_rows(self.graph.num_nodes)

    def _answer_shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        return (self.graph.num_edges,), (self._listed_rows,)


class NetworkDesign(ImplicitCovering):
    """Buy `x` of each edge at least cost, so that `x + built` gives each cut what it requires.

    A cut requires the largest `requirement` of any pair that it separates. For any other proper
    function, leave out `sources` and `sinks`, and pass as `requirement` a function from a boolean
    mask of nodes to a number. A JAX function runs in the compiled loop, any other on the host.

    In a solution, `y[k]` is the weight of the cut around the nodes `cuts[k]`.

    Args:
        cost: `[..., edges]`.
        sources: A node for each pair, or one for all.
        sinks: A node for each pair, or one for all.
        requirement: `[..., pairs]`, or a function of a mask `[nodes]`.
        upper: `[..., edges]`.
        built: `[..., edges]`.
    """

    _numeric: ClassVar[dict[str, int]] = {"cost": 1, "requirement": 1, "upper": 1, "built": 1}
    _static = ("graph", "pairs", "function")
    _unbounded = ("upper",)
    pairs: Pairs | None
    function: Callable[[Any], Any] | None
    requirement: Any
    upper: Any
    built: Any

    def __init__(
        self,
        graph: Graph,
        cost: ArrayLike,
        sources: Nodes | None = None,
        sinks: Nodes | None = None,
        requirement: ArrayLike = 1.0,
        upper: ArrayLike | None = None,
        built: ArrayLike | None = None,
    ) -> None:
        owner = "NetworkDesign"
        edges = require_graph(owner, graph, undirected=True).num_edges
        if callable(requirement) != (sources is None) or (sources is None) != (sinks is None):
            raise ValueError(
                f"{owner}: pass sources, sinks and a requirement for each pair; "
                "or no sources and sinks, and a proper function as requirement."
            )
        pairs, function = None, None
        if callable(requirement):
            function, requirement = requirement, None
            _check_proper(function, graph.num_nodes)
        else:
            pairs = Pairs(owner, graph, sources, sinks)
            requirement = as_vector(owner, "requirement", requirement, len(pairs), "pair")
        if upper is not None:
            upper = as_vector(owner, "upper", upper, edges, "edge", infinite=True)
        self._store(
            graph=graph,
            pairs=pairs,
            function=function,
            cost=as_vector(owner, "cost", cost, edges, "edge"),
            requirement=requirement,
            upper=upper,
            built=None if built is None else as_vector(owner, "built", built, edges, "edge"),
        )

    def _arguments(self) -> dict[str, Any]:
        given = {name: getattr(self, name) for name in ("graph", *self._numeric)}
        if self.pairs is None:
            return given | {"sources": None, "sinks": None, "requirement": self.function}
        return given | {"sources": self.pairs.sources, "sinks": self.pairs.sinks}

    def _row_details(self) -> dict[str, tuple[int, ...]]:
        return {"cuts": (self._listed_rows, self.graph.num_nodes)}


def _check_proper(function: Callable[[Any], Any], num_nodes: int) -> None:
    """Check on a few sets that a function is proper. The full definition cannot be tested."""
    random = np.random.default_rng(0)
    for attempt in range(8):
        part = random.integers(3, size=num_nodes) if attempt else np.full(num_nodes, 2)
        first, second = part == 0, part == 1
        values = [function(side) for side in (first, second, first | second, ~first)]
        if is_traced(values):
            return
        a, b, both, rest = (float(value) for value in values)
        rules = {
            "nonnegative and finite": all(0 <= value < np.inf for value in (a, b, both, rest)),
            "0 on the empty set": bool(attempt) or a == 0,
            "the same on a set and its complement": a == rest,
            "at most the larger of its values on two parts of a set": both <= max(a, b),
        }
        for rule, holds in rules.items():
            if not holds:
                raise ValueError(
                    f"NetworkDesign: requirement is not a proper function, which is {rule}. "
                    f"It fails for the nodes {np.flatnonzero(first).tolist()}."
                )


class SpreadingMetric(ImplicitCovering):
    """The cheapest edge lengths `x` under which every node's `k` nearest nodes, itself among
    them, are at a total distance of at least `spread[k]`.

    In a solution, `y[k]` is the weight of `trees[k]`: a signed flow from one node that brings at
    most 1 to each other.

    Args:
        cost: `[..., edges]`.
        spread: `[..., nodes + 1]`. Negative entries ask for nothing.
    """

    _numeric: ClassVar[dict[str, int]] = {"cost": 1, "spread": 1}
    _static = ("graph",)
    spread: Any

    def __init__(self, graph: Graph, cost: ArrayLike, spread: ArrayLike) -> None:
        owner = "SpreadingMetric"
        sizes = require_graph(owner, graph, undirected=True).num_nodes + 1
        spread = as_vector(owner, "spread", spread, sizes, "set size from 0 to n", signed=True)
        self._store(
            graph=graph,
            cost=as_vector(owner, "cost", cost, graph.num_edges, "edge"),
            spread=(np if isinstance(spread, np.ndarray) else jnp).maximum(spread, 0),
        )

    def _row_details(self) -> dict[str, tuple[int, ...]]:
        return {"trees": (self._listed_rows, self.graph.num_edges)}

    @classmethod
    def linear_arrangement(cls, graph: Graph, cost: ArrayLike) -> SpreadingMetric:
        """Garg and Könemann's `f(S) = (|S| - 1) (|S| - 3) / 4`."""
        size = np.arange(require_graph("SpreadingMetric", graph).num_nodes + 1)
        return cls(graph, cost, (size - 1) * (size - 3) / 4 * (size > 0))

    @classmethod
    def separator(cls, graph: Graph, cost: ArrayLike, rho: float) -> SpreadingMetric:
        """`f(S) = |S| - rho n`, for cutting a graph into parts of at most `rho n` nodes."""
        nodes = require_graph("SpreadingMetric", graph).num_nodes
        if not 1 / nodes <= rho <= 1:
            raise ValueError(f"SpreadingMetric: rho is {rho}, but must be from 1/{nodes} to 1.")
        return cls(graph, cost, np.arange(nodes + 1) - max(rho * nodes, 1))
