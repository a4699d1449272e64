"""Generates seeded random problems."""

from __future__ import annotations

from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from jaxmwu.bench.config import Generator
from jaxmwu.bench.general_lps import Batch, blending, matrix_game, production
from jaxmwu.problems.base import Problem
from jaxmwu.problems.design import NetworkDesign
from jaxmwu.problems.flows import ConcurrentFlow, MulticommodityFlow
from jaxmwu.problems.graph import Graph
from jaxmwu.problems.linear import Covering, Mixed, Packing


def generate(settings: Generator, batch: Batch, random: np.random.Generator) -> Problem:
    kinds = {
        "set_cover": _set_cover,
        "dense_packing": _dense_packing,
        "dominating_set": _dominating_set,
        "assignment": _assignment,
        "transport": _transport,
        "network": _network,
        "blending": blending,
        "production": production,
        "matrix_game": matrix_game,
    }
    assert settings.kind is not None
    return kinds[settings.kind](settings, batch, random)


def _ones_at(rows: np.ndarray, cols: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    places = rows.astype(np.int32), cols.astype(np.int32)
    return sparse.csr_array((np.ones(len(rows), bool), places), shape).astype(np.float32)


def _set_cover(settings: Generator, batch: Batch, random: np.random.Generator) -> Problem:
    """Generate covers with one matrix of equally long rows, and costs from 1 to 100 for each."""
    shape = settings.rows, settings.cols
    rows = np.repeat(np.arange(shape[0]), max(1, round(settings.density * shape[1])))
    matrix = _ones_at(rows, random.integers(shape[1], size=len(rows)), shape)
    return Covering(
        matrix, 1.0, random.uniform(1, 100, shape[1]) * random.uniform(0.5, 1.5, (*batch, shape[1]))
    )


def _dense_packing(settings: Generator, batch: Batch, random: np.random.Generator) -> Problem:
    """Generate dense packing LPs, with a matrix for each member."""
    b, c = (random.uniform(0.5, 1.5, (*batch, size)) for size in (settings.rows, settings.cols))
    return Packing(random.random((*batch, settings.rows, settings.cols)), b, c)


def _dominating_set(settings: Generator, batch: Batch, random: np.random.Generator) -> Problem:
    """Generate dominating sets of a Chung-Lu graph with power-law degrees of exponent 2.5."""
    nodes = settings.nodes
    edges = round(nodes * settings.degree / 2)
    ends = random.permutation(nodes)[(nodes * random.random((2, edges)) ** 3).astype(int)]
    itself = np.arange(nodes)
    matrix = _ones_at(
        np.r_[ends[0], ends[1], itself], np.r_[ends[1], ends[0], itself], (nodes, nodes)
    )
    return Covering(matrix, 1.0, random.uniform(0.5, 1.5, (*batch, nodes)))


def _marginals(rows: int, cols: int) -> sparse.csr_array:
    """Build the matrix that sums the rows, and then the columns, of a row-major table."""
    row, col = np.divmod(np.arange(rows * cols), cols)
    return _ones_at(
        np.r_[row, rows + col], np.tile(cols * row + col, 2), (rows + cols, rows * cols)
    )


def _assignment(settings: Generator, batch: Batch, random: np.random.Generator) -> Problem:
    """Generate assignments of `rows` workers to as many tasks, at uniform costs."""
    sums = _marginals(settings.rows, settings.rows)
    return Mixed(sums, 1.0, sums, 1.0, random.random((*batch, sums.shape[1])))


def _transport(settings: Generator, batch: Batch, random: np.random.Generator) -> Problem:
    """Generate balanced transport from `rows` to `cols` random points in a square."""
    supply, demand = random.uniform(1, 5, settings.rows), random.uniform(1, 5, settings.cols)
    amounts = np.r_[supply, demand * supply.sum() / demand.sum()]
    apart = random.random((*batch, settings.rows, 1, 2)) - random.random(
        (*batch, 1, settings.cols, 2)
    )
    sums = _marginals(settings.rows, settings.cols)
    return Mixed(sums, amounts, sums, amounts, np.linalg.norm(apart, axis=-1).reshape(*batch, -1))


def topology(settings: Generator, random: np.random.Generator) -> Graph:
    if settings.topohub is None:
        neighbours = min(max(2, 2 * round(settings.degree / 2)), settings.nodes - 1)
        seed = int(random.integers(2**31))
        network = nx.connected_watts_strogatz_graph(settings.nodes, neighbours, 0.3, seed=seed)
        ends = np.array(network.edges).T
        return Graph(ends[0], ends[1], settings.nodes, directed=False)
    try:
        import topohub
    except ImportError:
        raise ValueError(
            "topohub networks need the PyPI package topohub, in the extra 'bench'."
        ) from None
    found = topohub.get(settings.topohub)
    number = {node["id"]: index for index, node in enumerate(found["nodes"])}
    tails, heads = ([number[edge[end]] for edge in found["edges"]] for end in ("source", "target"))
    return Graph(tails, heads, len(number), directed=False)


def gravity(nodes: int, batch: Batch, random: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Draw gravity traffic: sources, sinks, and demands that add up to 1."""
    sources, sinks = np.nonzero(~np.eye(nodes, dtype=bool))
    sent, received = random.uniform(0.5, 1.5, (2, *batch, nodes))
    demand = sent[..., sources] * received[..., sinks]
    return sources, sinks, demand / demand.sum(-1, keepdims=True)


def _network(settings: Generator, batch: Batch, random: np.random.Generator) -> Problem:
    """Generate a network problem. Flows get two arcs for each link, and gravity traffic."""
    links = topology(settings, random)
    nodes = links.num_nodes
    if settings.problem == "design":
        cost = random.uniform(0.5, 1.5, (*batch, links.num_edges))
        ends = list(zip(links.tails.tolist(), links.heads.tolist(), strict=True))
        bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(ends))))
        # Each link once, except that a bridge has no detour and must be doubled.
        upper = [settings.connectivity if frozenset(pair) in bridges else 1 for pair in ends]
        need: Any = settings.connectivity
        if settings.least_connectivity is not None:
            need = random.integers(min(settings.least_connectivity, need), need + 1, nodes - 1)
        return NetworkDesign(links, cost, 0, np.arange(1, nodes), need, upper)
    graph = Graph(np.r_[links.tails, links.heads], np.r_[links.heads, links.tails], nodes)
    capacity = np.tile(random.choice(settings.capacities, links.num_edges), 2)
    sources, sinks, demand = gravity(nodes, batch, random)
    if settings.problem == "concurrent":
        return ConcurrentFlow(graph, capacity, sources, sinks, demand)
    # On paths of sqrt(n) links this would fill the network, so much of it must be turned away.
    return MulticommodityFlow(graph, capacity, sources, sinks, demand * capacity.sum() / nodes**0.5)
