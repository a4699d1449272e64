"""Algorithm QP over a set that is given by its projection."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmwu.linalg.lanes import (
    divide,
    largest,
    rounding_pad,
    smallest,
    static,
    struct,
    total,
)
from jaxmwu.linalg.operator import Operator
from jaxmwu.linalg.projections import onto_simplex
from jaxmwu.problems.minmax import OverSet
from jaxmwu.problems.sets import Box, ConvexSet, Domain, Simplex, blocks
from jaxmwu.solvers.accelerated import Accelerated, Stage, State
from jaxmwu.solvers.certificate import Certificate, certificate
from jaxmwu.solvers.family import Family, Start
from jaxmwu.solvers.linear.operators import has_one_pattern, layouts_of, matrix_bytes, operator_of
from jaxmwu.solvers.options import Nesterov

_PROXIMAL_STEPS = 20
_PROXIMAL_REACH = 8.0


def project(domain: Domain, point: Array) -> Array:
    def onto(block: Any, part: Array) -> Array:
        if isinstance(block, Box):
            return jnp.clip(part, *_corners(block, part))
        if isinstance(block, Simplex):
            return onto_simplex(part, block.total)
        return jax.vmap(block.project, 1, 1)(part).astype(part.dtype)

    return jnp.concatenate([onto(block, point[place]) for block, place in blocks(domain)])


def least_value(domain: Domain, slope: Array, near: Array) -> Array:
    """A lower bound on `slope . x` over the set, exact for boxes and simplices."""

    def over(block: Any, slope: Array, near: Array) -> Array:
        if isinstance(block, Box):
            return total(slope * jnp.where(slope > 0, *_corners(block, slope)))
        if isinstance(block, Simplex):
            return block.total * smallest(slope)
        return _least_by_projection(block, slope, near)

    values = [over(block, slope[place], near[place]) for block, place in blocks(domain)]
    return jnp.stack(values).sum(0)


def _corners(box: Box, like: Array) -> tuple[Array, Array]:
    lower, upper = (jnp.asarray(end[:, None], like.dtype) for end in (box.lower, box.upper))
    return lower, upper


def _least_by_projection(block: ConvexSet, slope: Array, near: Array) -> Array:
    """If `new` is the projection of `old - t slope`, no point of the set is lower than `new` by
    more than `|old - new| diameter / t`."""
    norm = jnp.sqrt(total(slope**2))
    stride = slope * divide(_PROXIMAL_REACH * block.diameter, norm)
    old, new = lax.fori_loop(
        0,
        _PROXIMAL_STEPS,
        lambda _, pair: (pair[1], project(block, pair[1] - stride)),
        (near, near),
    )
    unseen = jnp.sqrt(total((old - new) ** 2)) / _PROXIMAL_REACH
    return total(slope * new) - norm * (unseen + 4 * rounding_pad(slope) * block.diameter)


@struct
class SetTask:
    matrix: Operator
    start: Array
    domain: Domain = static()
    maximize: bool = static()

    @property
    def sign(self) -> int:
        return -1 if self.maximize else 1

    def certify(self, proposal: tuple[Array, Array]) -> Certificate:
        x, y = proposal
        y = divide(y, total(y), otherwise=1 / len(y))
        pad = self.sign * rounding_pad(x) / 2
        objective = self.sign * largest(self.sign * self.matrix.careful_matvec(x))
        slope = self.sign * self.matrix.T.careful_matvec(y)
        bound = jnp.maximum(self.sign * least_value(self.domain, slope, x), 0)
        if self.maximize:
            # A row that is zero on the whole set proves an optimum of 0, which no mix does.
            dead = (self.matrix.matvec(jnp.ones_like(x)) == 0) & (objective == 0)
            share = divide(dead, total(dead.astype(y.dtype)))
            y, bound = jnp.where(dead.any(0), share, y), jnp.where(dead.any(0), 0, bound)
        return certificate({"x": x}, objective * (1 + pad), {"y": y}, bound * (1 - pad))


@dataclass(frozen=True)
class SetNesterov(Accelerated):
    def first_guess(self, task: SetTask) -> tuple[Array, Array, Certificate]:
        weights = jnp.full((task.matrix.shape[0], 1), 1 / task.matrix.shape[0], task.start.dtype)
        x = project(task.domain, task.start + 0 * task.matrix.rmatvec(weights))
        return x, weights, task.certify((x, weights + 0 * x[0]))

    def stage(self, task: SetTask, point: Array, weights: Array, best: Certificate) -> Stage:
        scale = divide(1, jnp.maximum(best.objective, best.bound), 1.0)
        ones = jnp.ones_like(point)
        row_norm = largest(task.matrix.squared().matvec(ones)) * scale**2
        diameter = jnp.full_like(scale, task.domain.diameter**2)
        return Stage(best.bound, scale + 0 * weights, ones, row_norm, diameter)

    def product(self, task: SetTask, stage: Stage, x: Array) -> Array:
        return task.sign * stage.row_scale * task.matrix.matvec(x)

    def gradient(self, task: SetTask, stage: Stage, weights: Array) -> Array:
        return task.matrix.rmatvec(task.sign * stage.row_scale * weights)

    def project(
        self, task: SetTask, stage: Stage, point: Array, shift: Array
    ) -> tuple[Array, Array]:
        return project(task.domain, point), shift

    def propose(self, task: SetTask, state: State) -> tuple[Array, Array]:
        return state.descent, state.softmax


class SetFamily(Family):
    def methods(self, problem: OverSet) -> Mapping[str, Any]:
        return {"nesterov": lambda options: SetNesterov(options or Nesterov())}

    def tables(self, problem: OverSet) -> Any:
        return layouts_of(problem.A)

    def shares_structure(self, problem: OverSet) -> bool:
        return has_one_pattern(problem.A)

    def member_bytes(self, problem: OverSet) -> int:
        return matrix_bytes(problem.A)

    def task(self, tables: Any, problem: OverSet, start: Start | None) -> SetTask:
        x = jnp.zeros((problem.domain.size, 1), problem.A.dtype) if start is None else start.x
        return SetTask(operator_of(problem.A, tables), x, problem.domain, problem.maximize)


OVER_SET = SetFamily()
