"""Losses for predict-then-optimise. The problem's own `c`, or `cost`, is the true objective."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxmwu.problems.flows import MinCostFlow
from jaxmwu.problems.inputs import as_vector
from jaxmwu.problems.linear import LinearProblem
from jaxmwu.problems.program import LinearProgram
from jaxmwu.problems.solution import Status
from jaxmwu.solving import solve

Decision = LinearProblem | LinearProgram | MinCostFlow


def regret(
    problem: Decision,
    predicted: ArrayLike,
    *,
    optimum: ArrayLike | None = None,
    eps: ArrayLike = 1e-3,
) -> Array:
    """The true objective `[...]` that is lost by deciding on the `predicted` one, `[..., cols]`.

    Its gradient in `predicted` is zero; train with `spo_plus` or `layer`.

    `optimum` is the `x` of the true problem, or a flow's `load`, if known. Both solves are within
    `eps`, so a perfect prediction may give a slightly negative figure.
    """
    return _loss("regret", problem, predicted, optimum, eps)


def spo_plus(
    problem: Decision,
    predicted: ArrayLike,
    *,
    optimum: ArrayLike | None = None,
    eps: ArrayLike = 1e-3,
) -> Array:
    """Elmachtoub and Grigas's convex upper bound `[...]` on the `regret`, with its arguments.

    It solves the LP for `2 predicted - c`, of any sign. A member that then has no optimum,
    such as a `Covering` without `upper`, has an infinite loss and adds nothing to any gradient.
    """
    return _loss("spo_plus", problem, predicted, optimum, eps)


def _loss(name: str, problem: Any, predicted: ArrayLike, optimum: Any, eps: ArrayLike) -> Array:
    field = "cost" if isinstance(problem, MinCostFlow) else "c"
    truth = getattr(problem, field) if isinstance(problem, Decision) else None
    if truth is None:
        raise ValueError(
            f"{name}: expected a Packing, a Covering, a Mixed with c, a LinearProgram or a "
            "MinCostFlow."
        )
    if field == "cost" and not problem.graph.directed and name == "spo_plus":
        raise ValueError(
            "spo_plus: a negative cost on an undirected edge is a negative cycle. "
            "Use a directed graph."
        )
    predicted = as_vector(
        name, "predicted", predicted, truth.shape[-1], f"entry of {field}", signed=True
    )

    def decide(scores: Array) -> tuple[Array, Array]:
        solution = solve(problem._with(**{field: scores}), eps)
        decision = solution.load if field == "cost" else solution.x
        return decision, solution.status <= int(Status.STEP_LIMIT)

    optimum, truly_solved = decide(truth) if optimum is None else (optimum, True)
    scores = 2 * predicted - truth if name == "spo_plus" else predicted
    decision, solved = decide(scores)
    usable = solved & truly_solved
    weights = -scores if name == "spo_plus" else truth
    weights, change = (
        jnp.where(usable[..., None], part, 0)
        for part in (weights, lax.stop_gradient(optimum - decision))
    )
    return jnp.where(usable, (1 if problem.maximize else -1) * (weights * change).sum(-1), jnp.inf)
