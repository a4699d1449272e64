"""Reads SNDlib networks and traffic, in the native format and in XML."""

from __future__ import annotations

import re
from xml.etree.ElementTree import Element

from jaxmwu.io.model import Options
from jaxmwu.io.network import Demand, Link, NetworkFile
from jaxmwu.io.safe_xml import parse_xml, with_lines
from jaxmwu.io.text import Source, listed

_ENDS = r"\S+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)"
_LAYOUTS = {
    "NODES": (r"([^\s()]+)\s*(?:\(\s*(\S+)\s+([^\s)]+)\s*\))?(?:\s*\(\s*\))*", "ID ( X Y )"),
    "LINKS": (
        _ENDS + r"\s*(\S+)\s+\S+\s+(\S+)\s+([^\s(]+)\s*\(([^()]*)\)",
        "ID ( FROM TO ) CAPACITY COST ROUTING_COST SETUP_COST ( MODULES )",
    ),
    "DEMANDS": (_ENDS + r"\s*(\S+)\s+(\S+)\s+(\S+)", "ID ( FROM TO ) UNIT VALUE MAX_LENGTH"),
}
_XML_TAGS = """
network networkstructure nodes node coordinates x y links link source target preinstalledmodule
capacity cost routingcost setupcost additionalmodules addmodule demands demand demandvalue
routingunit maxpathlength admissiblepaths admissiblepath linkid meta granularity time unit origin
"""
_LIMITED = "Admissible paths and hop limits are not applied."


class _Builder:
    """Collects a network. Capacities are those installed, or without any, of the first module."""

    def __init__(self, source: Source, options: Options) -> None:
        self.source, self.options = source, options
        self.file, self.modules = NetworkFile(source, directed=False), list[list[float]]()
        self.setups: list[float] = []

    def node(self, line: int, name: str, x: str | None, y: str | None) -> None:
        self.file.nodes.append(name)
        if x and y:
            self.file.positions[name] = (
                self.source.signed(line, x, "x"),
                self.source.signed(line, y, "y"),
            )

    def link(
        self,
        line: int,
        name: str | None,
        tail: str,
        head: str,
        installed: str,
        cost: str,
        setup: str,
        module: list[str],
    ) -> None:
        if len(module) % 2:
            raise self.source.error(line, "each module needs a capacity and a cost.")
        capacity = self.source.number(line, installed, "the capacity")
        self.file.links.append(
            Link(tail, head, capacity, self.source.number(line, cost, "the cost"), line, name)
        )
        self.setups.append(self.source.number(line, setup, "the setup cost"))
        self.modules.append([self.source.number(line, word, "a module's entry") for word in module])

    def demand(self, line: int, source: str, sink: str, unit: str, value: str) -> None:
        """Add a demand, whose value counts routing units."""
        amount = self.source.number(line, value, "the demand")
        amount *= self.source.number(line, unit, "the routing unit")
        self.file.demands.append(Demand(source, sink, amount, line))

    def finished(self) -> NetworkFile:
        file, firsts = self.file, [module[:2] or [0.0, 0.0] for module in self.modules]
        links, options, note = file.links, self.options, file.notes.append
        empty = sum(not link.capacity for link in links)
        if options.connectivity is not None:
            costs = (module[1] + setup for module, setup in zip(firsts, self.setups, strict=True))
            file.links = [
                link._replace(cost=link_cost) for link, link_cost in zip(links, costs, strict=True)
            ]
            note("A link costs its setup and its first module, whatever is installed.")
        elif options.capacity is not None:
            file.links = [link._replace(capacity=link.capacity or None) for link in links]
        elif links and empty == len(links):
            file.links = [
                link._replace(capacity=module[0])
                for link, module in zip(links, firsts, strict=True)
            ]
            note("No capacity is installed; each link gets its first module.")
        elif empty:
            note(f"Links without installed capacity carry nothing: {empty}. See --capacity.")
        if options.problem == "min-cost" and (any(self.setups) or any(self.modules)):
            note("Only routing costs count, not those of setup or modules.")
        ends = {link[:2] for link in links if link.tail != link.head}
        if options.directed is None and any(end[::-1] in ends for end in ends):
            note("Some links come in opposite pairs, and each is used both ways. See --directed.")
        if not any(link.cost for link in file.links):
            file.links = [link._replace(cost=None) for link in file.links]
        return file


def read_native(source: Source, options: Options) -> NetworkFile:
    builder, section, depth = _Builder(source, options), "", 0
    limited, unknown = False, set()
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
                name = text.partition("(")[0].strip()
                builder.link(
                    line, name, found[1], found[2], found[3], found[4], found[5], found[6].split()
                )
            else:
                builder.demand(line, found[1], found[2], found[3], found[4])
                limited |= found[5].upper() != "UNLIMITED"
        elif section == "ADMISSIBLE_PATHS" and text != ")":
            limited = True
        elif section != "META" and text != ")":
            unknown.add(section)
    if depth:
        raise source.error(source.last_line, f"section {section} is not closed. Is it cut short?")
    if limited:
        builder.file.notes.append(_LIMITED)
    if unknown:
        builder.file.notes.append(f"These sections are not read: {listed(unknown)}.")
    return builder.finished()


def read_xml(source: Source, options: Options) -> NetworkFile:
    root, builder = parse_xml(source), _Builder(source, options)

    def text(line: int, element: Element, path: str, default: str | None = None) -> str:
        if len(element.findall(path)) > 1:
            raise source.error(line, f"this {element.tag} has a second {path}.")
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
            link.get("id"),
            text(line, link, "source"),
            text(line, link, "target"),
            text(line, link, "preinstalledmodule/capacity", "0"),
            text(line, link, "routingcost", "0"),
            text(line, link, "setupcost", "0"),
            [text(line, module, part) for module in modules for part in ("capacity", "cost")],
        )
    for line, demand in with_lines(source, root, "demand"):
        origin, target, value = (text(line, demand, p) for p in ("source", "target", "demandvalue"))
        builder.demand(line, origin, target, text(line, demand, "routingunit", "1"), value)
    tags = {element.tag for element in root.iter()}
    hops = [(limit.text or "").strip().upper() for limit in root.iter("maxpathlength")]
    if "admissiblepath" in tags or set(hops) - {"UNLIMITED"}:
        builder.file.notes.append(_LIMITED)
    if unknown := tags - set(_XML_TAGS.split()):
        builder.file.notes.append(f"These elements are not read: {listed(unknown)}.")
    return builder.finished()
