"""Names a problem's rows, variables, links and pairs, and finds them by name."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from jaxmwu.io.model import Model
from jaxmwu.io.network import edge_names
from jaxmwu.problems.graph import Graph, Pairs

Alias = tuple[str, Sequence[int]]


def loosely(name: str) -> str:
    """Reduce a name to what stays the same however it was typed."""
    name = unicodedata.normalize("NFKC", name).casefold().replace("\u2192", "->")
    return re.sub(r" ?(->|--|#) ?", r"\1", " ".join(name.split()))


class Names:
    """The names of a vector's entries. An alias may stand for several, such as a link's arcs."""

    def __init__(self, kind: str, labels: Sequence[str], aliases: Iterable[Alias] = ()) -> None:
        self.kind, self.labels, self._aliases = kind, labels, aliases

    @cached_property
    def _meanings(self) -> tuple[dict[str, set[tuple[int, ...]]], ...]:
        exact, loose, taken = defaultdict(set), defaultdict(set), set(self.labels)
        aliases = ((name, places) for name, places in self._aliases if name not in taken)
        for name, places in (*((name, [at]) for at, name in enumerate(self.labels)), *aliases):
            exact[name].add(tuple(places))
            loose[loosely(name)].add(tuple(places))
        return dict(exact), dict(loose)

    def __contains__(self, name: str) -> bool:
        return loosely(name) in self._meanings[1]

    def find(self, name: str) -> list[int]:
        """Look up the entries of a name. Case matters only where it tells two names apart."""
        exact, loose = self._meanings
        meanings = exact.get(name) or loose.get(loosely(name), set())
        if len(meanings) == 1:
            return list(next(iter(meanings)))
        if meanings:
            first, second, *_ = (self.labels[places[0]] for places in sorted(meanings))
            raise ValueError(f"{name!r} could be the {self.kind} {first!r} or {second!r}.")
        spelt = {loosely(known): known for known in exact}
        nearest = spelt[difflib.get_close_matches(loosely(name), spelt, 1, 0)[0]]
        raise ValueError(f"there is no {self.kind} {name!r}. Did you mean {nearest!r}?")


def numbered_if_repeated(labels: Sequence[str]) -> list[str]:
    counts, seen = Counter(labels), Counter[str]()
    numbered = []
    for label in labels:
        seen[label] += 1
        numbered.append(label if counts[label] == 1 else f"{label} #{seen[label]}")
    return numbered


def _or_numbers(model: Model, names: Sequence[str] | None, count: int) -> Sequence[str]:
    """Count from 1 in a file, and from 0 in a generated problem, which has no names at all."""
    first = model.variables is not None
    return names or [str(number + first) for number in range(count)]


def row_names(model: Model, count: int) -> Names:
    return Names("row", _or_numbers(model, model.rows, count))


def variable_names(model: Model, count: int) -> Names:
    return Names("variable", numbered_if_repeated(_or_numbers(model, model.variables, count)))


def pair_names(graph: Graph, pairs: Pairs) -> Names:
    ends = zip(np.array(pairs.sources), np.array(pairs.sinks), strict=True)
    labels = [f"{graph.node_name(source)}->{graph.node_name(sink)}" for source, sink in ends]
    return Names("pair", numbered_if_repeated(labels))


def links_of(graph: Graph) -> dict[str, list[int]]:
    """Group the edges by link: an undirected edge, or an arc with the next unmatched one back."""
    links: list[list[int]] = []
    unmatched: dict[tuple[int, int], list[list[int]]] = defaultdict(list)
    for edge, (tail, head) in enumerate(
        zip(graph.tails.tolist(), graph.heads.tolist(), strict=True)
    ):
        if graph.directed and unmatched[head, tail]:
            unmatched[head, tail].pop(0).append(edge)
        else:
            links.append([edge])
            unmatched[tail, head].append(links[-1])
    labels = [
        ("->" if graph.directed and len(edges) == 1 else "--").join(
            map(str, graph.edge_name(edges[0]))
        )
        for edges in links
    ]
    return dict(zip(numbered_if_repeated(labels), links, strict=True))


def link_names(graph: Graph, ids: Sequence[str | None] | None) -> Names:
    """Name each edge by its ends. A link also answers to its id, and to its ends in any order."""

    def aliases() -> Iterable[Alias]:
        for label, edges in (links := links_of(graph)).items():
            tail, head = graph.edge_name(edges[0])
            number = label[len(f"{tail}--{head}") :]
            for joint in ("--", "-") if graph.directed else ("--", "-", "->"):
                yield f"{tail}{joint}{head}{number}", edges
                if (
                    len(edges) == 2 or not graph.directed
                ) and f"{head}--{tail}{number}" not in links:
                    yield f"{head}{joint}{tail}{number}", edges
        by_id = defaultdict(list)
        for edge, name in enumerate(ids or ()):
            by_id[name].append(edge)
        yield from ((name, edges) for name, edges in by_id.items() if name)

    return Names("link", numbered_if_repeated(edge_names(graph)), aliases())
