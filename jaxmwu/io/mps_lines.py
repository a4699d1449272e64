"""Reads an MPS file line by line, in any spelling, and names the line of any mistake."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from itertools import repeat

import numpy as np

from jaxmwu.io.lp_builder import OBJECTIVE, LPBuilder
from jaxmwu.io.model import Model
from jaxmwu.io.text import FileError, Source, listed

_WITH_ARGUMENT = ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME")
SECTIONS = (*_WITH_ARGUMENT, "ROWS", "LAZYCONS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA")
_NOT_LINEAR = ("QSECTION", "QMATRIX", "QUADOBJ", "QCMATRIX", "CSECTION", "SOS", "INDICATORS")
_SENSE = re.compile(r"(min|max)(?:imi[sz]e|imum)?", re.I)
# PuLP writes the sense only in this comment.
_SENSE_COMMENT = re.compile(r"\*[ \t]*SENSE[ \t]*:[ \t]*max", re.I)
# PuLP 4, known by its bare exponents, keeps that comment but negates the objective.
_SHORT_EXPONENT = re.compile(r"\s-?\d\.\d{12}e(?:-\d|\d+)\s")
_FIXED_FIELDS = (1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61)
# What each kind of bound sets. None stands for the value on its line.
BOUNDS: dict[str, dict[str, float | None]] = {
    "UP": {"upper": None},
    "UI": {"upper": None},
    "LO": {"lower": None},
    "LI": {"lower": None},
    "FX": {"lower": None, "upper": None},
    "FR": {"lower": -math.inf, "upper": math.inf},
    "MI": {"lower": -math.inf},
    "PL": {"upper": math.inf},
    "BV": {"lower": 0, "upper": 1},
}
INTEGER_BOUNDS = "UI", "LI", "BV"


def fixed_fields(text: str) -> list[str]:
    fields = [text[start:stop].strip() for start, stop in _FIXED_FIELDS]
    fits = "".join(text.split()) == "".join("".join(fields).split())
    return [field for field in fields if field] if fits else text.split()


def _has_sense_comment(text: str) -> bool:
    starts = (found.start() for found in _SENSE_COMMENT.finditer(text))
    return any(not text[text.rfind("\n", 0, start) + 1 : start].strip() for start in starts)


class LineReader(LPBuilder):  # parses an MPS file one line at a time
    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.line, self.section, self.objective = 0, "", ""
        self.has_sense, self.lazy_rows = False, 0
        self.place: dict[str, int | None] = {}  # None for a free row
        self.kinds: list[str] = []
        self.sides: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self.first_sets: dict[str, str] = {}
        self.other_sets: set[str] = set()
        self.in_column: dict[int, set[str]] = {}
        self.numbers: dict[str, float] = {}
        self.marked = False
        self.readers = {
            "OBJSENSE": self.sense, "OBJSENS": self.sense, "OBJNAME": self.objective_name,
            "ROWS": self.row, "LAZYCONS": self.lazy_row, "COLUMNS": self.column,
            "RHS": self.side, "RANGES": self.side, "BOUNDS": self.bound,
        }  # fmt: skip

    def error(self, cause: str) -> FileError:
        return self.source.error(self.line, cause)

    def read(self, split: Callable[[str], list[str]]) -> None:
        lines = enumerate(self.source.raw_lines(), 1)
        for self.line, text in lines:
            self.read_line(text, split)
            if self.section == "ENDATA":
                return self.leave_out(lines)
        self.line = self.source.last_line
        raise self.error("the file ends without ENDATA. Is it cut short?")

    def leave_out(self, lines: Iterable[tuple[int, str]]) -> None:
        """Skip what follows ENDATA with a note, unless it is more of a model."""
        for self.line, text in lines:
            if (word := (text.split() or ["*"])[0])[0] == "*":
                continue
            if word.upper() in (*SECTIONS, *_NOT_LINEAR):
                raise self.error(f"there is more after ENDATA: the section {word}.")
            line, shown = self.source.file_line(self.line), listed([word])
            self.notes.append(f"The text after ENDATA is not read, from {shown} in line {line} on.")
            return self.source.stop_reading()

    def read_line(self, text: str, split: Callable[[str], list[str]]) -> None:
        words = text.split()
        if not words or words[0][0] == "*":
            return
        if (len(words) < 3 or not self.place) and self.is_header(text, words):
            self.section, words = words[0].upper(), words[1:]
            if self.section == "NAME" or not words:
                return
        elif self.section not in self.readers:
            raise self.error(f"expected a section such as ROWS, but found {words[0][:20]!r}.")
        else:
            words = split(text)
        self.readers[self.section](words)

    def is_header(self, text: str, words: list[str]) -> bool:
        key, alone = words[0].upper(), len(words) == 1
        if key in _NOT_LINEAR and (alone or not text[0].isspace()):
            raise self.error(f"the section {key} is not linear.")
        if key in _WITH_ARGUMENT:
            return alone or not self.place or not text[0].isspace()
        if alone and key not in SECTIONS and self.place and not text[0].isspace():
            raise self.error(f"the section {words[0][:20]} is unknown.")
        return alone and key in SECTIONS

    def sense(self, words: list[str]) -> None:
        found = _SENSE.fullmatch(" ".join(words))
        if found is None:
            raise self.error(f"the sense is {' '.join(words)[:20]!r}, but must be MIN or MAX.")
        self.maximize, self.has_sense = found[1].upper() == "MAX", True

    def objective_name(self, words: list[str]) -> None:
        if self.place or self.objective:
            raise self.error("OBJNAME must name one row, before ROWS.")
        self.objective = " ".join(words)

    def row(self, words: list[str]) -> None:
        kind, name = self.source.fields(self.line, words, "KIND NAME")
        if name in self.place:
            raise self.error(f"row {name} is listed twice.")
        if kind.upper() == "N":
            self.objective = self.objective or name
            self.place[name] = OBJECTIVE if name == self.objective else None
        elif kind.upper() in ("L", "G", "E"):
            self.place[name] = len(self.rows)
            self.rows.append(name)
            self.kinds.append(kind.upper())
        else:
            raise self.error(f"the kind of row is {kind[:20]!r}, but must be N, L, G or E.")

    def lazy_row(self, words: list[str]) -> None:
        if words[0].upper() == "N":
            raise self.error("a lazy constraint must be of kind L, G or E.")
        self.row(words)
        self.lazy_rows += 1

    def pairs(self, words: list[str], infinite: bool) -> list[tuple[str, float]]:
        """Read rows and values. A dollar sign in place of a row starts a comment."""
        found = []
        for at in range(0, max(len(words), 1), 2):
            if at and words[at][0] == "$" and words[at] not in self.place:
                break
            if at + 1 >= len(words):
                raise self.error("a row name or a value is missing.")
            name, word = words[at], words[at + 1]
            if name not in self.place:
                raise self.error(f"{name[:40]} is no row.")
            if word not in self.numbers or (not infinite and math.isinf(self.numbers[word])):
                self.numbers[word] = self.source.signed(self.line, word, "the value", infinite)
            found.append((name, self.numbers[word]))
        return found

    def column(self, words: list[str]) -> None:
        if len(words) == 3 and words[1].upper() == "'MARKER'":
            if words[2].upper() not in ("'INTORG'", "'INTEND'"):
                raise self.error(f"the marker {words[2][:20]} is not linear.")
            self.marked = words[2].upper() == "'INTORG'"
            return
        col = self.variable(words[0])
        if self.marked:
            self.integers.add(col)
        seen = self.in_column.setdefault(col, set())
        for name, value in self.pairs(words[1:], infinite=False):
            if name in seen:
                raise self.error(f"column {words[0]} has a second entry in row {name}.")
            seen.add(name)
            if (row := self.place[name]) is not None:
                self.entries.append((row, col, value))

    def in_first_set(self, name: str) -> bool:
        if self.first_sets.setdefault(self.section, name) != name:
            self.other_sets.add(f"{self.section} {name}")
        return self.first_sets[self.section] == name

    def side(self, words: list[str]) -> None:
        named = len(words) % 2 or words[0] not in self.place
        pairs, values = self.pairs(words[named:], infinite=True), self.sides[self.section]
        for name, value in pairs if self.in_first_set(words[0] if named else "") else ():
            if name in values:
                raise self.error(f"row {name} has a second entry in {self.section}.")
            if name == self.objective and (math.isinf(value) or self.section == "RANGES"):
                raise self.error("the objective takes a finite offset, and no range.")
            values[name] = value

    def bound(self, words: list[str]) -> None:
        kind, *words = words
        sides = BOUNDS.get(kind.upper())
        if sides is None:
            raise self.error(f"the bound {kind[:20]!r} is not one of {', '.join(BOUNDS)}.")
        value = 0.0
        if words and (None in sides.values() or len(words) == 3):
            value = self.source.signed(self.line, words.pop(), "the bound", infinite=True)
        if len(words) not in (1, 2):
            raise self.error("expected 'KIND SET COLUMN VALUE'.")
        if words[-1] not in self.variables:
            raise self.error(f"the bound is on {words[-1]}, which is no column.")
        col = self.variables[words[-1]]
        for side, fixed in sides.items() if self.in_first_set("".join(words[:-1])) else ():
            if col in self.bounds[side]:
                raise self.error(f"{words[-1]} has a second {side} bound.")
            self.bounds[side][col] = value if fixed is None else fixed
            if kind.upper() in INTEGER_BOUNDS:
                self.integers.add(col)

    def row_limits(self) -> np.ndarray:
        kinds = np.array(self.kinds, "U1")
        side, span = (
            np.fromiter(map(self.sides[section].get, self.rows, repeat(default)), np.float64)
            for section, default in (("RHS", 0), ("RANGES", math.nan))
        )
        span = np.where(np.isnan(span), np.where(kinds == "E", 0, math.inf), span)
        below = (kinds == "L") | ((kinds == "E") & (span < 0))
        reach = np.where(below, -1, 1) * np.abs(span)
        with np.errstate(over="ignore"):
            other = reach + np.where(np.isinf(reach), 0, side)
        return np.where(below, [other, side], [side, other]).T

    def free_below_negative_uppers(self) -> None:
        lower, upper = self.bounds["lower"], self.bounds["upper"]
        if cols := [col for col, bound in upper.items() if bound < 0 and col not in lower]:
            lower |= dict.fromkeys(cols, -math.inf)
            names = list(self.variables)
            shown = listed(names[col] for col in cols)
            self.notes.append(
                f"A negative upper bound without a lower bound: {shown}. "
                "Solvers disagree on this. The lower bound is taken as minus infinity, by CPLEX's "
                "rule, while HiGHS keeps 0 and finds the LP infeasible. Add MI or LO to settle it."
            )

    def model(self) -> Model:
        if self.objective and self.place.get(self.objective) != OBJECTIVE:
            line = self.source.line_of(self.objective)
            raise self.source.error(line, f"the objective {self.objective} is no row of kind N.")
        self.offset = -self.sides["RHS"].get(self.objective, 0)
        has_comment = not self.has_sense and _has_sense_comment(self.source.text)
        self.maximize = self.maximize or has_comment
        if has_comment and _SHORT_EXPONENT.search(self.source.text):
            self.offset, self.entries = -self.offset, np.reshape(self.entries, (-1, 3))
            self.entries[self.entries[:, 0] == OBJECTIVE, 2] *= -1
        self.limits = self.row_limits()
        binary = self.integers - self.bounds["lower"].keys() - self.bounds["upper"].keys()
        self.bounds["upper"] |= dict.fromkeys(binary, 1.0)
        if binary:
            self.notes.append("Integer variables without any bound lie between 0 and 1.")
        if self.lazy_rows:
            self.notes.append(f"The rows of LAZYCONS are read as ordinary rows: {self.lazy_rows}.")
        self.free_below_negative_uppers()
        if free := [name for name, row in self.place.items() if row is None]:
            self.notes.append(f"The objective is {self.objective}. Left out: {listed(free)}.")
        if self.other_sets:
            self.notes.append(f"Only a section's first set is read, not {listed(self.other_sets)}.")
        return super().model()
