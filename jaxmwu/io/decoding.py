"""Decodes a file to text, a piece at a time: compression, encodings and line ends."""

from __future__ import annotations

import codecs
import gzip
import os
import re
import unicodedata
import zlib
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

_CHUNK_BYTES = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_HELD_BACK = 8  # characters after a carriage return, among which its line feed may follow
_LONG_BLANK = 256


class Unreadable(Exception):
    """An error in decoding a file, whose message is the cause."""


def pieces_of(path: Path, encoding: str | None, most_bytes: int) -> Iterator[str]:
    r"""Yield runs of whole lines with `\n` ends. Bytes that are not UTF-8 come as surrogates."""
    unfinished: list[str] = []
    is_first = True
    for text in _decoded(_chunks(path, most_bytes), encoding):
        text, is_first = text.lstrip("\ufeff") if is_first else text, is_first and not text
        # A zero ends the file's claim to be text, so the rest of its line need not be read.
        end = text.find("\0") + 1 or text.rfind("\n") + 1 or text.rfind("\r", 0, -_HELD_BACK) + 1
        if end:
            yield _normalised("".join([*unfinished, text[:end]]))
            unfinished.clear()
        unfinished.append(_without_long_blanks(text[end:]))
    yield _normalised("".join(unfinished).rstrip("\x1a"))


def _without_long_blanks(text: str) -> str:
    return (
        re.sub(rf"([ \t]{{{_LONG_BLANK}}})[ \t]+", r"\1", text) if len(text) > _LONG_BLANK else text
    )


def _normalised(text: str) -> str:
    if "\r" in text:
        # Text that was converted twice ends its lines with several returns and one line feed.
        text = (
            re.sub(r"(?<!\r)\r++\n", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n")
        )
        text = text.replace("\r", "\n")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    return _without_long_blanks(text) if len(text) > _LONG_BLANK * text.count("\n") else text


def _chunks(path: Path, most_bytes: int) -> Iterator[bytes]:
    too_large = Unreadable(f"it holds more than the limit of {most_bytes:,} bytes.")
    try:
        with path.open("rb") as file:
            if os.fstat(file.fileno()).st_size > most_bytes:
                raise too_large
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            size = 0
            while chunk := stream.read(_CHUNK_BYTES):
                if (size := size + len(chunk)) > most_bytes:
                    raise too_large
                yield chunk
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise Unreadable(f"the gzip stream is damaged or cut short ({error}).") from None
    except OSError as error:
        raise Unreadable(f"{error.strerror or error}.") from None


def _decoded(chunks: Iterator[bytes], given: str | None) -> Iterator[str]:
    first = next(chunks, b"")
    encoding, declared = _marked_encoding(first), _declared_encoding(first)
    chunks = chain([first], chunks)
    if encoding is None and declared:
        # Editors save as UTF-8 and leave the declaration, so it counts only for other bytes.
        for first in chunks:
            if not first.isascii():
                encoding, chunks = None if _is_utf8(first) else declared, chain([first], chunks)
                break
            yield first.decode()
    encoding = encoding or given
    try:
        b"text".decode(encoding or "utf-8", "ignore")  # refuses codecs that give no text
        errors = "strict" if encoding else "surrogateescape"
        decoder = codecs.getincrementaldecoder(encoding or "utf-8")(errors)
        yield from map(decoder.decode, chunks)
        yield decoder.decode(b"", True)
    except LookupError:
        raise Unreadable(f"the encoding {encoding!r} is unknown.") from None
    except UnicodeError as error:
        raise Unreadable(f"it is not valid {encoding} ({error}).") from None


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in most of the odd or the even bytes.
    head = data[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) // 4 > head[1 - offset :: 2].count(0):
            return encoding
    return None


def _declared_encoding(data: bytes) -> str | None:
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", data[:400], re.I)
    name = declared[1].decode() if declared else "utf"
    return None if name.lower().startswith("utf") else name


def _is_utf8(chunk: bytes) -> bool:
    """Whether a file's head is UTF-8. Its last character may be cut."""
    try:
        codecs.getincrementaldecoder("utf-8")().decode(chunk)
    except UnicodeError:
        return False
    return True
