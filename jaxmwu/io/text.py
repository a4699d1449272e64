"""Reads and writes text files for all formats: size limits, lines, numbers and errors."""

from __future__ import annotations

import gzip
import os
import re
import tempfile
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import count
from pathlib import Path

from jaxmwu.io.decoding import Unreadable, pieces_of

FilePath = str | os.PathLike[str]

MOST_BYTES = 1 << 30
MOST_ROWS = 50_000_000  # and columns, and edges
MOST_NODES = 10_000_000
MOST_PAIRS = 25_000_000

_UNDECODED = re.compile("[\udc80-\udcff]")
# Fortran writes its exponents with a D, and typeset tables have a minus sign of their own.
_NUMBER = re.compile(
    r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|inf|infinity)", re.I | re.ASCII
)
_SPELLINGS = str.maketrans("dD\u2212", "ee-")
_SHOWN_NAMES = 8
_IDLE_LINES = 16  # a run of this many blank lines and comments is not kept
_FIRST_PREFIX, _PREFIX_GROWTH = 1 << 20, 4


class FileError(ValueError):
    """A file that cannot be read, with the place and the cause."""

    def __init__(self, path: Path | str, line: int | None, cause: str) -> None:
        shown = _UNDECODED.sub("\ufffd", cause)
        super().__init__(f"{path}{'' if line is None else f', line {line}'}: {shown}")


