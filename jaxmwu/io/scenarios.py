"""Reads a table of scenarios: a row for each, and a column for each entry that varies."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import numpy as np

from jaxmwu.io.names import Names, loosely
from jaxmwu.io.spreadsheet import (
    decimal_mark,
    plain_number,
    possible_headers,
    require_cells,
    rows_below,
)
from jaxmwu.io.text import Source

_KEY = "scenario"
_REMARKS = re.compile(r"(note|comment|remark|description)s?")
_TOTAL = re.compile(r"(grand |sub ?)?(totals?|sum)\W*")
_ESCAPED = re.compile(r"^'(?=[=+@-])")  # how a name is kept from being a formula


class Scenarios(NamedTuple):
    """The entries `places` of a field take the `values[scenario, place]` that are not NaN."""

    names: list[str]
    places: np.ndarray
    values: np.ndarray


class Rules(NamedTuple):  # what a field's values may be
    signed: bool
    infinite: bool


def read_scenarios(source: Source, names: Names, rules: Rules, decimal: str | None) -> Scenarios:
    line, delimiter, header = _header(source)
    rows = []
    needed = 1 + max(place for place, cell in enumerate(header) if cell)
    for number, cells in rows_below(source, line, delimiter, needed):
        if len(cells) > 1 or not cells[0].startswith("#"):
            require_cells(source, number, cells, needed, len(header))
            rows.append((number, cells + [""] * (len(header) - len(cells))))
    if not rows:
        raise source.error(line, "there are no rows below the header.")
    key = list(map(loosely, header)).index(_KEY)
    scenarios = _scenario_names(source, [(number, cells[key]) for number, cells in rows])
    _require_headings(source, header, rows)
    used = [place for place, cell in enumerate(header) if cell and place != key]
    used = [at for at in used if header[at] in names or not _REMARKS.fullmatch(loosely(header[at]))]
    if not used:
        raise source.error(line, f"the header names no {names.kind}.")
    entries = _entries(source, line, [header[place] for place in used], names, scenarios)
    words = [(number, cells[place]) for number, cells in rows for place in used]
    mark = decimal or decimal_mark(source, words, delimiter)
    parse = source.signed if rules.signed else source.number

    def value(number: int, word: str, column: str) -> float:
        what = f"the value for {column}"
        return parse(number, plain_number(word, mark), what, rules.infinite) if word else math.nan

    values = np.array(
        [[value(number, cells[at], header[at]) for at in used] for number, cells in rows]
    )
    is_sum = np.allclose(np.nan_to_num(values[-1]), np.nansum(values[:-1], 0), rtol=1e-3)
    if is_sum and _TOTAL.fullmatch(loosely(scenarios[-1])):
        raise source.error(
            rows[-1][0], "this row adds up the others, and is no scenario. Delete it."
        )
    return Scenarios(
        scenarios, np.concatenate(entries), np.repeat(values, list(map(len, entries)), 1)
    )


def _header(source: Source) -> tuple[int, str, list[str]]:
    for line, delimiter, cells in possible_headers(source, math.inf):
        if _KEY in map(loosely, cells) and sum(map(bool, cells)) > 1:
            return line, delimiter, [_ESCAPED.sub("", cell) for cell in cells]
    raise source.error(1, "there is no header with a column scenario, and the names that vary.")


def _scenario_names(source: Source, cells: list[tuple[int, str]]) -> list[str]:
    source.require_legible(name for _, name in cells)
    seen: dict[str, int] = {}
    for line, name in cells:
        if not name:
            raise source.error(line, "this row has no scenario name.")
        if (first := seen.setdefault(loosely(name), line)) != line:
            raise source.error(
                line, f"the scenario {name!r} is in line {source.file_line(first)} too."
            )
    return [_ESCAPED.sub("", name) for _, name in cells]


def _require_headings(source: Source, header: list[str], rows: list[tuple[int, list[str]]]) -> None:
    """Refuse values without a heading, except for the row numbers that pandas and R write."""
    for place in (place for place, cell in enumerate(header) if not cell):
        column = [cells[place] for _, cells in rows]
        counted = ([str(first + row) for row in range(len(rows))] for first in (0, 1))
        if any(column) and not (place == 0 and column in counted):
            line = next(line for line, cells in rows if cells[place])
            raise source.error(line, f"column {place + 1} has a value, but no name in the header.")


def _entries(
    source: Source, line: int, columns: list[str], names: Names, scenarios: list[str]
) -> list[list[int]]:
    source.require_legible(columns)
    try:
        entries = list(map(names.find, columns))
    except ValueError as error:
        is_turned = all(name in names and not name.isdecimal() for name in scenarios)
        hint = " Each scenario needs a row, not a column." if is_turned else ""
        raise source.error(line, f"{error}{hint}") from None
    column_of: dict[int, int] = {}
    for column, places in enumerate(entries):
        for place in places:
            if (first := column_of.setdefault(place, column)) != column:
                both = f"{columns[first]!r} and {columns[column]!r}"
                raise source.error(line, f"the columns {both} are the same {names.kind}.")
    return entries
