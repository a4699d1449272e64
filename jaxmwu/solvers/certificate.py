"""A feasible point and a bound, and how to keep the best of each."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxmwu.linalg.lanes import choose
from jaxmwu.problems.solution import Status

UNDECIDED = int(Status.STEP_LIMIT)


class Certificate(NamedTuple):
    """`primal` holds "x" and `dual` holds "y"; other keys become a solution's details."""

    primal: dict[str, Array]
    objective: Array
    dual: dict[str, Array]
    bound: Array
    violation: Array  # of the rows that may be exceeded by eps
    verdict: Array  # a status that ends the solve, such as INFEASIBLE, or UNDECIDED

    @property
    def gap(self) -> Array:
        return relative_gap(self.objective, self.bound)

    @property
    def error(self) -> Array:
        """What must fall to eps."""
        return jnp.maximum(self.gap, self.violation)


def certificate(
    primal: dict[str, Array],
    objective: Array,
    dual: dict[str, Array],
    bound: Array,
    violation: Array | float = 0.0,
    verdict: Any = UNDECIDED,
) -> Certificate:
    """A certificate with every field in all lanes."""
    lanes = max(part.shape[-1] for part in (objective, bound, *primal.values(), *dual.values()))

    def widen(part: Array) -> Array:
        return jnp.broadcast_to(part, (*part.shape[:-1], lanes))

    return Certificate(
        {name: widen(part) for name, part in primal.items()},
        widen(objective),
        {name: widen(part) for name, part in dual.items()},
        widen(bound),
        jnp.broadcast_to(violation, (lanes,)).astype(objective.dtype),
        jnp.broadcast_to(verdict, (lanes,)).astype(jnp.int32),
    )


def verdict_where(condition: Array, status: Status, otherwise: Any = UNDECIDED) -> Array:
    return jnp.where(condition, jnp.int32(status), otherwise)


def relative_gap(objective: Array, bound: Array) -> Array:
    low, high = jnp.minimum(objective, bound), jnp.maximum(objective, bound)
    usable = (low > 0) & (high < jnp.inf)
    return jnp.where(usable, (high - low) / low, jnp.where((low == 0) & (high == 0), 0, jnp.inf))


def merge(old: Certificate, new: Certificate, maximize: bool, force: Array) -> Certificate:
    """The better point and the better bound. A NaN never wins, except where `force` holds."""
    sign = 1 if maximize else -1
    force = force | (new.verdict != UNDECIDED)
    tighter = force | (sign * new.bound < sign * old.bound) | jnp.isnan(old.bound)
    dual, bound = choose(tighter, (new.dual, new.bound), (old.dual, old.bound))
    old, new = old._replace(dual=dual, bound=bound), new._replace(dual=dual, bound=bound)
    exact = (old.violation == 0) & (new.violation == 0)
    nearer = (new.error < old.error) | ((new.error == old.error) & (new.violation < old.violation))
    better = jnp.where(exact, sign * new.objective > sign * old.objective, nearer)
    return choose(force | better | jnp.isnan(old.objective), new, old)
