"""What duals prove, in exact rational arithmetic. It imports nothing from the product.

Every function gives the bound on a minimum as a `Fraction`, or `NOTHING`. The only tolerance is
the contract's: a reduced cost that points to a missing bound may be the rounding of float64.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

NOTHING = -math.inf
FLOAT64_ROUNDING = Fraction(16, 2**52)  # of a sum's terms
Exact = Any  # a Fraction, or an infinite float
Arc = tuple[int, int, Exact]


def exact(values: Any) -> Any:
    """Nested lists of fractions. Infinities stay floats."""
    values = values.tolist() if hasattr(values, "tolist") else values
    if isinstance(values, list | tuple):
        return [exact(value) for value in values]
    return Fraction(values) if math.isfinite(values) else values


def dot(first: Iterable[Exact], second: Iterable[Exact]) -> Exact:
    """Zero times infinity is zero."""
    return sum(a * b for a, b in zip(first, second, strict=True) if a and b)


def lp_bound(A: Any, row_low: Any, row_high: Any, c: Any, low: Any, high: Any, y: Any) -> Exact:
    """Of `c . x` with `row_low <= A x <= row_high` and `low <= x <= high`."""
    total = dot(
        y,
        (
            least if dual > 0 else most
            for dual, least, most in zip(y, row_low, row_high, strict=True)
        ),
    )
    for col, (cost, least, most) in enumerate(zip(c, low, high, strict=True)):
        terms = [cost, *(-row[col] * dual for row, dual in zip(A, y, strict=True) if dual)]
        reduced = sum(terms)
        limit = least if reduced > 0 else most
        is_rounding = abs(reduced) <= FLOAT64_ROUNDING * sum(map(abs, terms))
        if reduced and not (math.isinf(limit) and is_rounding):
            total += reduced * limit
    return total


def distances(nodes: int, arcs: Sequence[Arc], roots: Iterable[int]) -> list[Exact] | None:
    """By Bellman-Ford. None if a negative cycle is in reach."""
    distance: list[Exact] = [math.inf] * nodes
    for root in roots:
        distance[root] = Fraction(0)
    for _ in range(nodes + 1):
        before = list(distance)
        for tail, head, length in arcs:
            distance[head] = min(distance[head], distance[tail] + length)
        if distance == before:
            return distance
    return None


def path_prices(
    nodes: int, arcs: Sequence[Arc], sources: Sequence[int], sinks: Sequence[int]
) -> list[Exact] | None:
    """The distance of each pair. None if any cycle is negative."""
    if distances(nodes, arcs, range(nodes)) is None:
        return None
    return [distances(nodes, arcs, [s])[t] for s, t in zip(sources, sinks, strict=True)]  # type: ignore[index]


def min_cost_bound(
    nodes: int, ends: Sequence[tuple[int, int]], pairs: Any, data: Any, y: Any
) -> Exact:
    """On a directed graph. `data` are the capacities, the demands and the costs."""
    capacity, demand, cost = data
    arcs = [
        (tail, head, c + price + (FLOAT64_ROUNDING * abs(c) if math.isinf(limit) else 0))
        for (tail, head), limit, c, price in zip(ends, capacity, cost, y, strict=True)
    ]
    if distances(nodes, arcs, range(nodes)) is None or min(y) < 0:
        return NOTHING
    plain = [(*pair, c + price) for pair, c, price in zip(ends, cost, y, strict=True)]
    prices = path_prices(nodes, plain, *pairs) or path_prices(nodes, arcs, *pairs)
    assert prices is not None
    return dot(demand, prices) - dot(capacity, y)
