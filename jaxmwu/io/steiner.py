"""SteinLib `.stp` and PACE `.gr` files."""

from __future__ import annotations

from jaxmwu.io.model import Model, Options
from jaxmwu.io.network import Link, NetworkFile, edge_names
from jaxmwu.io.text import MOST_NODES, MOST_ROWS, Source
from jaxmwu.problems.design import NetworkDesign

_COUNTS = {"nodes": MOST_NODES, "edges": MOST_ROWS, "terminals": MOST_NODES}
_READ = {"graph": ("nodes", "edges", "e"), "terminals": ("terminals", "t"), "coordinates": ("dd",)}


def read_steiner(source: Source, options: Options) -> Model:
    file = NetworkFile(source, directed=False)
    counts: dict[str, tuple[int, int]] = {}
    section, terminals = None, []

    def node(line: int, word: str) -> int:
        if "nodes" not in counts:
            raise source.error(line, "a node is used before the line 'Nodes COUNT'.")
        return source.whole(line, word, "the node", 1, counts["nodes"][0])

    for line, text in source.lines(comment="#"):
        key, *words = text.lower().split()
        if key in ("section", "end"):
            section = words[0] if words and key == "section" else None
        elif section not in _READ or (section == "coordinates" and key != "dd"):
            continue
        elif key not in _READ[section]:
            raise source.error(line, f"{text[:30]!r} is not part of an undirected Steiner problem.")
        elif key in _COUNTS:
            word = source.fields(line, words, "COUNT")[0]
            counts[key] = source.whole(line, word, f"the number of {key}", 1, _COUNTS[key]), line
        elif key == "e":
            tail, head, cost = source.fields(line, words, "FROM TO COST")
            ends = node(line, tail), node(line, head)
            file.links.append(Link(*ends, None, source.number(line, cost, "the cost"), line))
        elif key == "t":
            terminals.append(node(line, source.fields(line, words, "NODE")[0]))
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
    file.nodes = list(range(1, counts["nodes"][0] + 1))
    graph, need = file.graph(directed=False), options.connectivity or 1
    costs, upper = file.per_link("cost", None), None if need == 1 else 1.0
    return Model(
        NetworkDesign(graph, costs, terminals[:1], terminals, need, upper), edge_names(graph)
    )
