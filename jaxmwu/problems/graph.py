"""Defines `Graph`, the structure of a network."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxmwu.linalg.host import frozen
from jaxmwu.linalg.pattern import ByContent
from jaxmwu.problems.inputs import as_indices, is_traced
from jaxmwu.problems.node_numbers import name_of, numbered

# One node or several, by number or by name.
Nodes = Hashable | Iterable[Hashable]


class Graph(ByContent):
    """A graph whose edge `e` runs from `tails[e]` to `heads[e]`. It may have parallels and loops.

    Args:
        no_transit: Nodes that flow may start or end at, but not pass through.
        names: A name for each node. Problems then take nodes by name.
        positions: Where plots put the nodes, `[num_nodes, 2]`.
    """

    tails: np.ndarray
    heads: np.ndarray
    num_nodes: int
    directed: bool
    names: tuple[Hashable, ...] | None
    positions: np.ndarray | None
    no_transit: np.ndarray
    _attributes: tuple[dict[str, Any], ...]

    def __init__(
        self,
        tails: ArrayLike,
        heads: ArrayLike,
        num_nodes: int,
        directed: bool = True,
        *,
        no_transit: Nodes = (),
        names: Iterable[Hashable] | None = None,
        positions: ArrayLike | None = None,
    ) -> None:
        if not isinstance(num_nodes, int | np.integer) or not 0 < num_nodes < 2**31:
            raise ValueError(f"Graph: num_nodes is {num_nodes!r}, but must be a positive integer.")
        tails = as_indices("Graph", "tails", tails, num_nodes)
        heads = as_indices("Graph", "heads", heads, num_nodes)
        if len(tails) != len(heads) or len(tails) == 0:
            raise ValueError(
                f"Graph: there are {len(tails)} tails and {len(heads)} heads; "
                "each edge needs one of each, and a graph needs an edge."
            )
        names = None if names is None else tuple(names)
        if names is not None and not len(names) == len(set(names)) == num_nodes:
            raise ValueError(f"Graph: names must hold {num_nodes} different names.")
        if positions is not None and np.shape(positions) != (num_nodes, 2):
            raise ValueError(f"Graph: positions must have shape ({num_nodes}, 2).")
        vars(self).update(
            tails=tails,
            heads=heads,
            num_nodes=int(num_nodes),
            directed=bool(directed),
            names=names,
            positions=None if positions is None else frozen(positions, np.float64),
            _attributes=({},) * len(tails),
        )
        barred = frozen(np.unique(self.nodes(no_transit, "Graph", "no_transit")))
        vars(self)["no_transit"] = numbered(barred, names)
        self._identify(tails, heads, self.num_nodes, self.directed, self.no_transit, names)

    @classmethod
    def from_networkx(cls, graph: Any, *, no_transit: Nodes = ()) -> Graph:
        """Convert a networkx graph, keeping the order of nodes and edges, and the names."""
        index = {name: number for number, name in enumerate(graph.nodes)}
        edges = list(graph.edges(data=True))
        places = [data.get("pos") for _, data in graph.nodes(data=True)]
        result = cls(
            [index[tail] for tail, _, _ in edges],
            [index[head] for _, head, _ in edges],
            len(index),
            graph.is_directed(),
            no_transit=no_transit,
            names=index,
            positions=places if all(np.shape(place) == (2,) for place in places) else None,
        )
        vars(result)["_attributes"] = tuple(dict(data) for _, _, data in edges)
        return result

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("Graph is immutable. Build a new one.")

    def __repr__(self) -> str:
        kind = "directed" if self.directed else "undirected"
        return f"Graph({self.num_nodes} nodes, {self.num_edges} {kind} edges)"

    @property
    def num_edges(self) -> int:
        return len(self.tails)

    def edge_values(self, attribute: str, default: float | None = None) -> np.ndarray:
        """Read an attribute of the networkx edges, in edge order."""
        values = [data.get(attribute, default) for data in self._attributes]
        if None in values:
            raise ValueError(
                f"Graph: edge {self.edge_name(values.index(None))} has no {attribute!r}. "
                "Pass a default."
            )
        return np.array(values, np.float64)

    def node_name(self, node: int) -> Hashable:
        return int(node) if self.names is None else self.names[node]

    def edge_name(self, edge: int) -> tuple[Hashable, Hashable]:
        return self.node_name(self.tails[edge]), self.node_name(self.heads[edge])

    def nodes(self, named: Any, owner: str = "Graph", argument: str = "nodes") -> np.ndarray:
        """Look up the numbers of one node or several, given by name if the graph has names.

        A problem's `sources` and `sinks`, and a graph's `no_transit`, stand for their own nodes.
        """
        if self.names is None or is_traced(named):
            return as_indices(owner, argument, named, self.num_nodes)
        named = name_of(named, self.names)
        if hasattr(named, "tolist"):
            named = named.tolist()
        single = isinstance(named, Hashable) and named in self._numbers
        several = isinstance(named, Iterable) and not isinstance(named, str) and not single
        listed: Sequence[Any] = [name_of(one, self.names) for one in named] if several else [named]
        try:
            return frozen([self._numbers[name] for name in listed], np.int32)
        except KeyError as error:
            raise ValueError(
                f"{owner}: {argument}[{listed.index(error.args[0])}] is {error.args[0]!r}, "
                f"which is no node of the graph. Its nodes have names such as {self.names[0]!r}."
            ) from None

    @cached_property
    def _numbers(self) -> dict[Hashable, int]:
        return {name: number for number, name in enumerate(self.names or ())}


def require_graph(owner: str, graph: object, undirected: bool = False) -> Graph:
    if not isinstance(graph, Graph):
        raise ValueError(
            f"{owner}: the first argument must be a Graph, not {type(graph).__name__}. "
            "Graph.from_networkx converts a networkx graph."
        )
    if undirected and (graph.directed or len(graph.no_transit)):
        raise ValueError(f"{owner}: the graph must have directed=False and no no_transit nodes.")
    return graph


class Pairs(ByContent):
    """Pairs of nodes, grouped by their distinct sources in ascending order."""

    def __init__(self, owner: str, graph: Graph, sources: Nodes, sinks: Nodes) -> None:
        sources, sinks = graph.nodes(sources, owner, "sources"), graph.nodes(sinks, owner, "sinks")
        if 0 in (len(sources), len(sinks)):
            raise ValueError(f"{owner}: there must be at least one source and one sink.")
        if len(sources) != len(sinks) and 1 not in (len(sources), len(sinks)):
            raise ValueError(f"{owner}: there are {len(sources)} sources but {len(sinks)} sinks.")
        sources, sinks = map(frozen, np.broadcast_arrays(sources, sinks))
        self.sources, self.sinks = numbered(sources, graph.names), numbered(sinks, graph.names)
        is_root = np.bincount(sources) > 0
        self.roots = np.flatnonzero(is_root).astype(np.int32)
        self.group = (np.cumsum(is_root) - 1)[sources]
        self._identify(self.sources, self.sinks)

    def __len__(self) -> int:
        return len(self.sources)

    def __repr__(self) -> str:
        return f"Pairs({len(self)} from {len(self.roots)} sources)"