class Source:
    """A file's text with `\\n` line ends, which is read only as far as a reader asks.

    Long runs of blank lines and comments are dropped on the way. Readers count lines without them,
    and `error` gives the file's own number. Bytes that are not UTF-8 are kept apart, so that they
    do no harm in a comment and can be refused in a name.
    """

    def __init__(self, path: Path, pieces: Iterable[str]) -> None:
        self.path, self._unread, self._pieces = path, iter(pieces), list[str]()
        self._lines, self._failure = 0, list[FileError]()
        # From each of these lines on, so many have been dropped.
        self._dropped_before, self._dropped = [0], [0]
        self.ignore_comments("")

    def ignore_comments(self, start: str) -> None:
        """Count lines that begin with this pattern as blank from here on."""
        comment = rf"[ \t]*+(?:{start or '(?!)'})[^\n]*+\n"
        self._idle = re.compile(rf"\n(?:[ \t]*+\n|{comment}){{{_IDLE_LINES}}}(?:{comment}|\s*\n)*+")

    def pieces(self) -> Iterator[str]:
        """Yield the text in runs of whole lines."""
        for index in count():
            if index == len(self._pieces) and not self._read_on():
                return
            yield self._pieces[index]

    def stop_reading(self) -> None:
        self._unread = iter(())

    def _read_on(self) -> bool:
        try:
            piece = None if self._failure else next(self._unread, None)
        except Unreadable as error:
            self._failure.append(self.error(None, str(error)))
            piece = None
        if piece is not None:
            piece = self._without_idle_lines(piece)
            if "\0" in piece:
                self._failure.append(self.error(self._lines + 1, "this is not a text file."))
            self._pieces += [] if self._failure else [piece]
        if self._failure:
            raise self._failure[0]
        return piece is not None

    def _without_idle_lines(self, piece: str) -> str:
        kept, start = [], 0
        for run in self._idle.finditer(piece):
            kept.append(piece[start : run.start() + 1])
            self._lines, start = self._lines + kept[-1].count("\n"), run.end()
            self._dropped_before.append(self._lines + 1)
            self._dropped.append(self._dropped[-1] + piece.count("\n", *run.span()) - 1)
        self._lines += piece.count("\n", start)
        return "".join([*kept, piece[start:]])

    @cached_property
    def text(self) -> str:
        return "".join(self.pieces())

    def head(self, size: int) -> str:
        """Take whole lines from the start, of at least this size if the file has as much."""
        parts, length = [], 0
        for piece in self.pieces():
            parts.append(piece)
            if (length := length + len(piece)) >= size:
                break
        return "".join(parts)

    def prefixes(self) -> Iterator[str]:
        """Yield growing heads of a long file, to find a mistake before taking it all."""
        size = _FIRST_PREFIX
        while len(self.head(_PREFIX_GROWTH * size)) >= _PREFIX_GROWTH * size:
            yield self.head(size)
            size *= _PREFIX_GROWTH

    def file_line(self, line: int) -> int:
        return line + self._dropped[bisect_right(self._dropped_before, line) - 1]

    def error(self, line: int | None, cause: str) -> FileError:
        return FileError(self.path, line and self.file_line(line), cause)

    @property
    def last_line(self) -> int:
        return self.text.rstrip().count("\n") + 1

    def line_at(self, offset: int) -> int:
        return self.text.count("\n", 0, offset) + 1

    def line_of(self, word: str) -> int | None:
        found = re.search(rf"(?<![\w.]){re.escape(word)}(?![\w.])", self.text)
        return None if found is None else self.line_at(found.start())

    def raw_lines(self) -> Iterator[str]:
        for piece in self.pieces():
            yield from piece.removesuffix("\n").split("\n") if piece else ()

    def lines(self, comment: str | None = None) -> Iterator[tuple[int, str]]:
        """Yield the numbered lines that are not blank, without comments."""
        for number, line in enumerate(self.raw_lines(), 1):
            line = (line if comment is None else line.partition(comment)[0]).strip()
            if line:
                yield number, line

    def number(self, line: int | None, word: str, what: str, infinite: bool = False) -> float:
        """Parse a nonnegative number."""
        value = self.signed(line, word, what, infinite)
        if value < 0:
            raise self.error(line, f"{what} is {word}, but must not be negative.")
        return value

    def signed(self, line: int | None, word: str, what: str, infinite: bool = False) -> float:
        plain = word.translate(_SPELLINGS)
        if not _NUMBER.fullmatch(plain) or not (infinite or abs(float(plain)) < float("inf")):
            raise self.error(line, f"{what} is {word[:40]!r}, which is not a finite number.")
        return float(plain)

    def integer(self, line: int | None, word: str, what: str, least: int, most: int) -> int:
        value = self.signed(line, word, what)
        if value % 1 or not least <= value <= most:
            raise self.error(
                line, f"{what} is {word}, but must be a whole number from {least} to {most}."
            )
        return int(value)

    def fields(self, line: int, words: list[str], layout: str) -> list[str]:
        """Split a line into words, and require as many as in `layout`."""
        if len(words) != len(layout.split()):
            raise self.error(line, f"expected '{layout}', but found {' '.join(words)[:60]!r}.")
        return words

    def require_room(self, line: int, what: str, declared: int, found: int) -> None:
        """Refuse a line that would add one item too many to those `found`."""
        if found >= declared:
            raise self.error(line, f"the file declares {declared} {what}, and this is one more.")

    def require_count(self, line: int | None, what: str, declared: int, found: int) -> None:
        if declared != found:
            end = f" and ends at line {self.file_line(self.last_line)}" if found < declared else ""
            raise self.error(
                line, f"this declares {declared} {what}, but the file has {found}{end}."
            )

    def require_legible(self, names: Iterable[object]) -> None:
        """Refuse a name that is not UTF-8, since its bytes do not tell its code page."""
        if self.text.isascii() or not _UNDECODED.search(self.text):
            return
        for name in names:
            if _UNDECODED.search(str(name)):
                raise self.error(
                    self.line_at(max(self.text.find(str(name)), 0)),
                    f"the name '{name}' is not UTF-8. Name the file's encoding, such as "
                    "--encoding cp1252 or read.encoding in a config, or save it as UTF-8.",
                )


def listed(names: Iterable[object]) -> str:
    """List the first few names in order, for a message."""
    words = sorted({_UNDECODED.sub("\ufffd", str(name))[:40] for name in names})
    more = len(words) - _SHOWN_NAMES
    return ", ".join(words[:_SHOWN_NAMES]) + (f" and {more} more" if more > 0 else "")


def read_source(path: Path | str, encoding: str | None = None) -> Source:
    source = Source(Path(path), pieces_of(Path(path), encoding, MOST_BYTES))
    if not any(piece.strip() for piece in source.pieces()):
        raise FileError(source.path, 1, "the file is empty.")
    return source


def write_atomically(path: Path | str, content: str | bytes) -> None:
    """Write a file so that, whenever the process dies, it is either as it was or complete."""
    path = Path(path)
    data = content.encode() if isinstance(content, str) else content
    if path.suffix == ".gz":
        data = gzip.compress(data, 3)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".partial-") as folder:
        with Path(folder, path.name).open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(file.name, path)
