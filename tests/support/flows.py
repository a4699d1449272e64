"""Random flow problems."""

import numpy as np

import jaxmwu as mwu
from tests.support.referee import random_graph

GRAPHS = {
    "directed": random_graph(0, extra=12, directed=True),
    "undirected": random_graph(1, no_transit=[3]),
}


def random_flow(kind, graph, seed, odd=0.0, batch=3):
    """`odd` is the share of failed links, of unlimited links, and of zero demands and costs."""
    random = np.random.default_rng(seed)

    def values(size, low, high, *others):
        drawn = random.uniform(low, high, (batch, size))
        for other in others:
            drawn = np.where(random.random(drawn.shape) < odd, other, drawn)
        return drawn

    capacity = values(graph.num_edges, 0.5, 3, 0, np.inf)
    demand, cost = values(5, 0.1, 1, 0), values(graph.num_edges, 1, 3, 0)
    if kind == "max":
        return mwu.MaxFlow(graph, capacity, 0, 4)
    if kind == "total":
        limit, weight = values(5, 0.5, 3, 0, np.inf), values(5, 0.5, 2, 0)
        return mwu.MulticommodityFlow(graph, capacity, SOURCES, SINKS, limit, weight)
    if kind.endswith("cost"):
        sources = SOURCES if kind == "cost" else [0] * 5
        return mwu.MinCostFlow(graph, capacity, sources, SINKS, demand, cost)
    budget = (cost, values(1, 5, 15)[:, 0]) if kind == "budget" else ()
    return mwu.ConcurrentFlow(graph, capacity, SOURCES, SINKS, demand, *budget)


SOURCES, SINKS = [0, 0, 3, 5, 0], [4, 3, 6, 1, 4]
