"""DIMACS maximum-flow and minimum-cost files."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jaxmwu.io.model import Model, Options
from jaxmwu.io.network import Demand, Link, NetworkFile, model_of
from jaxmwu.io.text import MOST_NODES, MOST_ROWS, Source

_SUPPLY = "supply"


def read_dimacs(source: Source, options: Options) -> Model:
    lines = [(n, line.lower().split()) for n, line in source.lines() if line[0] not in "cC"]
    if not lines or lines[0][1][:2] not in (["p", "max"], ["p", "min"]):
        raise source.error(lines[0][0] if lines else 1, "expected 'p max' or 'p min' first.")
    first, header = lines[0]
    _, kind, nodes, arcs = source.fields(first, header, "p KIND NODES ARCS")
    count = source.whole(first, nodes, "the number of nodes", 1, MOST_NODES)
    declared = source.whole(first, arcs, "the number of arcs", 1, MOST_ROWS)
    file = NetworkFile(source, True, list(range(1, count + 1)))
    marked: dict[int, tuple[str, int]] = {}
    lows = []
    for line, words in lines[1:]:
        if words[0] == "n":
            _, word, mark = source.fields(line, words, "n NODE VALUE")
            node = source.whole(line, word, "the node", 1, count)
            if marked.setdefault(node, (mark, line)) != (mark, line):
                raise source.error(line, f"node {node} is described twice.")
            continue
        layout = "a FROM TO CAPACITY" if kind == "max" else "a FROM TO LOW CAPACITY COST"
        if words[0] != "a":
            raise source.error(line, f"expected '{layout}', but the line starts {words[0][:20]!r}.")
        values = source.fields(line, words, layout)[3:]
        tail, head = (source.whole(line, word, "the node", 1, count) for word in words[1:3])
        low, high, cost = ("0", values[0], "0") if kind == "max" else values
        lows.append(source.number(line, low, "the lower bound"))
        room = source.number(line, high, "the capacity", infinite=True) - lows[-1]
        if room < 0:
            raise source.error(line, "the capacity is below the lower bound.")
        file.links.append(Link(tail, head, room, source.number(line, cost, "the cost"), line))
    source.require_count(first, "arcs", declared, len(file.links))
    if kind == "min":
        return _min_cost(file, marked, np.array(lows), options)
    ends = {mark: node for node, (mark, _) in marked.items()}
    if len(marked) != 2 or set(ends) != {"s", "t"}:
        raise source.error(first, "there must be one line 'n NODE s' and one line 'n NODE t'.")
    file.demands, file.problem = [Demand(ends["s"], ends["t"], 1, first)], "max-flow"
    return model_of(file, [], options, batch=False)


def _min_cost(
    file: NetworkFile, marked: dict[int, tuple[str, int]], lows: np.ndarray, options: Options
) -> Model:
    """Lower bounds are sent beforehand. Several supply nodes hang from one new node."""
    source, supply = file.source, np.zeros(len(file.nodes) + 1)
    for node, (word, line) in marked.items():
        supply[node] = source.signed(line, word, "the supply")
    if abs(supply.sum()) > 1e-9 * np.abs(supply).sum():
        line = max(line for _, line in marked.values())
        raise source.error(line, f"the supplies add up to {supply.sum():g}, not to 0.")
    offset = float(lows @ np.array([link.cost for link in file.links]))
    np.subtract.at(supply, np.array([link.tail for link in file.links]), lows)
    np.add.at(supply, np.array([link.head for link in file.links]), lows)
    givers = np.flatnonzero(supply > 0).tolist()
    root = givers[0] if len(givers) == 1 else _SUPPLY
    if root == _SUPPLY:
        file.nodes.append(root)
        file.links += [Link(root, node, supply[node], 0.0, None) for node in givers]
        file.notes.append(f"A node '{_SUPPLY}' feeds the supply nodes, by the last edges.")
    file.demands = [
        Demand(root, int(node), -supply[node], None) for node in np.flatnonzero(supply < 0)
    ]
    if not file.demands:
        raise source.error(source.last_line, "no node has a demand.")
    file.problem = "min-cost"
    shift = np.pad(lows, (0, len(file.links) - len(lows))) if lows.any() else None
    return replace(model_of(file, [], options, batch=False), offset=offset, shift=shift)
