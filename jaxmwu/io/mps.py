"""Reads MPS files, free or fixed. Solvers' parsers skip too much in silence, and name no line."""

from __future__ import annotations

import re
from contextlib import suppress
from itertools import count, islice, pairwise
from typing import Any

import numpy as np

from jaxmwu.io.model import Model, Options
from jaxmwu.io.mps_lines import BOUNDS, INTEGER_BOUNDS, SECTIONS, LineReader, fixed_fields
from jaxmwu.io.text import FileError, Source
from jaxmwu.io.words import Irregular, Lines, Words, require

_FREE_ROW = -2
_END = re.compile(r"\nENDATA[ \t]*\n")


def read_mps(source: Source, options: Options) -> Model:
    """Read an MPS file as free format, or else by fixed columns, where names may hold spaces."""
    with suppress(Irregular):
        return _at_once(source)
    failures = []
    for split in (str.split, fixed_fields):
        reader = LineReader(source)
        try:
            reader.read(split)
        except FileError as error:
            failures.append((reader.line, error))
        else:
            return reader.model()
    raise max(failures, key=lambda failure: failure[0])[1]


def _at_once(source: Source) -> Model:
    for text in source.prefixes():  # so that an early mistake in a long file costs no memory
        if _END.search(text):
            break
        _SectionReader(source).read_sections(text)
    else:
        text = source.text
    reader = _SectionReader(source)
    found = _END.search(text)
    end = len(text) if found is None else found.end()
    reader.read_sections(text[:end])
    require(reader.section == "ENDATA")
    if end < len(text):
        reader.leave_out(islice(enumerate(source.raw_lines(), 1), text.count("\n", 0, end), None))
    return reader.model()


class _SectionReader(LineReader):
    """Reads each long section at once, in a file that is laid out as solvers write them."""

    def read_sections(self, content: str) -> None:
        self.words = words = Words(content)
        self.objectives: list[str] = []
        lines = words.lines.only(words.lines.initial != ord("*"))
        headers = np.flatnonzero(~lines.indented).tolist()
        require(headers[:1] == [0] and len(headers) <= len(SECTIONS))
        names = [name.upper() for name in words.at(lines.first[headers])]
        require(len(set(names)) == len(names) and set(names) <= set(SECTIONS))
        require("ENDATA" not in names[:-1])
        at_once = {"ROWS": self.all_rows, "COLUMNS": self.all_columns, "RHS": self.all_sides}
        at_once["BOUNDS"] = self.all_bounds
        for name, (header, end) in zip(names, pairwise([*headers, len(lines.first)]), strict=True):
            for line in range(header, header + 1 if name in at_once else end):
                text = " ".join(words.of_line(lines.first[line], lines.length[line]))
                try:
                    self.read_line(" " * (line > header) + text, str.split)
                except FileError:
                    raise Irregular from None
                require(self.section == name)
            if name in at_once and end > header + 1:
                require(lines.length[header] == 1)
                at_once[name](lines.only(slice(header + 1, end)))

    def all_rows(self, lines: Lines) -> None:
        require((lines.length == 2).all() and set(self.words.distinct(lines.first)[0]) <= {*"NLGE"})
        free, limited = (
            lines.first[lines.initial == ord("N")],
            lines.first[lines.initial != ord("N")],
        )
        self.objectives = self.words.at(free + 1)
        require(len(set(self.objectives)) == len(free))
        for name in self.objectives:
            self.row(["N", name])
        self.rows, self.kinds = self.words.at(limited + 1), self.words.at(limited)
        self.place.update(zip(self.rows, count()))
        require(len(self.place) == len(lines.first))

    def pairs_of(self, lines: Lines) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """List each entry's line, the place of its row's name, and its value."""
        require(((lines.length == 3) | (lines.length == 5)).all())
        second = np.flatnonzero(lines.length == 5)
        places = np.r_[lines.first + 1, lines.first[second] + 3]
        line = np.r_[np.arange(len(lines.first)), second]
        return line, places, self.words.finite_numbers(places + 1)

    def all_columns(self, lines: Lines) -> None:
        require((lines.length >= 3).all())
        is_marker = self.words.initials(lines.first + 1) == ord("'")
        markers = lines.only(is_marker)
        require(
            (markers.length == 3).all() and set(self.words.at(markers.first + 1)) <= {"'MARKER'"}
        )
        starts_integers = self.words.looked_up(markers.first + 2, {"'INTORG'": 1, "'INTEND'": 0})
        marked = np.r_[0, starts_integers][np.cumsum(is_marker)][~is_marker] > 0
        lines = lines.only(~is_marker)
        names, col = self.words.distinct(lines.first)
        self.variables = dict(zip(names, count()))
        self.integers = set(np.flatnonzero(np.bincount(col[marked])).tolist())
        line, places, values = self.pairs_of(lines)
        free = [name for name in self.objectives if name != self.objective]
        numbers: Any = self.place | dict(zip(free, count(_FREE_ROW, -1)))
        row, col = self.words.looked_up(places, numbers), col[line]
        require(np.diff(np.sort(row * len(names) + col)).all())
        self.entries = np.array([row, col, values])[:, row > _FREE_ROW].T

    def all_sides(self, lines: Lines) -> None:
        _, places, values = self.pairs_of(lines)
        sides = self.sides["RHS"] = dict(zip(self.words.at(places), values.tolist(), strict=True))
        one_set = len(self.words.distinct(lines.first)[0]) == 1
        require(one_set and len(sides) == len(places) and sides.keys() <= self.place.keys())

    def all_bounds(self, lines: Lines) -> None:
        given = lines.length == 4
        require((given | (lines.length == 3)).all())
        require(len(self.words.distinct(lines.first + 1)[0]) == 1)
        cols, values = self.words.looked_up(lines.first + 2, self.variables), np.zeros(len(given))
        values[given] = self.words.finite_numbers(lines.first[given] + 3)
        kinds, which = self.words.distinct(lines.first)
        for number, kind in enumerate(kinds):
            of_kind = which == number
            require(kind in BOUNDS and (given[of_kind].all() or None not in BOUNDS[kind].values()))
            for side, fixed in BOUNDS[kind].items():
                bounds, before = self.bounds[side], len(self.bounds[side])
                limits = values[of_kind].tolist() if fixed is None else [fixed] * of_kind.sum()
                bounds.update(zip(cols[of_kind].tolist(), limits, strict=True))
                require(len(bounds) == before + of_kind.sum())
            self.integers.update(cols[of_kind].tolist() if kind in INTEGER_BOUNDS else ())
