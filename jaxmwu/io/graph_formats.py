"""GML and GraphML, through networkx's parsers."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import Any

import networkx as nx

from jaxmwu.io.model import Options
from jaxmwu.io.network import Link, NetworkFile
from jaxmwu.io.safe_xml import parse_xml
from jaxmwu.io.text import Source

_CAPACITY, _COST = ("capacity", "linkspeedraw", "bandwidth"), ("cost", "weight", "length", "dist")
_GML_KEYS = re.compile(
    r'"[^"]*"|\b(graph|node|edge|id|label|source|target|directed|multigraph)\b', re.I
)
_PARSE_ERRORS = (
    nx.NetworkXException,
    ValueError,
    KeyError,
    TypeError,
    AttributeError,
    IndexError,
    RecursionError,
)


def read_gml(source: Source, options: Options) -> NetworkFile:
    text = _GML_KEYS.sub(lambda found: found[0].lower() if found[1] else found[0], source.text)
    # Files have parallel edges without saying so.
    text = re.sub(r"(?m)^[^#\n]*?\bgraph\s*\[", r"\g<0> multigraph 1 ", text, count=1)
    try:
        graph = nx.parse_gml(text.split("\n"), label=None)
    except _PARSE_ERRORS as error:
        place = re.search(r"at \((\d+),", str(error))
        edge = re.search(r"edge #(\d+)", str(error))
        line = min(int(place[1]), source.last_line) if place else None
        if edge:
            starts = [found.start() for found in re.finditer(r"\bedge\s*\[", text)]
            line = text.count("\n", 0, starts[int(edge[1])]) + 1
        raise source.error(line, f"the GML is broken: {error}.") from None
    return _network(source, graph)


def read_graphml(source: Source, options: Options) -> NetworkFile:
    root = parse_xml(source)  # refuses entities before networkx's parser sees them
    declared = {node.get("id") for node in root.iter("node")}
    for edge in root.iter("edge"):
        for end in {edge.get("source"), edge.get("target")} - declared:
            raise source.error(
                source.line_of(str(end)), f"an edge ends at {end}, which is no node."
            )
    text = re.sub(r"<\?xml[^>]*\?>", "", source.text, count=1).encode(errors="replace").decode()
    try:
        graph = nx.parse_graphml(text.lstrip(), force_multigraph=True)
    except _PARSE_ERRORS as error:
        raise source.error(None, f"the GraphML is broken: {error}.") from None
    if graph.number_of_edges() != sum(1 for _ in root.iter("edge")):
        raise source.error(None, "two edges between the same nodes have the same id or key.")
    return _network(source, graph)


def _network(source: Source, graph: Any) -> NetworkFile:
    def lookup(data: dict[str, Any], keys: tuple[str, ...]) -> Any:
        lowered = {key.lower(): value for key, value in data.items()}
        return next((str(lowered[key]).strip() for key in keys if key in lowered), None)

    labels = {node: lookup(data, ("label",)) for node, data in graph.nodes(data=True)}
    usable = None not in labels.values() and len(set(labels.values())) == len(labels)
    names: dict[Any, Hashable] = labels if usable else {node: node for node in graph}
    file = NetworkFile(source, graph.is_directed(), list(names.values()))
    for node, data in graph.nodes(data=True):
        x, y = lookup(data, ("longitude", "lon", "x")), lookup(data, ("latitude", "lat", "y"))
        if x is not None and y is not None:
            file.positions[names[node]] = source.signed(None, x, "x"), source.signed(None, y, "y")
    for tail, head, own in graph.edges(data=True):
        data, where = (
            graph.graph.get("edge_default", {}) | own,
            f"of edge {names[tail]}-{names[head]}",
        )
        capacity, cost = lookup(data, _CAPACITY), lookup(data, _COST)
        if capacity is not None:
            capacity = source.number(None, capacity, f"the capacity {where}", infinite=True)
        if cost is not None:
            cost = source.number(None, cost, f"the cost {where}")
        file.links.append(Link(names[tail], names[head], capacity, cost, None))
    return file
