"""Holds what the tensor code of `layer` and `project` shares. It runs in float64."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmwu.diff.general.barrier import Found, PathPoint, Stated, found_like, limits_of
from jaxmwu.engine.certificate import verdict_where
from jaxmwu.interior.central_path import HUGE_WEIGHT, Barrier, Followed, centred
from jaxmwu.linalg.dense import DenseOperator
from jaxmwu.linalg.lanes import lanes_first
from jaxmwu.problems.program import LinearProgram
from jaxmwu.problems.solution import Status


def barrier_of(stated: Stated, size: Array, members: int) -> Barrier:
    """Turn a problem with a dense matrix to lanes last."""
    vectors = stated.low, stated.high, size, stated.cost, stated.quadratic
    full = (jnp.broadcast_to(vector, (members, vector.shape[1])).T for vector in vectors)
    return Barrier(DenseOperator(jnp.asarray(stated.matrix)), *full)


def has_valid_constraints(lp: LinearProgram) -> Array:
    limits = lp.lower, lp.upper, lp.row_lower, lp.row_upper
    has_nan = sum(jnp.isnan(limit).any(1) for limit in limits) > 0
    return jnp.isfinite(jnp.asarray(lp.A)).all((1, 2)) & ~has_nan


def is_crossed(lp: LinearProgram) -> Array:
    low, high = limits_of(lp)
    return ((low > high) | (low == jnp.inf) | (high == -jnp.inf)).any(1)


def point_of(lp: Barrier, found: Followed) -> PathPoint:
    at = centred(lp, found.at, found.barrier)
    weight = lp.weights(at)
    weight = jnp.where(weight < HUGE_WEIGHT / 2, weight, jnp.inf)
    return PathPoint(*map(lanes_first, (at.values[: lp.cols], at.y, lp.exists * at.slack, weight)))


def status_of(valid: Array, infeasible: Array, solved: Array, unbounded: Array) -> Array:
    status = verdict_where(solved, Status.SOLVED)
    status = verdict_where(unbounded, Status.UNBOUNDED, status)
    status = verdict_where(infeasible, Status.INFEASIBLE, status)
    return verdict_where(~valid, Status.INVALID, status)


def zero_unless(usable: Array, tree: object) -> Any:
    def kept(leaf: Array) -> Array:
        return jnp.where(usable.reshape(-1, *(1,) * (leaf.ndim - 1)), leaf, jnp.zeros_like(leaf))

    return jax.tree.map(kept, tree)


def blank_found(lp: LinearProgram, like: Array) -> Found:
    """Make zeros for the members of `like`, which vary over a mesh as it does."""
    return found_like(
        lp, len(like), lambda shape, kind: jnp.zeros_like(like, kind, shape), like.dtype
    )
