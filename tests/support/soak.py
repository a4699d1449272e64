"""Searches very many awkward small problems for false certificates and statuses."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import Any
from unittest import mock

import jax
import numpy as np

import jaxmwu as mwu
from jaxmwu.bench.rivals.explicit import written_out
from jaxmwu.bench.rivals.highs import Highs
from jaxmwu.checks.verify import member_of
from jaxmwu.kernels import calling
from tests.support.random_problems import (
    NETWORKS,
    Draws,
    linear_problem,
    network_problem,
)

_MAX_HANDED_OVER = 0.05


def soak(
    kind: str,
    jit: bool,
    members: int,
    refereed: int,
    seed: Any,
    kernels: bool = False,
    method: str = "",
) -> tuple[Any, list[str]]:
    """Counts and faults of two batches. The second starts from the first one's answers."""
    random, counts, faults = np.random.default_rng(seed), Counter[str](), list[str]()
    # Compiled batches stay within one size class.
    rows, cols = random.integers(5 if jit else 1, 9, 2)
    nodes, edges = int(random.integers(5, 9)), int(random.integers(13, 17))
    default = method or ("coordinate" if kernels else "primal_dual")
    names = (
        [default] if method or jit or kernels or kind in NETWORKS else [default, "nesterov", "mwu"]
    )
    method, sparse = random.choice(names), not jit and random.random() < 0.5
    solution = None
    for _ in range(2):
        orders = random.choice([0, 1, 1, 6, 12], members)
        draws = Draws(random, orders, random.choice([0, 0.05, 0.25], members))
        if kind in NETWORKS:
            problem = network_problem(kind, draws, nodes, edges, 4)
            steps = random.choice([0, 1, 2, 5, 20], members)
        else:
            problem = linear_problem(kind, draws, rows, cols, random.choice([0.4, 1]), sparse)
            # Few distinct limits, because each one ends a block of steps for all members.
            steps = random.choice([0, *random.integers(1, [20, 100]), 200], members)
        field = "cost" if kind == "min cost" else "c"
        if getattr(problem, field, None) is not None and method == default:
            costs = getattr(problem, field)
            problem = problem._with(
                **{field: np.where(draws.chance(costs.shape[1:]), -costs, costs)}
            )
        if kernels and kind not in NETWORKS:
            problem = _in_another_layout(problem, random)
        eps = random.choice([1e-2, 1e-3, 1e-5], members)
        warm: Any = _spoilt(solution, random) if solution is not None else None
        with mock.patch.object(calling, "rest_of", wraps=calling.rest_of) as hand_over:
            solution = jax.device_get(mwu.solve(problem, eps, str(method), steps, warm, jit=jit))
        # The kernels may leave badly scaled members, and those without an optimum or a step.
        is_easy = (np.maximum(orders, orders[0]) <= 1) & solution.solved & (steps > 0)
        if kind in ("min cost", "budget"):  # they take no negative cycle, and no budget of zero
            is_easy &= (problem.cost >= 0).all(-1) if kind == "min cost" else problem.budget > 0
        handed = sum(is_easy[call.args[2]].sum() for call in hand_over.call_args_list)
        counts.update({"easy": int(is_easy.sum()), "handed over": int(handed)})
        if handed > _MAX_HANDED_OVER * is_easy.sum() + 2:
            faults.append(f"the kernel handed over {handed} of {is_easy.sum()} easy members")
        faults += mwu.verify(problem, solution).faults
        # HiGHS errs on badly scaled data, and the first member's matrix may be every member's.
        sample = np.flatnonzero(np.maximum(orders, kernels * orders[0]) <= 1)[
            : 0 if kind == "spreading" else refereed
        ]
        plain = jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), problem)
        for index in sample:
            if not _agrees_with_highs(member_of(plain, (members,), (index,)), solution, index):
                faults.append(f"member {index}: HiGHS disagrees")
        counts.update(mwu.Status(status).name for status in solution.status.tolist())
        counts.update(members=members, refereed=len(sample))
    return counts, [f"{kind}, {method}, jit={jit}, seed {seed}, {fault}" for fault in faults]


def _in_another_layout(problem: Any, random: np.random.Generator) -> Any:
    """The kernels have code of their own for a shared matrix, for ones, and for equalities."""
    fields, layout = problem._fields(), random.choice(["own", "shared", "ones"])
    for name in (name for name in fields if name.startswith("A") and layout != "own"):
        first = jax.tree.map(lambda leaf: np.asarray(leaf)[0], fields[name])
        fields[name] = jax.tree.map(np.sign, first) if layout == "ones" else first
    if "A_pack" in fields and random.random() < 0.4:
        equal = random.random(fields["b_pack"].shape[-1]) < 0.6
        fields["A_pack"] = fields["A_cover"]
        fields["b_pack"] = np.where(equal, fields["b_cover"], fields["b_cover"] + fields["b_pack"])
    return problem._with(**fields)


def _spoilt(solution: Any, random: np.random.Generator) -> Any:
    def spoil(part: np.ndarray) -> np.ndarray:
        factors = random.choice([1, -1, 1e30, 1e-30, np.nan], part.shape, p=[0.96, *[0.01] * 4])
        return part * factors

    return replace(solution, x=spoil(solution.x), y=spoil(solution.y))


def _agrees_with_highs(member: Any, solution: Any, index: int) -> bool:
    optimum, status = Highs("simplex", 60).solve(written_out(member)), solution.status[index]
    assert optimum is not None
    stretched = solution.violation[index] > 0 or status == mwu.Status.STEP_LIMIT
    if not np.isfinite(optimum):
        return bool(status > mwu.Status.STEP_LIMIT or stretched)
    sign, slack = 1 if member.maximize else -1, 1e-6 * abs(optimum) + 1e-7
    if status > mwu.Status.STEP_LIMIT:
        return bool(status == mwu.Status.INVALID)  # `verify` has seen its negative cycle
    reached = (
        solution.violation[index] > 0 or sign * (optimum - solution.objective[index]) >= -slack
    )
    return bool(reached and sign * (solution.bound[index] - optimum) >= -slack)
