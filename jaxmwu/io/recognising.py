"""Tells formats apart by their first statement, never by a comment or a name in the file."""

from __future__ import annotations

import re
from collections.abc import Collection

from jaxmwu.io import tables
from jaxmwu.io.text import Source

_HEADS = 1 << 11, 1 << 15, 1 << 20  # most files show their format early
_XML_PROLOG = r"<!--.*?-->|<\?.*?\?>|<!doctype[^\[>]*(?:\[.*?\])? ?>"
# For each format, its comments and what stands first without them. The first match decides.
_SIGNS = {
    "graphml": (_XML_PROLOG, r"<(?:\w+:)?graphml\b"),
    "sndlib-xml": (_XML_PROLOG, r"<(?:\w+:)?network\b"),
    "sndlib": (r"#[^\n]*", r"\?sndlib|(?:meta|nodes|links|demands) ?\($"),
    "tntp": (r"~[^\n]*", r"(?:<[^\n]*\s+)*?<(?:number of \w+|end of metadata)>"),
    "stp": (r"#[^\n]*", r"33d32945|section (?:graph|comment)"),
    "dimacs": (r"^c[^\n]*", r"p (?:max|min) "),
    "pace": (r"^c[^\n]*", r"p [dh]s "),
    "mps": (r"^\*[^\n]*", r"(?:(?:name|objsens|objname|min|max)[^\n]*\s+(?:\S+\s+)??){0,4}rows$"),
    "gml": (r'"[^"]*"|#[^\n]*', r"(?:\w+ [\d.]*\s*){0,9}graph\s*\["),
}
_LP = r"\\[^\n]*", r"(?:min|max)(?:imi[sz]e|imum)?\b"
_SUFFIXES = {"max": "dimacs", "min": "dimacs", "gr": "stp", "xml": "sndlib-xml", "tsv": "csv"}


def _head(source: Source, size: int) -> str:
    """Take a file's head with blanks folded, or the patterns could take quadratic time."""
    text = source.head(size + 1)
    text = text if len(text) <= size else text[:size].rpartition("\n")[0] or text[:size]
    return re.sub(r" ?\n\s*", "\n", re.sub(r"[^\S\n]+", " ", text)).lstrip()


def recognise_format(source: Source, known: Collection[str]) -> str:
    def starts(comments: str, sign: str) -> bool:
        rest = re.sub(comments, "", head, flags=re.I | re.M | re.S).lstrip()
        return bool(re.match(sign, rest[:20_000], re.I | re.M))

    for size in _HEADS:
        head = _head(source, size)
        for format, signs in _SIGNS.items():
            if starts(*signs):
                return format
    suffix = source.path.name.lower().removesuffix(".gz").rpartition(".")[2]
    # A table's title may start with "Maximum" too.
    is_lp = starts(*_LP)
    if is_lp and (suffix == "lp" or re.search(r"^end$|^subject to$|^s\.?t\.?$", head, re.I | re.M)):
        return "lp"
    if tables.find_header(source):
        return "csv"
    if is_lp:
        return "lp"
    if re.match(r"\d+\s\d+\s", head) and suffix != "csv":
        return "orlib"
    if _SUFFIXES.get(suffix, suffix) in known:
        return _SUFFIXES.get(suffix, suffix)
    cause = f"the format is not recognised. Name it with --format: {', '.join(known)}."
    raise source.error(1, cause)
