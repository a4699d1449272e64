"""Reads TNTP road networks and trip tables."""

from __future__ import annotations

import re
from typing import cast

from jaxmwu.io.model import Options
from jaxmwu.io.network import Demand, Link, NetworkFile
from jaxmwu.io.text import MOST_NODES, MOST_ROWS, Source, listed

# The declared total is often rounded.
_TOTAL_TOLERANCE = 1e-4
_KNOWN = {
    "NUMBER OF ZONES", "NUMBER OF NODES", "NUMBER OF LINKS", "FIRST THRU NODE", "TOTAL OD FLOW",
    "ORIGINAL HEADER", "LOCATION",
}  # fmt: skip


class _Sections:  # a TNTP file's metadata, and the lines after it
    def __init__(self, source: Source) -> None:
        self.source, self.metadata = source, dict[str, tuple[int, str]]()
        lines = source.lines(comment="~")
        for line, text in lines:
            found = re.fullmatch(r"<([^>]*)>\s*(.*)", text)
            if found is None:
                raise source.error(line, "expected '<KEY> value' or <END OF METADATA>.")
            key = " ".join(found[1].upper().split())
            if key == "END OF METADATA":
                break
            if key in self.metadata and key != "ORIGINAL HEADER":
                raise source.error(line, f"<{key}> is given twice.")
            self.metadata[key] = line, found[2]
        else:
            raise source.error(source.last_line, "the file ends without <END OF METADATA>.")
        self.body = lines

    def count(self, key: str, most: int, default: int | None = None) -> int:
        if key in self.metadata:
            return self.source.integer(*self.metadata[key], f"<{key}>", 0, most)
        if default is None:
            raise self.source.error(1, f"the metadata have no <{key}>.")
        return default


def read_tntp(source: Source, options: Options) -> NetworkFile:
    """Read links, whose cost is the free-flow time, or the demands of a trips file."""
    sections, file = _Sections(source), NetworkFile(source, directed=True)
    if unused := sections.metadata.keys() - _KNOWN:
        file.notes.append(f"These metadata are not applied: {listed(unused)}.")
    if "NUMBER OF LINKS" not in sections.metadata:
        file.demands = _trips(source, sections)
        return file
    count = sections.count("NUMBER OF NODES", MOST_NODES)
    declared = sections.count("NUMBER OF LINKS", MOST_ROWS)
    for line, text in sections.body:
        source.require_room(line, "links", declared, len(file.links))
        words = text.removesuffix(";").split()
        if len(words) < 5 or not text.endswith(";") or text.count(";") > 1:
            raise source.error(line, "expected 'FROM TO CAPACITY LENGTH TIME ... ;'.")
        tail, head = (source.integer(line, word, "the node", 1, count) for word in words[:2])
        capacity = source.number(line, words[2], "the capacity", infinite=True)
        file.links.append(
            Link(tail, head, capacity, source.number(line, words[4], "the time"), line)
        )
    source.require_count(
        sections.metadata["NUMBER OF LINKS"][0], "links", declared, len(file.links)
    )
    file.number_nodes(count)
    first_transit = sections.count("FIRST THRU NODE", count + 1, 1)
    file.no_transit = [node for node in file.nodes if cast(int, node) < first_transit]
    if options.problem == "min-cost" or options.connectivity is not None:
        file.notes.append("A link costs its free-flow time, without length, congestion or toll.")
    return file


def _trips(source: Source, sections: _Sections) -> list[Demand]:
    zones, origin, demands = sections.count("NUMBER OF ZONES", MOST_NODES), None, []
    total_line, word = sections.metadata.get("TOTAL OD FLOW", (None, "inf"))
    declared, found = source.number(total_line, word, "the total flow", total_line is None), 0.0
    rounding = _TOTAL_TOLERANCE * declared + 0.5
    for line, text in sections.body:
        if text.lower().startswith("origin"):
            word = source.fields(line, text.split(), "Origin ZONE")[1]
            origin = source.integer(line, word, "the origin", 1, zones)
            continue
        *entries, rest = text.split(";")
        if origin is None or rest.strip() or any(entry.count(":") != 1 for entry in entries):
            raise source.error(line, "expected 'Origin ZONE' and then entries 'ZONE : TRIPS;'.")
        for entry in entries:
            zone, trips = map(str.strip, entry.split(":"))
            sink = source.integer(line, zone, "the destination", 1, zones)
            demands.append(Demand(origin, sink, source.number(line, trips, "the demand"), line))
            found += demands[-1].amount
        if found > declared + rounding:
            cause = f"the file declares {declared:g} trips, but here they add up to {found:g}."
            raise source.error(line, cause)
    if total_line is not None and found < declared - rounding:
        cause = f"this declares {declared:g} trips, but the entries add up to {found:g}."
        raise source.error(total_line, cause)
    return demands
