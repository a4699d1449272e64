"""The one place where files are read and written: limits, compression, encodings, errors."""

from __future__ import annotations

import codecs
import gzip
import os
import re
import tempfile
import unicodedata
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

FilePath = str | os.PathLike[str]

MOST_BYTES = 1 << 30
MOST_ROWS = 50_000_000  # and columns, and edges
MOST_NODES = 10_000_000
MOST_PAIRS = 25_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
# Fortran writes its exponents with a D, and typeset tables have a minus sign of their own.
_NUMBER = re.compile(
    r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|inf|infinity)", re.I | re.ASCII
)
_SPELLINGS = str.maketrans("dD\u2212", "ee-")
_SHOWN_NAMES = 8


class FileError(ValueError):
    """A file that cannot be read, with the place and the cause."""

    def __init__(self, path: Path | str, line: int | None, cause: str) -> None:
        shown = _UNDECODED.sub("\ufffd", cause)
        super().__init__(f"{path}{'' if line is None else f', line {line}'}: {shown}")


@dataclass(frozen=True)
class Source:
    """A file's text with `\\n` line ends. Bytes that are not UTF-8 are kept apart, so that they
    do no harm in a comment and can be refused in a name."""

    path: Path
    text: str

    def error(self, line: int | None, cause: str) -> FileError:
        return FileError(self.path, line, cause)

    @property
    def last_line(self) -> int:
        return self.text.rstrip().count("\n") + 1

    def line_at(self, offset: int) -> int:
        return self.text.count("\n", 0, offset) + 1

    def line_of(self, word: str) -> int | None:
        found = re.search(rf"(?<![\w.]){re.escape(word)}(?![\w.])", self.text)
        return None if found is None else self.line_at(found.start())

    def lines(self, comment: str | None = None) -> Iterator[tuple[int, str]]:
        """Numbered lines that are not blank, without comments."""
        for number, line in enumerate(self.text.split("\n"), 1):
            line = (line if comment is None else line.partition(comment)[0]).strip()
            if line:
                yield number, line

    def number(self, line: int | None, word: str, what: str, infinite: bool = False) -> float:
        """A nonnegative number."""
        value = self.signed(line, word, what, infinite)
        if value < 0:
            raise self.error(line, f"{what} is {word}, but must not be negative.")
        return value

    def signed(self, line: int | None, word: str, what: str, infinite: bool = False) -> float:
        plain = word.translate(_SPELLINGS)
        if not _NUMBER.fullmatch(plain) or not (infinite or abs(float(plain)) < float("inf")):
            raise self.error(line, f"{what} is {word[:40]!r}, which is not a finite number.")
        return float(plain)

    def whole(self, line: int | None, word: str, what: str, least: int, most: int) -> int:
        value = self.signed(line, word, what)
        if value % 1 or not least <= value <= most:
            raise self.error(
                line, f"{what} is {word}, but must be a whole number from {least} to {most}."
            )
        return int(value)

    def fields(self, line: int, words: list[str], layout: str) -> list[str]:
        """The words of a line, if there are as many as in `layout`."""
        if len(words) != len(layout.split()):
            raise self.error(line, f"expected '{layout}', but found {' '.join(words)[:60]!r}.")
        return words

    def require_count(self, line: int | None, what: str, declared: int, found: int) -> None:
        if declared != found:
            raise self.error(
                line,
                f"this declares {declared} {what}, but the file has {found}"
                f"{' and ends at line ' + str(self.last_line) if found < declared else ''}.",
            )

    def require_legible(self, names: Iterable[object]) -> None:
        """Which code page a name is in cannot be told from its bytes."""
        if self.text.isascii() or not _UNDECODED.search(self.text):
            return
        for name in names:
            if _UNDECODED.search(str(name)):
                raise self.error(
                    self.line_at(max(self.text.find(str(name)), 0)),
                    f"the name '{name}' is not UTF-8. Name the file's encoding, such as "
                    "--encoding cp1252, or save it as UTF-8.",
                )


def listed(names: Iterable[object]) -> str:
    """For a message, with the first few names in order."""
    words = sorted({_UNDECODED.sub("\ufffd", str(name))[:40] for name in names})
    more = len(words) - _SHOWN_NAMES
    return ", ".join(words[:_SHOWN_NAMES]) + (f" and {more} more" if more > 0 else "")


def read_source(path: Path | str, encoding: str | None = None) -> Source:
    path = Path(path)
    try:
        data = _read_bytes(path)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise FileError(path, None, f"the gzip stream is damaged or cut short ({error}).") from None
    except OSError as error:
        raise FileError(path, None, f"{error.strerror or error}.") from None
    encoding = _marked_encoding(data) or encoding
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8", "surrogateescape")
    except LookupError:
        raise FileError(path, None, f"the encoding {encoding!r} is unknown.") from None
    except UnicodeError as error:
        raise FileError(path, None, f"it is not valid {encoding} ({error}).") from None
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\r" in text and "\r\r" not in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    elif "\r" in text:
        text = re.sub(r"\r+\n?", lambda end: "\n" * (1 if "\n" in end[0] else len(end[0])), text)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    source = Source(path, text)
    if "\0" in text:
        raise source.error(source.line_at(text.index("\0")), "this is not a text file.")
    if not text or text.isspace():
        raise source.error(1, "the file is empty.")
    return source


def _read_bytes(path: Path) -> bytes:
    too_large = FileError(path, None, f"it holds more than the limit of {MOST_BYTES:,} bytes.")
    with path.open("rb") as file:
        if os.fstat(file.fileno()).st_size > MOST_BYTES:
            raise too_large
        stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        chunks, size = [], 0
        while chunk := stream.read(1 << 24):
            chunks.append(chunk)
            size += len(chunk)
            if size > MOST_BYTES:
                raise too_large
    return b"".join(chunks)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in (*_MARKS, (codecs.BOM_UTF8, "utf-8")):
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in most of the odd or the even bytes.
    head = data[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) // 4 > head[1 - offset :: 2].count(0):
            return encoding
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", head, re.I)
    name = declared[1].decode() if declared else "utf"
    # Editors save as UTF-8 and leave the declaration, so it counts only for other bytes.
    return None if name.lower().startswith("utf") or _is_utf8(data) else name


def _is_utf8(data: bytes) -> bool:
    return not _UNDECODED.search(data.decode("utf-8", "surrogateescape"))


def write_atomically(path: Path | str, content: str | bytes) -> None:
    """Whenever the process dies, the file is either as it was or complete."""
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
