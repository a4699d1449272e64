"""Rounds a network design by Jain's iterative rounding, as in Algorithm 1 of Feldmann et al."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxmwu.checks.design import meets_requirements
from jaxmwu.checks.verify import member_of
from jaxmwu.engine.batching import working_dtype
from jaxmwu.engine.place import Jit
from jaxmwu.papers.options import MethodChoice
from jaxmwu.problems.design import NetworkDesign
from jaxmwu.problems.inputs import is_traced
from jaxmwu.problems.solution import Solution, Status
from jaxmwu.rounding.polish import is_forest, polished
from jaxmwu.solving import solve_undelivered

SolveFrom = Callable[[NetworkDesign, Solution], Solution]

# The per-edge LPs are solved this many at a time, so that they compile once.
_FALLBACK_BATCH = 8
# Each round fixes the largest edges only, but at least this share of those at 1/2.
_NEARLY_AS_LARGE, _MIN_SHARE = 0.05, 0.125


@dataclass(frozen=True, eq=False)
class Design:
    """An integer design: copies `x` of each edge, their cost, and the LP's bound on any design."""

    x: np.ndarray
    objective: np.ndarray
    bound: np.ndarray
    status: np.ndarray
    relaxation: Solution

    @property
    def ratio(self) -> np.ndarray:
        """How far from the best design this one can be. It is at most `2 (1 + eps)` if solved."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.objective == 0, 1, self.objective / self.bound)

    @property
    def solved(self) -> np.ndarray:
        return self.status == Status.SOLVED

    def __repr__(self) -> str:
        return f"Design(objective={self.objective}, bound={self.bound}, ratio={self.ratio})"


def round_design(
    problem: NetworkDesign, eps: float = 1e-2, method: MethodChoice = "auto", *, jit: Jit = "auto"
) -> Design:
    """Round to an integer design that costs at most `2 (1 + eps)` times the LP bound.

    The result has `x[..., edges]`; `objective`, `bound`, `ratio` and `status`, each `[...]`; and
    the LP's solution, `relaxation`.

    The guarantee is checked on the result: a member that misses it has status `STEP_LIMIT`. The
    loop runs on the host, one member after another, so it does not work under `jax.jit`. `method`
    and `jit` go to `solve`.
    """
    if not isinstance(problem, NetworkDesign) or is_traced(problem):
        raise ValueError("round_design: expected a NetworkDesign with concrete data, outside jit.")
    for name in ("requirement", "built", "upper"):
        values = getattr(problem, name)
        if values is not None and np.any(np.floor(np.asarray(values)) != np.asarray(values)):
            raise ValueError(f"round_design: {name} must hold whole numbers.")
    shape, dtype = problem.batch_shape, working_dtype(problem)
    whole = (
        problem._with(built=np.zeros(problem.graph.num_edges, dtype))
        if problem.built is None
        else problem
    )
    whole = jax.tree.map(lambda leaf: np.asarray(leaf, dtype), whole)

    def solve_from(problem: NetworkDesign, start: Solution) -> Solution:
        return jax.device_get(solve_undelivered(problem, eps, method, None, start, jit))

    members = [
        _round(member_of(whole, shape, index), eps, solve_from) for index in np.ndindex(shape)
    ]
    x, relaxation = jax.tree.map(
        lambda *leaves: np.reshape(leaves, shape + np.shape(leaves[0])), *members
    )
    objective = np.where(
        relaxation.status > Status.STEP_LIMIT, np.inf, (x * np.asarray(problem.cost)).sum(-1)
    )
    status = np.where(
        objective <= 2 * (1 + eps) * relaxation.bound, Status.SOLVED, Status.STEP_LIMIT
    )
    status = np.where(relaxation.status > Status.STEP_LIMIT, relaxation.status, status)
    return Design(x, objective, relaxation.bound, status, relaxation)


def _round(problem: Any, eps: float, solve_from: SolveFrom) -> tuple[np.ndarray, Solution]:
    bought = np.zeros_like(problem.built)
    # Every solve is given a start, so that all rounds share one compiled program.
    relaxation = latest = solve_from(problem, _cold(problem))
    if relaxation.status > Status.STEP_LIMIT:
        return bought.astype(np.int64), relaxation
    free = problem.cost == 0
    bought = np.where(free, np.ceil(relaxation.x), bought).astype(bought.dtype)
    # A forest is rebuilt afterwards, so care in its rounding would be lost. It changes so much in
    # a round that a cold start is better.
    hasty, first_round = is_forest(problem), True
    while not meets_requirements(problem, bought):
        if not first_round:
            latest = solve_from(_residual(problem, bought), _cold(problem) if hasty else latest)
        x = np.where(free, 0, latest.x)
        if x.max() < 0.5 / (1 + eps):
            x = np.where(
                free, 0, _with_an_edge_at_half(_residual(problem, bought), latest, eps, solve_from)
            )
        copies = _rounded_up(x, eps, 1.0 if hasty else _MIN_SHARE)
        bought, first_round = bought + copies.astype(bought.dtype), False
    return polished(problem, bought).astype(np.int64), relaxation


def _cold(problem: NetworkDesign) -> Solution:
    """Build a start with zero duals on the cuts around single nodes."""
    graph, rows, zero = problem.graph, problem._listed_rows, np.zeros(())
    cuts = np.eye(rows, graph.num_nodes, dtype=bool)
    x, y, cuts = np.zeros(graph.num_edges), np.zeros(rows), cuts != cuts[:, :1]
    return Solution(x, y, zero, zero, zero, zero, zero, zero, zero, details={"cuts": cuts})


def _residual(problem: NetworkDesign, bought: np.ndarray) -> NetworkDesign:
    upper = None if problem.upper is None else np.maximum(problem.upper - bought, 0)
    return problem._with(built=problem.built + bought, upper=upper)


def _rounded_up(x: np.ndarray, eps: float, least_share: float) -> np.ndarray:
    """Choose the copies to fix now. Below 1, an edge is bought one copy at a time."""
    half = min(0.5 / (1 + eps), x.max())
    candidates = np.argsort(-x, kind="stable")[: np.count_nonzero(x >= half)]
    large = np.count_nonzero(x[candidates] >= min(x.max(), 1) - _NEARLY_AS_LARGE)
    fixed = candidates[: max(large, int(least_share * len(candidates)), 1)]
    copies = np.zeros_like(x)
    copies[fixed] = np.maximum(np.floor(x[fixed] + _NEARLY_AS_LARGE), 1)
    return copies


def _with_an_edge_at_half(
    problem: NetworkDesign, latest: Solution, eps: float, solve_from: SolveFrom
) -> np.ndarray:
    """Solve the LPs that each force one edge to 1/2, and take the cheapest solution.

    By Jain's lemma one of them costs no more than the LP itself, so the search ends there.
    """
    edges = np.argsort(-latest.x, kind="stable")
    for_sale = (problem.cost > 0) & (True if problem.upper is None else problem.upper > 0)
    edges = edges[for_sale[edges]]
    best_cost, best = np.inf, latest.x
    for first in range(0, len(edges), _FALLBACK_BATCH):
        chunk = np.resize(edges[first:], _FALLBACK_BATCH)
        forced = (0.5 * (chunk[:, None] == np.arange(len(latest.x)))).astype(problem.built.dtype)
        x = forced + solve_from(_residual(problem, forced), latest).x
        costs = x @ problem.cost
        if costs.min() < best_cost:
            best_cost, best = costs.min(), x[costs.argmin()]
        if best_cost <= (1 + eps) * latest.objective:
            break
    return best
