"""Builds a problem from what a network file holds, and the options."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxmwu.io.model import Model, Options
from jaxmwu.io.text import MOST_PAIRS, Source
from jaxmwu.problems.design import NetworkDesign
from jaxmwu.problems.flows import ConcurrentFlow, MaxFlow, MinCostFlow, MulticommodityFlow
from jaxmwu.problems.graph import Graph

PROBLEMS = ("concurrent", "total", "min-cost", "max-flow")
# A header may count this many more nodes than the file uses, and still gets them all.
_SPARE_NODES = 10_000


class Link(NamedTuple):  # an edge as a file gives it
    tail: Hashable
    head: Hashable
    capacity: float | None
    cost: float | None
    line: int | None
    name: str | None = None


class Demand(NamedTuple):  # a demand as a file gives it
    source: Hashable
    sink: Hashable
    amount: float
    line: int | None


def numbered_nodes(count: int, used: Iterable[Any]) -> tuple[list[int], list[str]]:
    """List nodes 1 to `count`, and any note. A count alone must not cost memory."""
    used = set(used)
    nodes = sorted(used.union(range(1, min(count, 2 * len(used) + _SPARE_NODES) + 1)))
    left = count - len(nodes)
    return nodes, [f"{left} nodes that the file never uses are left out."] if left else []


@dataclass
class NetworkFile:  # what a file says of a network: its nodes, links and demands
    source: Source
    directed: bool
    nodes: list[Hashable] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    demands: list[Demand] = field(default_factory=list)
    positions: dict[Hashable, tuple[float, float]] = field(default_factory=dict)
    no_transit: list[Hashable] = field(default_factory=list)
    problem: str = "concurrent"
    notes: list[str] = field(default_factory=list)

    @property
    def link_ids(self) -> list[str | None]:
        return [link.name for link in self.links]

    def number_nodes(self, count: int, also_used: Iterable[int] = ()) -> None:
        ends = (end for link in self.links for end in link[:2])
        nodes, notes = numbered_nodes(count, [*ends, *also_used])
        self.nodes, self.notes = list(nodes), self.notes + notes

    def graph(self, directed: bool) -> Graph:
        source = self.source
        source.require_legible(self.nodes)
        number = {name: index for index, name in enumerate(self.nodes)}
        if len(number) < len(self.nodes):
            twice = next(name for i, name in enumerate(self.nodes) if number[name] != i)
            raise source.error(source.line_of(str(twice)), f"node {twice} is listed twice.")
        if not self.links:
            raise source.error(source.last_line, "the file has no links.")
        for link in self.links:
            for end in (end for end in link[:2] if end not in number):
                raise source.error(link.line, f"the link ends at {end}, which is no node.")
        places = [self.positions.get(name, (np.nan, np.nan)) for name in self.nodes]
        return Graph(
            [number[link.tail] for link in self.links],
            [number[link.head] for link in self.links],
            len(self.nodes),
            directed,
            names=self.nodes,
            no_transit=self.no_transit,
            positions=places if self.positions else None,
        )

    def make_duplex(self) -> None:
        """Follow each link by its reverse, so that each direction has the whole capacity."""
        ends = {link[:2] for link in self.links if link.tail != link.head}
        if any(pair[::-1] in ends for pair in ends):
            self.notes.append("Some links are listed both ways, and each listing is a duplex link.")
        back = [link._replace(tail=link.head, head=link.tail) for link in self.links]
        self.links = [link for both in zip(self.links, back, strict=True) for link in both]

    def per_link(self, what: str, default: float | None) -> np.ndarray:
        values = [getattr(link, what) for link in self.links]
        if default is None and None in values:
            if any(value is not None for value in values):
                advice = " Give a default with --capacity." if what == "capacity" else ""
                line = self.links[values.index(None)].line
                raise self.source.error(line, f"only some links have a {what}.{advice}")
            self.notes.append(f"The file has no {what}; every link gets 1.")
            default = 1.0
        return np.array([default if value is None else value for value in values], np.float64)


def edge_names(graph: Graph) -> list[str]:
    joint = "->" if graph.directed else "--"
    return [joint.join(map(str, graph.edge_name(edge))) for edge in range(graph.num_edges)]


def model_of(file: NetworkFile, traffic: list[NetworkFile], options: Options, batch: bool) -> Model:
    problem: Any
    if options.connectivity is not None:
        if file.no_transit:
            file.notes.append("Paths may pass through every node, zones too.")
        file.no_transit = []
        graph = file.graph(directed=False)
        ends = file.nodes[:1], file.nodes
        problem = NetworkDesign(
            graph, file.per_link("cost", None), *ends, options.connectivity, 1.0
        )
        file.notes.append("Each link can be bought once.")
        return Model(problem, edge_names(graph), notes=tuple(file.notes), link_ids=file.link_ids)
    if options.duplex:
        file.make_duplex()
    directed = file.directed if options.directed is None else options.directed
    graph = file.graph(options.duplex or directed)
    capacity, kind = file.per_link("capacity", options.capacity), options.problem or file.problem
    sources, sinks, demand = _pairs(file, traffic or [file], bool(traffic))
    file.notes += [f"{one.source.path.name}: {note}" for one in traffic for note in one.notes]
    demand = demand if batch else demand[0]
    if kind == "max-flow":
        if len(sources) != 1:
            raise file.source.error(None, f"max-flow needs one pair, but there are {len(sources)}.")
        problem = MaxFlow(graph, capacity, sources, sinks)
    elif kind == "min-cost":
        problem = MinCostFlow(graph, capacity, sources, sinks, demand, file.per_link("cost", None))
    else:
        problem_type = ConcurrentFlow if kind == "concurrent" else MulticommodityFlow
        problem = problem_type(graph, capacity, sources, sinks, demand)
    members = [one.source.path.name for one in traffic] if batch else None
    return Model(
        problem, edge_names(graph), members=members, notes=tuple(file.notes), link_ids=file.link_ids
    )


def _pairs(
    file: NetworkFile, traffic: list[NetworkFile], given: bool
) -> tuple[list[Hashable], list[Hashable], np.ndarray]:
    """Collect sources, sinks and `[files, pairs]` demands. A missing pair has demand 0."""
    if not given and not file.demands:
        count = len(file.nodes)
        if not 0 < count * (count - 1) <= MOST_PAIRS:
            raise file.source.error(None, "the file has no demands. Give them with --demands.")
        file.notes.append("The file has no demands; every ordered pair of nodes gets 1.")
        ends = np.nonzero(~np.eye(count, dtype=bool))
        sources, sinks = ([file.nodes[index] for index in end.tolist()] for end in ends)
        return sources, sinks, np.ones((1, len(sources)))
    spelt: dict[str, Hashable | None] = {}
    for name in file.nodes:
        spelt[str(name).casefold()] = None if str(name).casefold() in spelt else name
    exact = {str(name): name for name in file.nodes}
    pairs: dict[tuple[Hashable, ...], int] = {}
    entries, at_home = [], 0
    for member, source in enumerate(one.source for one in traffic):
        for demand in traffic[member].demands:
            named = [exact.get(str(end), spelt.get(str(end).casefold())) for end in demand[:2]]
            if None in named:
                end = demand[named.index(None)]
                source.require_legible([end])
                raise source.error(demand.line, f"{end} is no node of {file.source.path.name}.")
            if demand.amount > 0 and named[0] != named[1]:
                entries.append((member, pairs.setdefault(tuple(named), len(pairs)), demand.amount))
            at_home += demand.amount > 0 and named[0] == named[1]
    if at_home:
        file.notes.append(f"Demands from a node to itself are left out: {at_home}.")
    if not pairs and file.problem == "min-cost":
        return file.nodes[:1], file.nodes[:1], np.zeros((1, 1))
    if not pairs:
        source = traffic[0].source
        raise source.error(source.last_line, "there is no positive demand between two nodes.")
    amounts = np.zeros((len(traffic), len(pairs)))
    for member, pair, amount in entries:
        amounts[member, pair] += amount
    return [pair[0] for pair in pairs], [pair[1] for pair in pairs], amounts
