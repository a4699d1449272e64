"""Reads DIMACS maximum-flow and minimum-cost files."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxmwu.checks.flows import has_negative_cycle
from jaxmwu.io.model import Model, Options
from jaxmwu.io.network import Demand, Link, NetworkFile, edge_names, model_of
from jaxmwu.io.text import MOST_NODES, MOST_ROWS, Source
from jaxmwu.problems.graph import Graph
from jaxmwu.problems.named import NamedLP
from jaxmwu.problems.program import LinearProgram, with_infinities

_SUPPLY = "supply"


class Header(NamedTuple):  # the problem line of a DIMACS file
    line: int
    kind: str
    nodes: int
    items: int


def header_and_body(
    source: Source, kinds: tuple[str, str], least: int = 1
) -> tuple[Header, Iterator[tuple[int, list[str]]]]:
    """Read the line `p KIND NODES ITEMS`, and the words of later lines, without comments."""
    lines = ((n, line.lower().split()) for n, line in source.lines() if line[0] not in "cC")
    first, words = next(lines, (1, []))
    if words[:2] not in [["p", kind] for kind in kinds]:
        raise source.error(first, f"expected 'p {kinds[0]}' or 'p {kinds[1]}' first.")
    _, kind, nodes, items = source.fields(first, words, "p KIND NODES COUNT")
    count = source.integer(first, nodes, "the number of nodes", 1, MOST_NODES)
    declared = source.integer(first, items, "the count", least, MOST_ROWS)
    return Header(first, kind, count, declared), lines


def read_dimacs(source: Source, options: Options) -> Model:
    (first, kind, count, declared), lines = header_and_body(source, ("max", "min"))
    file = NetworkFile(source, directed=True)
    marked: dict[int, tuple[str, int]] = {}
    lows = []
    for line, words in lines:
        if words[0] == "n":
            _, word, mark = source.fields(line, words, "n NODE VALUE")
            node = source.integer(line, word, "the node", 1, count)
            if marked.setdefault(node, (mark, line)) != (mark, line):
                raise source.error(line, f"node {node} is described twice.")
            continue
        layout = "a FROM TO CAPACITY" if kind == "max" else "a FROM TO LOW CAPACITY COST"
        if words[0] != "a":
            raise source.error(line, f"expected '{layout}', but the line starts {words[0][:20]!r}.")
        source.require_room(line, "arcs", declared, len(file.links))
        values = source.fields(line, words, layout)[3:]
        tail, head = (source.integer(line, word, "the node", 1, count) for word in words[1:3])
        low, high, cost = ("0", values[0], "0") if kind == "max" else values
        lows.append(source.number(line, low, "the lower bound"))
        if lows[-1] and options.directed is False:
            raise source.error(line, "a lower bound needs a directed arc.")
        capacity = source.number(line, high, "the capacity", infinite=True)
        if capacity < lows[-1]:
            raise source.error(line, "the capacity is below the lower bound.")
        price = source.signed(line, cost, "the cost")
        if price < 0 and options.directed is False:
            raise source.error(line, "a negative cost needs a directed arc.")
        file.links.append(Link(tail, head, capacity, price, line))
    source.require_count(first, "arcs", declared, len(file.links))
    file.number_nodes(count, marked)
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
    """Build a `MinCostFlow`. Lower bounds are sent first, and supplies hang from one new node."""
    source, supply = file.source, defaultdict[Any, float](float)
    for node, (word, line) in marked.items():
        supply[node] = source.signed(line, word, "the supply")
    size = sum(map(abs, supply.values()))
    if abs(sum(supply.values())) > 1e-9 * size:
        line = max(line for _, line in marked.values())
        raise source.error(line, f"the supplies add up to {sum(supply.values()):g}, not to 0.")
    graph = file.graph(directed=True)
    original = _original_lp(file, graph, supply, lows)
    lp = original.problem
    high, full = _without_negative_cycles(file, graph, lp)
    sent, moved = np.where(full, high, lows), defaultdict[Any, float](float)
    for arc, (link, amount) in enumerate(zip(file.links, sent.tolist(), strict=True)):
        for end, change in ((link.tail, -amount), (link.head, amount)):
            supply[end] += change
            moved[end] += amount
        if full[arc]:
            link = link._replace(tail=link.head, head=link.tail, cost=-lp.c[arc])
        file.links[arc] = link._replace(capacity=high[arc] - lows[arc])
    left = {
        node: surplus
        for node, surplus in sorted(supply.items())
        if abs(surplus) > 1e-14 * moved[node]
    }
    givers = [node for node, surplus in left.items() if surplus > 0] or file.nodes[:1]
    root = givers[0] if len(givers) == 1 else _SUPPLY
    if root == _SUPPLY:
        file.nodes.append(root)
        file.links += [Link(root, node, supply[node], 0.0, None) for node in givers]
        file.notes.append(f"A node '{_SUPPLY}' feeds the supply nodes, by the last edges.")
    file.demands = [
        Demand(root, node, -surplus, None) for node, surplus in left.items() if surplus < 0
    ]
    file.demands = file.demands or [Demand(root, root, 0, None)]  # the lower bounds do it all
    file.problem = "min-cost"
    model, added = model_of(file, [], options, batch=False), (0, len(file.links) - len(lows))
    names = list(model.variables or ())
    for arc in np.flatnonzero(full).tolist():
        names[arc] = original.variables[arc]
    return replace(
        model,
        variables=names,
        offset=float(sent @ lp.c),
        shift=np.pad(sent, added) if sent.any() else None,
        original=None if options.directed is False else original,
        reversed=np.pad(full, added) if full.any() else None,
    )


def _original_lp(
    file: NetworkFile, graph: Graph, supply: dict[Any, float], lows: np.ndarray
) -> NamedLP:
    """Build the file's LP, in which each node's outflow less its inflow is its supply."""
    arcs = np.tile(np.arange(graph.num_edges), 2)
    entries = np.repeat([1.0, -1.0], graph.num_edges), (np.r_[graph.tails, graph.heads], arcs)
    matrix = sparse.csr_array(entries, (graph.num_nodes, graph.num_edges))
    matrix.eliminate_zeros()
    limits = np.array([supply.get(node, 0.0) for node in file.nodes])
    cost, high = file.per_link("cost", None), with_infinities(file.per_link("capacity", None))
    rows = [str(node) for node in file.nodes]
    return NamedLP(LinearProgram(matrix, limits, limits, cost, lows, high), rows, edge_names(graph))


def _without_negative_cycles(
    file: NetworkFile, graph: Graph, lp: LinearProgram
) -> tuple[np.ndarray, np.ndarray]:
    """Saturate arcs of negative cost, so that sending flow back has a positive cost."""
    negative = lp.c < 0

    def has_cycle(usable: np.ndarray) -> bool:
        return bool(negative.any()) and has_negative_cycle(graph, np.where(usable, lp.c, np.inf))

    if not has_cycle(lp.upper > lp.lower):
        return lp.upper, np.zeros_like(negative)
    unlimited = lp.upper == np.inf
    if has_cycle(unlimited):
        raise file.source.error(
            file.links[np.argmax(negative & unlimited)].line,
            "arcs without a capacity form a cycle of negative cost, so the cost has no minimum.",
        )
    # No arc of a basic solution carries more than all supplies and limits together.
    enough = 2 * (np.abs(lp.row_lower).sum() + np.where(unlimited, lp.lower, lp.upper).sum()) + 1
    return np.where(negative & unlimited, enough, lp.upper), negative
