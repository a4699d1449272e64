"""SNDlib networks and traffic, in the native format and in XML."""

from __future__ import annotations

import re
from typing import Any

from jaxmwu.io.model import Options
from jaxmwu.io.network import Demand, Link, NetworkFile
from jaxmwu.io.safe_xml import parse_xml, with_lines
from jaxmwu.io.text import Source

_ENDS = r"\S+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)"
_LAYOUTS = {
    "NODES": (r"([^\s()]+)\s*(?:\(\s*(\S+)\s+([^\s)]+)\s*\))?", "ID ( X Y )"),
    "LINKS": (
        _ENDS + r"\s*(\S+)\s+\S+\s+(\S+)\s+[^\s(]+\s*\(([^()]*)\)",
        "ID ( FROM TO ) CAPACITY COST ROUTING_COST SETUP_COST ( MODULES )",
    ),
    "DEMANDS": (_ENDS + r"\s*\S+\s+(\S+)\s+(\S+)", "ID ( FROM TO ) UNIT VALUE MAX_LENGTH"),
}


class _Builder:
    """A link's capacity is what is installed; if no link has any, one of its first module."""

    def __init__(self, source: Source, options: Options) -> None:
        self.source, self.options = source, options
        self.file, self.modules = NetworkFile(source, directed=False), list[list[float]]()

    def node(self, line: int, name: str, x: str | None, y: str | None) -> None:
        self.file.nodes.append(name)
        if x and y:
            self.file.positions[name] = (
                self.source.signed(line, x, "x"),
                self.source.signed(line, y, "y"),
            )

    def link(
        self, line: int, tail: str, head: str, installed: str, cost: str, module: list[str]
    ) -> None:
        if len(module) % 2:
            raise self.source.error(line, "each module needs a capacity and a cost.")
        capacity = self.source.number(line, installed, "the capacity")
        self.file.links.append(
            Link(tail, head, capacity, self.source.number(line, cost, "the cost"), line)
        )
        self.modules.append([self.source.number(line, word, "a module's entry") for word in module])

    def demand(self, line: int, source: str, sink: str, value: str) -> None:
        self.file.demands.append(
            Demand(source, sink, self.source.number(line, value, "the demand"), line)
        )

    def finished(self) -> NetworkFile:
        file, firsts = self.file, [own[:2] or [0.0, 0.0] for own in self.modules]
        if self.options.connectivity is not None:
            file.links = [
                link._replace(cost=own[1]) for link, own in zip(file.links, firsts, strict=True)
            ]
        elif file.links and not any(link.capacity for link in file.links):
            given = self.options.capacity is not None
            file.links = [
                link._replace(capacity=None if given else own[0])
                for link, own in zip(file.links, firsts, strict=True)
            ]
            if not given:
                file.notes.append("No capacity is installed; each link gets its first module.")
        if not any(link.cost for link in file.links):
            file.links = [link._replace(cost=None) for link in file.links]
        return file


def read_native(source: Source, options: Options) -> NetworkFile:
    builder, section, depth = _Builder(source, options), "", 0
    limited = False
    for line, text in source.lines(comment="#"):
        if text.startswith("?"):
            continue
        opened, depth = depth, depth + text.count("(") - text.count(")")
        if opened == 0:
            if not re.fullmatch(r"\w+\s*\(\s*\)?", text):
                raise source.error(line, "expected a section, such as 'NODES ('.")
            section = text.partition("(")[0].strip().upper()
        elif section in _LAYOUTS and text != ")":
            pattern, layout = _LAYOUTS[section]
            found = re.fullmatch(pattern, text)
            if found is None:
                raise source.error(line, f"expected '{layout}'.")
            if section == "NODES":
                builder.node(line, *found.groups())
            elif section == "LINKS":
                builder.link(line, found[1], found[2], found[3], found[4], found[5].split())
            else:
                builder.demand(line, found[1], found[2], found[3])
                limited |= found[4].upper() != "UNLIMITED"
        elif section == "ADMISSIBLE_PATHS" and text != ")":
            limited = True
    if depth:
        raise source.error(source.last_line, f"section {section} is not closed. Is it cut short?")
    if limited:
        builder.file.notes.append("Admissible paths and hop limits are not applied.")
    return builder.finished()


def read_xml(source: Source, options: Options) -> NetworkFile:
    root, builder = parse_xml(source), _Builder(source, options)

    def text(line: int, element: Any, path: str, default: str | None = None) -> str:
        found = (element.findtext(path) or "").strip() or default
        if found is None:
            raise source.error(line, f"this {element.tag} has no {path}.")
        return found

    for line, node in with_lines(source, root, "node"):
        x, y = (text(line, node, f"coordinates/{axis}", "") for axis in "xy")
        builder.node(line, node.get("id", ""), x, y)
    for line, link in with_lines(source, root, "link"):
        modules = link.findall("additionalmodules/addmodule")
        builder.link(
            line,
            text(line, link, "source"),
            text(line, link, "target"),
            text(line, link, "preinstalledmodule/capacity", "0"),
            text(line, link, "routingcost", "0"),
            [text(line, module, part) for module in modules for part in ("capacity", "cost")],
        )
    for line, demand in with_lines(source, root, "demand"):
        builder.demand(
            line, *(text(line, demand, part) for part in ("source", "target", "demandvalue"))
        )
    return builder.finished()
