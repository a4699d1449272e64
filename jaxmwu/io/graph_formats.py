"""Reads GML and GraphML through networkx, with guards where its parsers would skip something."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Hashable, Iterator
from itertools import chain
from typing import Any
from xml.etree.ElementTree import Element

import networkx as nx

from jaxmwu.io.model import Options
from jaxmwu.io.network import Link, NetworkFile
from jaxmwu.io.safe_xml import parse_xml, with_lines
from jaxmwu.io.text import FileError, Source, listed

_CAPACITY, _COST = ("capacity", "linkspeedraw", "bandwidth"), ("cost", "weight", "length", "dist")
_X, _Y = ("longitude", "lon", "x"), ("latitude", "lat", "y")
# Attributes that name, draw or describe.
_DESCRIPTIVE = re.compile(
    r"id|key|name|label\w*|graphics|colou?r|pos|size|[rgb]|description|comment|note|country"
    r"|internal|geocode\w*|link(?:label|note|type|speed|speedunits)"
)
_OF_A_PROBLEM = {*_CAPACITY, *_COST, "demand", "demands", "source", "sink", "target", "budget"}
_GML_WORDS = re.compile(
    r'"[^"]*"|#.*|\b(?P<key>graph|node|edge|id|label|source|target|directed|multigraph)\b'
    r'|(?<![^\s\[])(?P<number>[+\-\u2212]?(?:[\d.][^\s\[\]"#]*|inf(?:inity)?\b))',
    re.I,
)
_GML_ASIDES = re.compile(r'"[^"]*"|#.*')
_GML_GRAPH = re.compile(r"(?m)^[^#\n]*?\bgraph\s*\[")
_PARSE_ERRORS = (
    nx.NetworkXException,
    ValueError,
    KeyError,
    TypeError,
    AttributeError,
    IndexError,
    RecursionError,
)


def _respelt(source: Source, text: str, first_line: int) -> str:
    """Respell numbers such as `1e9`, which networkx would end at their first letter."""

    def respelt(found: re.Match[str]) -> str:
        word = found["number"]
        if word is None or re.fullmatch(r"[+-]?[0-9]{1,100}", word):
            return found[0].lower() if found["key"] else found[0]
        try:
            value = source.signed(None, word, "", infinite=True)
        except FileError:
            line = first_line + text.count("\n", 0, found.start())
            raise source.error(line, f"{word[:40]!r} is not a number.") from None
        return f"{value:+.17e}".upper()

    return _GML_WORDS.sub(respelt, text)


def _gml_lines(source: Source, seen: list[str]) -> Iterator[str]:
    """Yield the lines for networkx, which stops at the first mistake. `seen` collects them."""
    text, line, has_graph = "", 1, 0
    for piece in chain(source.pieces(), [None]):
        text += piece or ""
        if piece is not None and '"' in _GML_ASIDES.sub("", text):
            continue  # a string goes on in the next piece
        text = _respelt(source, text, line)
        if not has_graph:  # files have parallel edges without saying so
            text, has_graph = _GML_GRAPH.subn(r"\g<0> multigraph 1 ", text, count=1)
        seen.append(text)
        yield from text.removesuffix("\n").split("\n") if text else ()
        text, line = "", line + text.count("\n")


def read_gml(source: Source, options: Options) -> NetworkFile:
    seen: list[str] = []
    try:
        graph = nx.parse_gml(_gml_lines(source, seen), label=None)
    except FileError:
        raise
    except _PARSE_ERRORS as error:
        text, place = "".join(seen), re.search(r"at \((\d+),", str(error))
        item = re.search(r"(edge|node) #(\d+)", str(error))
        line = min(int(place[1]), text.rstrip().count("\n") + 1) if place else None
        if item:
            starts = [found.start() for found in re.finditer(rf"\b{item[1]}\s*\[", text)]
            line = next((text.count("\n", 0, at) + 1 for at in starts[int(item[2]) :]), None)
        raise source.error(line, f"the GML is broken: {error}.") from None
    if graph.number_of_edges() != len(
        re.findall(r"\bedge\s*\[", _GML_ASIDES.sub("", "".join(seen)))
    ):
        raise source.error(
            source.last_line, "an edge stands outside the graph. Check the brackets."
        )
    return _network(source, graph, {})


def read_graphml(source: Source, options: Options) -> NetworkFile:
    root = parse_xml(source)  # refuses entities before networkx's parser sees them
    _check_graphml(source, root)
    text = re.sub(r"<\?xml[^>]*\?>", "", source.text, count=1).encode(errors="replace").decode()
    # Numbers are read as text, whatever type their key declares.
    text = re.sub(
        r"""(attr\.type\s*=\s*["'])(?:int|integer|long|float|double)\b""", r"\1string", text
    )
    try:
        with warnings.catch_warnings(action="ignore"):  # about ports, and keys without a type
            graph = nx.parse_graphml(text.lstrip(), force_multigraph=True)
    except _PARSE_ERRORS as error:
        raise source.error(None, f"the GraphML is broken: {error}.") from None
    if graph.number_of_edges() != sum(1 for _ in root.iter("edge")):
        cause = "an edge is in a nested graph, or shares its ends and its id or key with another."
        raise source.error(None, cause)
    defaults = {
        key.get("attr.name", ""): key.findtext("default")
        for key in root.iter("key")
        if key.get("for", "all") in ("all", "edge") and key.find("default") is not None
    }
    return _network(source, graph, defaults)


def _check_graphml(source: Source, root: Element) -> None:
    graphs = [found for found in with_lines(source, root, "graph") if found[1] in root]
    for line, _ in graphs[1:]:
        raise source.error(line, "the file has a second graph.")
    for line, graph in graphs:
        if graph.get("edgedefault", "directed") not in ("directed", "undirected"):
            raise source.error(line, "edgedefault must be directed or undirected.")
    declared = set()
    for line, node in with_lines(source, root, "node"):
        if node.get("id") in declared:
            raise source.error(line, f"node {node.get('id')} is listed twice.")
        declared.add(node.get("id"))
    for line, edge in with_lines(source, root, "edge"):
        for end in {edge.get("source"), edge.get("target")} - declared:
            raise source.error(line, f"an edge ends at {end}, which is no node.")
        for key, count in Counter(data.get("key") for data in edge.findall("data")).items():
            if count > 1:
                raise source.error(line, f"this edge has the key {key} twice.")


def _network(source: Source, graph: Any, defaults: dict[str, Any]) -> NetworkFile:
    def lowered(data: dict[str, Any]) -> dict[str, str]:
        return {str(key).lower(): str(value).strip() for key, value in data.items()}

    def first_of(keys: tuple[str, ...], present: Any) -> str:
        return next((key for key in keys if key in present), "")

    nodes = {node: lowered(data) for node, data in graph.nodes(data=True)}
    labels = {node: data.get("label") for node, data in nodes.items()}
    usable = None not in labels.values() and len(set(labels.values())) == len(labels)
    names: dict[Any, Hashable] = dict(labels) if usable else {node: node for node in graph}
    file = NetworkFile(source, graph.is_directed(), list(names.values()))
    for node, data in nodes.items():
        x, y = (data.get(first_of(axis, data)) for axis in (_X, _Y))
        if x is not None and y is not None:
            file.positions[names[node]] = source.signed(None, x, "x"), source.signed(None, y, "y")

    # One attribute serves all edges, or costs in different units would be mixed.
    edges = [
        (*ends, lowered(defaults | attributes)) for *ends, attributes in graph.edges(data=True)
    ]
    present = {key for *_, data in edges for key in data}
    used = {"capacity": first_of(_CAPACITY, present), "cost": first_of(_COST, present)}
    for tail, head, data in edges:
        where, values = f"of edge {names[tail]}-{names[head]}", dict.fromkeys(used)
        for what, word in ((what, data[key]) for what, key in used.items() if key in data):
            try:
                values[what] = source.number(None, word, f"the {what} {where}", what == "capacity")
            except FileError:
                source.number(source.line_of(word), word, f"the {what} {where}", what == "capacity")
        file.links.append(Link(names[tail], names[head], values["capacity"], values["cost"], None))
    for owner, keys in (
        ("edges", present - set(used.values())),
        ("nodes", {key for data in nodes.values() for key in data} - {*_X, *_Y}),
        ("the graph", lowered(graph.graph).keys() & _OF_A_PROBLEM),
    ):
        if unused := [key for key in keys if not _DESCRIPTIVE.fullmatch(key)]:
            file.notes.append(f"These attributes of {owner} are not used: {listed(unused)}.")
    return file
