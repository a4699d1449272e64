"""Computes the optimum's slopes to the right in capacities, bounds and demands of zero.

The dual of such a limit proves a bound at many values. The slope is the one at which the best
variable or path just breaks even, given the other duals.
"""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmwu.diff.entries import COLS, ROWS, Entries, closed_entries
from jaxmwu.paths import shortest_paths
from jaxmwu.problems.base import Problem
from jaxmwu.problems.flows import ConcurrentFlow, FlowProblem, MinCostFlow
from jaxmwu.problems.graph import Graph
from jaxmwu.problems.inputs import is_mask
from jaxmwu.problems.linear import LinearProblem, Mixed, sides
from jaxmwu.problems.matrix import times
from jaxmwu.problems.solution import Solution


def right_slopes(problem: Problem, point: Solution, names: set[str]) -> dict[str, Array]:
    """Give the slopes for some of these fields. They hold only where the field is zero."""
    if isinstance(problem, LinearProblem) and names & {"b", "b_pack", "b_cover", "upper"}:
        return {name: slope for name, slope in _of_linear(problem, point).items() if name in names}
    if isinstance(problem, FlowProblem) and "capacity" in names:
        has_zero, duals = (problem.capacity == 0).any(), lambda: point.y
        sign = 1 if problem.maximize else -1
        return {"capacity": sign * lax.cond(has_zero, lambda: _of_edges(problem, point), duals)}
    return {}


def _of_linear(problem: LinearProblem, point: Solution) -> dict[str, Array]:
    (A_pack, capacity, A_cover, demand), sense = sides(problem), 1 if problem.maximize else -1
    split = 0 if A_pack is None else A_pack.shape[-2]
    reduced = jnp.zeros_like(point.x) + (0 if problem.c is None else sense * problem.c)
    is_masked = is_mask(reduced, True, reduced.dtype)
    if A_pack is not None:
        reduced -= times(A_pack, jnp.where(capacity == 0, 0, point.y[..., :split]), True)
    if A_cover is not None:
        reduced += times(A_cover, jnp.where(demand == 0, 0, point.y[..., split:]), True)
    reduced, pack = jnp.where(is_masked, 0, reduced), None if A_pack is None else Entries(A_pack)
    upper = jnp.ones_like(reduced) if problem.upper is None else problem.upper
    is_closed, blocks = closed_entries(pack, capacity, upper, is_masked)
    gain, loss = jnp.where(blocks == 1, jnp.maximum(reduced, 0), 0), jnp.minimum(reduced, 0)
    slopes, is_mixed = {"upper": gain}, isinstance(problem, Mixed)
    if pack is not None:
        gained = pack.sums(ROWS, pack.best_shares(gain, is_closed) * pack.of(COLS, gain))
        stretch = point.objective[..., None] if problem.c is None else 1
        slopes["b_pack" if is_mixed else "b"] = stretch * gained
    if A_cover is not None:
        cover = Entries(A_cover)
        # An equality has only variables that its packing row holds, until that opens too.
        has_free = cover.sums(ROWS, cover.values * cover.of(COLS, blocks == 0)) > 0
        is_candidate = cover.of(COLS, blocks) == cover.of(ROWS, jnp.where(has_free, 0, 1))
        lost = cover.sums(ROWS, cover.best_shares(loss, is_candidate) * cover.of(COLS, loss))
        slopes["b_cover" if is_mixed else "b"] = lost
    return {name: sense * slope for name, slope in slopes.items()}


def _of_edges(problem: FlowProblem, point: Solution) -> Array:
    """Find the most that any pair would save by each edge, if no closed edge carries flow."""
    graph, lengths, price = problem.graph, point.y, point.path_price
    own = jnp.zeros_like(lengths)
    if isinstance(problem, MinCostFlow):
        own += problem.cost
    elif not isinstance(problem, ConcurrentFlow):
        price = jnp.minimum(price, 1 if problem.weight is None else problem.weight)
    elif problem.budget is not None:
        own += point.budget_price[..., None] * problem.cost
    price = price if problem.demand is None else jnp.where(problem.demand > 0, price, 0)
    lengths = jnp.where(problem.capacity == 0, jnp.inf, lengths + own)
    tails, heads, barred = map(np.asarray, (graph.tails, graph.heads, graph.no_transit))

    def distances(ends: tuple[np.ndarray, np.ndarray], nodes: np.ndarray) -> Array:
        plain = Graph(*ends, graph.num_nodes, graph.directed, no_transit=barred)
        roots, place = np.unique(np.asarray(nodes), return_inverse=True)
        found = shortest_paths(plain, jnp.maximum(lengths, 0), roots).distance
        every = np.arange(graph.num_nodes)
        found = jnp.where(np.isin(every, barred) & (every != roots[:, None]), jnp.inf, found)
        return found[..., place, :]

    before, after = (
        distances((tails, heads), problem.sources),
        distances((heads, tails), problem.sinks),
    )
    detour = before[..., tails] + after[..., heads]
    if not graph.directed:
        detour = jnp.minimum(detour, before[..., heads] + after[..., tails])
    saving = jnp.maximum((price[..., None] - detour).max(-2) - own, 0)
    # Distances take no negative lengths, and the solver's dual is then as good as any.
    return jnp.where((lengths < 0).any(-1, keepdims=True), point.y, jnp.fmin(saving, point.y))
