"""Reads SteinLib `.stp` and PACE `.gr` files."""

from __future__ import annotations

from collections.abc import Sized

from jaxmwu.io.model import Model, Options
from jaxmwu.io.network import Link, NetworkFile, edge_names
from jaxmwu.io.text import MOST_NODES, MOST_ROWS, Source
from jaxmwu.problems.design import NetworkDesign

_COUNTS = {"nodes": MOST_NODES, "edges": MOST_ROWS, "terminals": MOST_NODES}
_READ = {
    "graph": ("nodes", "edges", "e"),
    "terminals": ("terminals", "t", "root"),
    "coordinates": ("dd",),
    "presolve": ("fixed",),
}
_DESCRIPTIVE = ("comment", "comments", "drawing", "tree decomposition")


def read_steiner(source: Source, options: Options) -> Model:
    file = NetworkFile(source, directed=False)
    counts: dict[str, tuple[int, int]] = {}
    section, terminals, roots = None, list[int](), list[int]()

    def node(line: int, word: str) -> int:
        if "nodes" not in counts:
            raise source.error(line, "a node is used before the line 'Nodes COUNT'.")
        return source.integer(line, word, "the node", 1, counts["nodes"][0])

    def require_room(line: int, key: str, found: Sized) -> None:
        source.require_room(line, key, counts.get(key, (_COUNTS[key],))[0], len(found))

    for line, text in source.lines(comment="#"):
        key, *words = text.lower().split()
        if section is None:
            if key == "section":
                section = " ".join(words)
                if section not in (*_READ, *_DESCRIPTIVE):
                    raise source.error(line, f"{text[:40]} is not part of a plain Steiner problem.")
            elif key not in ("33d32945", "eof"):
                raise source.error(line, f"{text[:30]!r} stands outside any section.")
        elif key == "section":
            raise source.error(line, f"section {section} has no END.")
        elif key == "end":
            section = None
        elif section in _DESCRIPTIVE or (section == "coordinates" and key in ("d", "ddd")):
            continue
        elif section == "presolve":  # the other entries record how the file was made
            if key == "fixed" and source.number(line, "".join(words), "the fixed cost"):
                raise source.error(line, "section Presolve fixes a cost. Solve the original file.")
        elif key not in _READ[section]:
            raise source.error(line, f"{text[:30]!r} is not part of an undirected Steiner problem.")
        elif key in counts:
            raise source.error(line, f"the number of {key} is given twice.")
        elif key in _COUNTS:
            word = source.fields(line, words, "COUNT")[0]
            counts[key] = source.integer(line, word, f"the number of {key}", 1, _COUNTS[key]), line
        elif key == "e":
            require_room(line, "edges", file.links)
            tail, head, cost = source.fields(line, words, "FROM TO COST")
            ends = node(line, tail), node(line, head)
            file.links.append(Link(*ends, None, source.number(line, cost, "the cost"), line))
        elif key in ("t", "root"):  # without directions, a root is one more terminal
            require_room(line, "terminals", terminals if key == "t" else ())
            (terminals if key == "t" else roots).append(
                node(line, source.fields(line, words, "NODE")[0])
            )
        else:
            name, x, y = source.fields(line, words, "NODE X Y")
            file.positions[node(line, name)] = (
                source.signed(line, x, "x"),
                source.signed(line, y, "y"),
            )
    if section is not None:
        raise source.error(
            source.last_line, f"section {section} has no END. Is the file cut short?"
        )
    for key, found in (("edges", file.links), ("terminals", terminals)):
        if key not in counts:
            raise source.error(source.last_line, f"the file ends without a count of {key}.")
        source.require_count(counts[key][1], key, counts[key][0], len(found))
    terminals += [root for root in roots if root not in terminals]
    file.number_nodes(counts["nodes"][0], terminals)
    graph, need = file.graph(directed=False), options.connectivity or 1
    costs, upper = file.per_link("cost", None), None if need == 1 else 1.0
    problem = NetworkDesign(graph, costs, terminals[:1], terminals, need, upper)
    return Model(problem, edge_names(graph), notes=tuple(file.notes))
