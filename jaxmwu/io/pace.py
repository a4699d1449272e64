"""Reads dominating set and hitting set files, in the formats of PACE 2025."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from jaxmwu.io.dimacs import Header, header_and_body
from jaxmwu.io.model import Model, Options
from jaxmwu.io.network import numbered_nodes
from jaxmwu.io.text import FileError, Source
from jaxmwu.io.words import Irregular, Words, require
from jaxmwu.problems.linear import Covering

_KINDS, _ITEMS = ("ds", "hs"), {"ds": "edges", "hs": "sets"}


def _line_by_line(source: Source) -> tuple[Header, np.ndarray, np.ndarray]:
    """Read the header, the vertices of all edges or sets in a row, and how many each has."""
    header, lines = header_and_body(source, _KINDS, least=0)
    sets: list[list[int]] = []
    for line, words in lines:
        source.require_room(line, _ITEMS[header.kind], header.items, len(sets))
        words = source.fields(line, words, "FROM TO") if header.kind == "ds" else words
        sets.append([source.integer(line, word, "the vertex", 1, header.nodes) for word in words])
    members = np.array([vertex for listed in sets for vertex in listed], np.int64)
    return header, members, np.array([len(listed) for listed in sets], np.int64)


def _at_once(source: Source, text: str) -> tuple[Header, np.ndarray, np.ndarray]:
    """Read the same with array operations, where nothing but digits follows the header."""
    last_letter = len(text.rstrip("0123456789 \t\n"))
    end = text.find("\n", last_letter)
    require(end > 0)
    header, before = header_and_body(Source(source.path, [text[:end]]), _KINDS, least=0)
    require(next(before, None) is None)
    sizes = Words(text[end:]).lines.length
    require(0 < len(sizes) <= header.items and (header.kind == "hs" or (sizes == 2).all()))
    members = np.fromstring(text[end:], np.int64, sep=" ")  # too long a number saturates
    require(len(members) == sizes.sum() and 1 <= members.min() <= members.max() <= header.nodes)
    return header, members, sizes


def read_pace(source: Source, options: Options) -> Model:
    try:
        for head in source.prefixes():
            _at_once(source, head)
        header, members, sizes = _at_once(source, source.text)
    except (Irregular, FileError):
        header, members, sizes = _line_by_line(source)
    dominating = header.kind == "ds"
    source.require_count(header.line, _ITEMS[header.kind], header.items, len(sizes))
    vertices, notes = numbered_nodes(header.nodes, members.tolist())
    size = len(vertices)
    cols = members - 1 if size == header.nodes else np.searchsorted(vertices, members)
    if dominating:
        itself, other = np.arange(size), cols.reshape(-1, 2)[:, ::-1].ravel()
        rows, cols, demand = np.r_[itself, other], np.r_[itself, cols], np.ones(size)
    else:
        rows = np.repeat(np.arange(len(sizes)), sizes)
        demand = np.ones(len(sizes)) if len(sizes) else np.zeros(1)
    matrix = sparse.csr_array((np.ones(len(rows)), (rows, cols)), (len(demand), size))
    matrix.data[:] = 1  # however often a vertex is listed
    # A vertex without edges must dominate itself.
    offset = float(header.nodes - size) if dominating else 0.0
    names = [str(vertex) for vertex in vertices]
    problem, row_names = Covering(matrix, demand, 1.0), names if dominating else None
    return Model(problem, names, offset=offset, notes=tuple(notes), rows=row_names)
