"""Losses for predict-then-optimise. The problem's own `c` is the true objective."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.problems.inputs import as_vector
from jaxmwu.problems.linear import Covering, Packing
from jaxmwu.problems.solution import Status
from jaxmwu.solving import solve


def regret(
    problem: Packing | Covering, predicted: Any, *, optimum: Any = None, eps: Any = 1e-3
) -> Array:
    """How much true objective is lost by deciding on the `predicted` one. Its gradient in
    `predicted` is zero; train with `spo_plus` or `layer`.

    `optimum` is the `x` of the true problem, if it is known already. Both solves are within
    `eps`, so a perfect prediction may give a slightly negative figure.
    """
    return _loss("regret", problem, predicted, optimum, eps)


def spo_plus(
    problem: Packing | Covering, predicted: Any, *, optimum: Any = None, eps: Any = 1e-3
) -> Array:
    """Elmachtoub and Grigas's convex upper bound on the regret, for each member.

    It solves the LP for `2 predicted - c`, which may be negative, so a `Covering` needs a finite
    `upper`. A member without an optimum has an infinite loss and adds nothing to any gradient.
    """
    return _loss("spo_plus", problem, predicted, optimum, eps)


def _loss(name: str, problem: Any, predicted: Any, optimum: Any, eps: Any) -> Array:
    if not isinstance(problem, Packing | Covering):
        raise ValueError(f"{name}: expected a Packing or a Covering, not {type(problem).__name__}.")
    predicted = as_vector(name, "predicted", predicted, problem.A.shape[-1], "column", signed=True)
    truly_solved: Any = True
    if optimum is None:
        optimum, truly_solved = _decide(problem, problem.c, eps)
    scores = 2 * predicted - problem.c if name == "spo_plus" else predicted
    decision, solved = _decide(problem, scores, eps)
    usable = solved & truly_solved
    weights = -scores if name == "spo_plus" else problem.c
    weights, change = (
        jnp.where(usable[..., None], part, 0)
        for part in (weights, lax.stop_gradient(optimum - decision))
    )
    return jnp.where(usable, (1 if problem.maximize else -1) * (weights * change).sum(-1), jnp.inf)


def _decide(problem: Packing | Covering, scores: Any, eps: Any) -> tuple[Array, Array]:
    """The best `x` for scores of any sign, and whether there is one."""
    solution = solve(problem._with(c=jnp.maximum(scores, 0)), eps)
    x = solution.x
    if not problem.maximize:
        x = jnp.where(scores < 0, jnp.inf if problem.upper is None else problem.upper, x)
    return x, (solution.status <= int(Status.STEP_LIMIT)) & jnp.isfinite(x).all(-1)
