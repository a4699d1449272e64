"""Reads CSV lists of edges and of demands, as spreadsheets save them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Iterator
from typing import NamedTuple

from jaxmwu.io.model import Options
from jaxmwu.io.network import Demand, Link, NetworkFile
from jaxmwu.io.spreadsheet import (
    decimal_mark,
    plain_number,
    possible_headers,
    require_cells,
    rows_below,
)
from jaxmwu.io.text import FileError, Source, listed

_COLUMNS = {
    "source": ("source", "from", "tail", "origin", "src", "u", "node1"),
    "target": ("target", "to", "head", "destination", "sink", "dst", "v", "node2"),
    "capacity": ("capacity", "cap", "bandwidth"),
    "cost": ("cost", "weight", "length"),
    "demand": ("demand", "amount", "volume", "traffic", "value"),
    "direction": ("directed", "type"),
    "name": ("name", "id", "label"),
}
_DESCRIPTIVE = ("id", "name", "label", "note", "notes", "comment", "description")
_DIRECTIONS = {"directed": True, "undirected": False, "mutual": False}
_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
# A column's name may end in a unit, such as capacity_mbps.
_UNIT = re.compile(
    r"[\s_-]+(?:in[\s_-])?(?:[kmgt]?(?:bps|bits?|b)(?:/s)?|k?m|m?s|min|usd|eur)$", re.I
)
_LONGEST_HEADER = 10_000
Row = tuple[int, dict[str, str]]


class Header(NamedTuple):  # a table's header row
    line: int
    delimiter: str
    places: dict[str, int]  # of the known columns
    cells: list[str]


def find_header(source: Source) -> Header | None:
    for line, delimiter, cells in possible_headers(source, _LONGEST_HEADER):
        names = [re.sub(r"\s*[(\[].*|[\s_-]", "", _UNIT.sub("", cell)).casefold() for cell in cells]
        places = {
            column: next(names.index(alias) for alias in aliases if alias in names)
            for column, aliases in _COLUMNS.items()
            if set(aliases) & set(names)
        }
        if {"source", "target"} <= set(places):
            for column, place in places.items():
                if column != "name" and names.count(names[place]) > 1:
                    raise source.error(line, f"there are two columns {cells[place]!r}.")
            return Header(line, delimiter, places, cells)
    return None


def _rows(source: Source, header: Header) -> Iterator[Row]:
    places = header.places
    needed = 1 + max(places[column] for column in places if column not in ("direction", "name"))
    for line, cells in rows_below(source, header.line, header.delimiter, needed):
        require_cells(source, line, cells, needed, len(header.cells))
        row = {column: "".join(cells[place : place + 1]) for column, place in places.items()}
        if not row["source"] or not row["target"]:
            raise source.error(line, "this row lacks a source or a target.")
        yield line, row


def _require_number(source: Source, line: int, word: str, column: str, mark: str | None) -> None:
    """Refuse at once a cell that is a number with neither decimal mark."""
    if word.replace(".", "", 1).isdecimal() or (column == "capacity" and not word):
        return
    failures = []
    for tried in mark or ".,":
        try:
            source.number(line, plain_number(word, tried), f"the {column}", column == "capacity")
            return
        except FileError as error:
            failures.append(error)
    raise failures[0]


def _is_directed(source: Source, header: Header, rows: list[Row], options: Options) -> bool | None:
    """Read the direction from a column such as Gephi's Type. None if no column says it."""
    if "direction" not in header.places:
        return None
    is_type = header.cells[header.places["direction"]].casefold() == "type"
    meanings = _DIRECTIONS if is_type else _DIRECTIONS | _TRUTHS
    kinds = [meanings.get(row["direction"].casefold()) for _, row in rows]
    for (line, _), kind in zip(rows, kinds, strict=True):
        if kind != kinds[0] and options.directed is None:
            cause = "only some links are directed. Choose with --directed or --undirected."
            raise source.error(line, cause)
    return kinds[0]


def read_table(source: Source, options: Options, as_demands: bool = False) -> NetworkFile:
    header = find_header(source)
    if header is None:
        raise source.error(1, "there is no header with the columns source and target.")
    columns = ("demand",) if as_demands else ("capacity", "cost")
    rows, words = [], []
    for line, row in _rows(source, header):
        rows.append((line, row))
        for column in (column for column in columns if column in row):
            _require_number(source, line, row[column], column, options.decimal)
            words.append((line, row[column]))
    if not rows:
        raise source.error(header.line, "there are no rows below the header.")
    directed = None if as_demands else _is_directed(source, header, rows, options)
    mark = options.decimal or decimal_mark(source, words, header.delimiter)

    def number(line: int, row: dict[str, str], column: str) -> float | None:
        if column not in row or (column == "capacity" and not row[column]):
            return None
        return source.number(
            line, plain_number(row[column], mark), f"the {column}", column == "capacity"
        )

    file = NetworkFile(source, directed=directed is not False)
    read = ("source", "target", *columns, *(() if directed is None else ("direction",)))
    used = {header.places.get(column) for column in read}
    unused = [name for place, name in enumerate(header.cells) if name and place not in used]
    if unused := [name for name in unused if name.casefold() not in _DESCRIPTIVE]:
        file.notes.append(f"These columns are not used: {listed(unused)}.")
    if as_demands:
        if "demand" not in rows[0][1]:
            raise source.error(header.line, "the header has no column demand.")
        file.demands = [
            Demand(row["source"], row["target"], number(line, row, "demand") or 0.0, line)
            for line, row in rows
        ]
        return file
    if set(rows[0][1]) - {"name"} == {"source", "target", "demand"}:
        raise source.error(header.line, "this lists demands. Pass it as --demands of an edge list.")
    nodes: dict[str, Hashable] = {}
    for line, row in rows:
        for name in (row["source"], row["target"]):
            other = nodes.setdefault(
                unicodedata.normalize("NFKC", name).casefold().rstrip("."), name
            )
            if other != name:
                raise source.error(
                    line, f"{name} and {other} are spelt almost alike. Are they one node?"
                )
        values = number(line, row, "capacity"), number(line, row, "cost")
        file.links.append(Link(row["source"], row["target"], *values, line, row.get("name")))
    file.nodes = list(nodes.values())
    return file
