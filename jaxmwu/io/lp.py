"""Reads LP files in the CPLEX format, as solvers and modelling tools write them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

from jaxmwu.io.lp_builder import OBJECTIVE, LPBuilder
from jaxmwu.io.model import Model, Options
from jaxmwu.io.text import FileError, Source, listed

_TOKEN = re.compile(
    r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?(?:[.,]\d\S*)?"
    r"|[<>=]+|[^\s\d.,+\-<>=:*^\[\]][^\s+\-<>=:*^]*|\S",
    re.ASCII,
)
_SPELLINGS = {
    "min": "min minimize minimise minimum",
    "max": "max maximize maximise maximum",
    "rows": "st s.t. st. subject_to such_that lazy_constraints",
    "bounds": "bound bounds",
    "integers": "gen general generals integer integers",
    "binaries": "bin binary binaries",
    "not linear": "semi semis sos user_cuts pwlobj general_constraints",
    "end": "end",
}
_KEYWORDS = {word: key for key, words in _SPELLINGS.items() for word in words.split()}
_FIRST_WORDS = {word.partition("_")[0] for word in _KEYWORDS}
_SENSES = {"<": -1, "<=": -1, "=<": -1, "=": 0, "==": 0, ">": 1, ">=": 1, "=>": 1}
_SIGNS = {"+": 1.0, "-": -1.0}
_AHEAD, _BATCH = 8, 4096  # tokens
Terms = list[tuple[int, float]]


def read_lp(source: Source, options: Options) -> Model:
    return _Reader(source).read()


def _is_name(token: str) -> bool:
    return token[:1] not in "0123456789.,+-<>=:*^[]"


def _is_number(token: str) -> bool:
    return (token[:1].isdigit() or token[:1] == ".") or token.lower() in ("inf", "infinity")


class _Reader(LPBuilder):  # parses the tokens of an LP file, section by section
    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.tokens: list[str] = []
        self.lines: list[int] = []
        self.unread: Iterator[tuple[int, str]] | None = source.lines(comment="\\")
        self.at, self.unused = 0, list[str]()

    def read_ahead(self, at: int) -> None:
        """Buffer this token and the next few. Empty ones stand for the end."""
        while self.unread is not None and len(self.tokens) < at + _BATCH:
            line, text = next(self.unread, (0, ""))
            text = re.sub(r"(?i)^semi-continuous\b", "semis", text.replace("\u2212", "-"))
            found = _TOKEN.findall(text.removesuffix(";"))
            if not line:
                found, line, self.unread = [""] * _AHEAD, self.source.last_line, None
            self.tokens += found
            self.lines += [line] * len(found)

    @property
    def next(self) -> str:
        if self.at + _AHEAD >= len(self.tokens):
            self.read_ahead(self.at)
        return self.tokens[self.at]

    def take(self) -> str:
        self.at += 1
        return self.tokens[self.at - 1]

    def error(self, cause: str) -> FileError:
        return self.source.error(self.lines[self.at], cause)

    def unexpected(self, wanted: str) -> FileError:
        if not self.next:
            return self.error("the file ends without END. Is it cut short?")
        if self.next in "[^":
            return self.error("quadratic terms are not linear.")
        return self.error(f"expected {wanted}, but found {self.next[:40]!r}.")

    def keyword(self) -> tuple[str, int] | None:
        """Recognise a section's keyword here, and its words. A row may have such a name."""
        first, second = self.next.lower(), self.tokens[self.at + 1].lower()
        if first not in _FIRST_WORDS or second == ":" or second in _SENSES:
            return None
        if f"{first}_{second}" in _KEYWORDS:
            return _KEYWORDS[f"{first}_{second}"], 2
        return (_KEYWORDS[first], 1) if first in _KEYWORDS else None

    def read(self) -> Model:
        statements = {
            "rows": self.row, "bounds": self.bound, "integers": self.integer,
            "binaries": self.binary,
        }  # fmt: skip
        section = heading = ""
        while section != "end":
            if (found := self.keyword()) is not None:
                if (found[0] in ("min", "max")) == bool(section):
                    raise self.error("the file must start with its one objective.")
                section, heading, self.at = found[0], self.next, self.at + found[1]
                if section in ("min", "max"):
                    self.objective(section == "max")
            elif section in statements and self.next:
                statements[section]()
            elif section == "not linear" and self.next:
                raise self.error(f"the section {heading} is not linear.")
            else:
                raise self.unexpected("a sign or a section")
        if self.next:
            raise self.error("there is more after END.")
        if self.unused:
            self.notes.append(f"In no row and not in the objective: {listed(self.unused)}.")
        return self.model()

    def label(self) -> str | None:
        """Read a row's label. It may start with a digit, and is then several tokens."""
        for words in (1, 2) if self.next[:1].isdigit() else (1,):
            colon = self.at + words
            if self.tokens[colon] == ":" and self.lines[colon] == self.lines[self.at]:
                name, self.at = "".join(self.tokens[self.at : colon]), colon + 1
                return name
        return None

    def sign(self) -> float:
        sign = 1.0
        while self.next in _SIGNS:
            sign *= _SIGNS[self.take()]
        return sign

    def number(self, infinite: bool = True) -> float:
        sign = self.sign()
        if not _is_number(self.next):
            raise self.unexpected("a number")
        if "," in self.next:
            raise self.error("a number has a comma; LP files need a decimal point.")
        return sign * self.source.signed(self.lines[self.at], self.take(), "a number", infinite)

    def sense(self) -> int:
        if self.next not in _SENSES:
            raise self.unexpected("a sign, <=, >= or =")
        return _SENSES[self.take()]

    def expression(self) -> tuple[Terms, float]:
        terms, constant, first = [], 0.0, True
        while self.next in _SIGNS or (first and self.next not in _SENSES and not self.keyword()):
            first, value = False, self.sign()
            if _is_number(self.next):
                value *= self.number(infinite=False)
                self.at += self.next == "*"
                new_line = self.lines[self.at] > self.lines[self.at - 1]
                if not _is_name(self.next) or (self.keyword() and (new_line or self.is_heading())):
                    constant += value
                    continue
            if not _is_name(self.next):
                raise self.unexpected("a variable")
            terms.append((self.variable(self.take()), value))
        return terms, constant

    def is_heading(self) -> bool:
        """Whether a keyword after a number is a heading. A sign would follow a variable."""
        same_line = self.lines[self.at + 1] == self.lines[self.at]
        return same_line and self.tokens[self.at + 1] not in _SIGNS

    def objective(self, maximize: bool) -> None:
        self.at += self.next == ":"
        self.label()
        terms, self.offset = self.expression()
        self.maximize = maximize
        self.entries += [(OBJECTIVE, *term) for term in terms]

    def limit_before(self) -> list[tuple[int, float]]:
        """Read a leading limit as in `3 <= ...`: the reversed sense, and the number."""
        at = self.at
        while self.tokens[at] in _SIGNS:
            at += 1
            if at + _AHEAD >= len(self.tokens):
                self.read_ahead(at)
        if not (_is_number(self.tokens[at]) and self.tokens[at + 1] in _SENSES):
            return []
        value = self.number()
        return [(-self.sense(), value)]

    def row(self) -> None:
        name, limits = self.label() or f"r{len(self.rows)}", self.limit_before()
        terms, constant = self.expression()
        if not limits or self.next in _SENSES:
            limits.append((self.sense(), self.number()))
        goes_on = self.next and self.lines[self.at] == self.lines[self.at - 1]
        if goes_on and not self.keyword() and self.tokens[self.at + 1] != ":":
            raise self.unexpected("one number on the right")
        low = max((value for sense, value in limits if sense >= 0), default=-math.inf)
        high = min((value for sense, value in limits if sense <= 0), default=math.inf)
        self.entries += [(len(self.rows), *term) for term in terms]
        self.limits.append((low - constant, high - constant))
        self.rows.append(name)

    def known_variable(self) -> int:
        """Look up a variable. Writers list unused ones, so only a slip of case is refused."""
        name = self.next
        if not _is_name(name):
            raise self.unexpected("a variable")
        if name not in self.variables:
            for other in {name.lower(), name.upper(), name.capitalize()} & self.variables.keys():
                raise self.error(f"{name} is in no row. Is it {other}?")
            self.unused.append(name)
        return self.variable(self.take())

    def bound(self) -> None:
        limits, col = self.limit_before(), self.known_variable()
        if not limits and self.next.lower() == "free":
            self.take()
            limits = [(1, -math.inf), (-1, math.inf)]
        elif not limits or self.next in _SENSES:
            limits.append((self.sense(), self.number()))
        for sense, value in limits:
            for side in ("lower",) * (sense >= 0) + ("upper",) * (sense <= 0):
                if self.bounds[side].get(col, value) != value:
                    name = list(self.variables)[col]
                    self.notes.append(f"{name} has two {side} bounds; the last one counts.")
                self.bounds[side][col] = value

    def integer(self) -> None:
        self.integers.add(self.known_variable())

    def binary(self) -> None:
        col = self.known_variable()
        self.integers.add(col)
        self.bounds["lower"][col] = max(self.bounds["lower"].get(col, 0), 0)
        self.bounds["upper"][col] = min(self.bounds["upper"].get(col, 1), 1)
