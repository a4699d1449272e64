"""CSV lists of edges and of demands, as spreadsheets save them."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Hashable
from itertools import islice

from jaxmwu.io.model import Options
from jaxmwu.io.network import Demand, Link, NetworkFile
from jaxmwu.io.text import Source

_COLUMNS = {
    "source": ("source", "from", "tail", "origin", "src", "u", "node1"),
    "target": ("target", "to", "head", "destination", "sink", "dst", "v", "node2"),
    "capacity": ("capacity", "cap", "bandwidth"),
    "cost": ("cost", "weight", "length"),
    "demand": ("demand", "amount", "volume", "traffic", "value"),
}
_TITLE_LINES = 30
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
Row = tuple[int, dict[str, str]]


def find_header(source: Source) -> tuple[int, str, dict[str, int], int] | None:
    """The header's line, the delimiter, the place of each known column, and the width."""
    for line, text in enumerate(islice(io.StringIO(source.text), _TITLE_LINES), 1):
        for delimiter in ",;\t|" if len(text) < 10_000 else "":
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
            names = [re.sub(r"\s*[(\[].*|[\s_-]", "", cell).casefold() for cell in cells]
            places = {
                column: next(names.index(alias) for alias in aliases if alias in names)
                for column, aliases in _COLUMNS.items()
                if set(aliases) & set(names)
            }
            if {"source", "target"} <= set(places):
                for place in places.values():
                    if names.count(names[place]) > 1:
                        raise source.error(line, f"there are two columns {cells[place]!r}.")
                return line, delimiter, places, len(cells)
    return None


def _rows(source: Source) -> tuple[list[Row], str]:
    header = find_header(source)
    if header is None:
        raise source.error(1, "there is no header with the columns source and target.")
    first, delimiter, places, width = header
    lines = io.StringIO(source.text).readlines()[first:]
    reader, rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), []
    try:
        for cells in reader:
            line, cells = first + reader.line_num, [cell.strip() for cell in cells]
            if not any(cells):
                continue
            if len(cells) <= max(places.values()) or any(cells[width:]):
                cause = f"this row has {len(cells)} cells, but the header has {width}."
                raise source.error(line, cause)
            row = {column: cells[place] for column, place in places.items()}
            if not row["source"] or not row["target"]:
                raise source.error(line, "this row lacks a source or a target.")
            rows.append((line, row))
    except csv.Error as error:
        raise source.error(first + reader.line_num, f"the CSV is broken: {error}.") from None
    if not rows:
        raise source.error(first, "there are no rows below the header.")
    return rows, delimiter


def _decimal_mark(source: Source, words: list[tuple[int, str]], delimiter: str) -> str:
    """From the numbers that can only be read one way. 1,234 alone could be either."""
    marks, doubtful = {}, []
    for line, word in words:
        found = re.findall("[.,]", word)
        if _GROUPED.fullmatch(word):
            doubtful.append((line, word))
        elif found:
            repeated = len(found) > 1 and len(set(found)) == 1
            marks[".,".replace(found[0], "") if repeated else found[-1]] = line, word
    if len(marks) == 2:
        cause = f"{marks[','][1]} has a decimal comma, but {marks['.'][1]} a decimal point."
        raise source.error(max(line for line, _ in marks.values()), cause)
    for line, word in [] if marks else doubtful:
        if "," in word or delimiter == ";":
            cause = f"{word} may or may not have decimals. Give the decimal mark with --decimal."
            raise source.error(line, cause)
    return next(iter(marks), ".")


def _plain(word: str, mark: str) -> str:
    """With a decimal point and no grouping. Anything else is left for the error to show."""
    group = ".,".replace(mark, "") + " '\u2019\u202f"
    if re.fullmatch(rf"[+-]?\d{{1,3}}(?:[{group}]\d{{3}})+(?:[{mark}]\d*)?", word):
        word = re.sub(f"[{group}]", "", word)
    return word + " (mixed marks)" if mark == "," and "." in word else word.replace(mark, ".")


def read_table(source: Source, options: Options, as_demands: bool = False) -> NetworkFile:
    rows, delimiter = _rows(source)
    columns = ("demand",) if as_demands else ("capacity", "cost")
    words = [(line, row[column]) for line, row in rows for column in columns if column in row]
    mark = options.decimal or _decimal_mark(source, words, delimiter)

    def number(line: int, row: dict[str, str], column: str) -> float | None:
        if column not in row or (column == "capacity" and not row[column]):
            return None
        return source.number(line, _plain(row[column], mark), f"the {column}", column == "capacity")

    file = NetworkFile(source, directed=True)
    if as_demands:
        if "demand" not in rows[0][1]:
            raise source.error(rows[0][0] - 1, "the header has no column demand.")
        file.demands = [
            Demand(row["source"], row["target"], number(line, row, "demand") or 0.0, line)
            for line, row in rows
        ]
        return file
    if set(rows[0][1]) == {"source", "target", "demand"}:
        raise source.error(
            rows[0][0] - 1, "this lists demands. Pass it as --demands of an edge list."
        )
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
        file.links.append(Link(row["source"], row["target"], *values, line))
    file.nodes = list(nodes.values())
    return file
