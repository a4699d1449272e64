"""Dominating set and hitting set, in the formats of PACE 2025."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from jaxmwu.io.dimacs import header_and_body
from jaxmwu.io.model import Model, Options
from jaxmwu.io.network import numbered_nodes
from jaxmwu.io.text import Source
from jaxmwu.problems.linear import Covering


def read_pace(source: Source, options: Options) -> Model:
    header, lines = header_and_body(source, ("ds", "hs"), least=0)
    dominating, sets = header.kind == "ds", []
    for line, words in lines:
        words = source.fields(line, words, "FROM TO") if dominating else words
        sets.append([source.whole(line, word, "the vertex", 1, header.nodes) for word in words])
    source.require_count(header.line, "edges" if dominating else "sets", header.items, len(sets))
    members = np.array([vertex for own in sets for vertex in own], np.int64)
    vertices, notes = numbered_nodes(header.nodes, members.tolist())
    cols, size = np.searchsorted(vertices, members), len(vertices)
    if dominating:
        own, other = np.arange(size), cols.reshape(-1, 2)[:, ::-1].ravel()
        rows, cols, demand = np.r_[own, other], np.r_[own, cols], np.ones(size)
    else:
        rows = np.repeat(np.arange(len(sets)), np.array([len(own) for own in sets], np.int64))
        demand = np.ones(len(sets)) if sets else np.zeros(1)
    matrix = sparse.csr_array((np.ones(len(rows)), (rows, cols)), (len(demand), size))
    matrix.data[:] = 1  # however often a vertex is listed
    # A vertex without edges must dominate itself.
    offset = float(header.nodes - size) if dominating else 0.0
    names = [str(vertex) for vertex in vertices]
    return Model(Covering(matrix, demand, 1.0), names, offset=offset, notes=tuple(notes))
