"""Takes Lu and Yang's reflected Halpern step for the primal-dual hybrid gradient method.

With `T` the plain primal-dual step, `z <- (k (2 T(z) - z) + anchor) / (k + 1)`. A restart moves the
anchor to `T(z)`. Each method that uses this supplies the two halves of `T`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax import Array

from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.ops import divide

# A side is an array or a tuple of arrays, and a pair is the primal side and the dual one.
Pair = tuple[Any, Any]
# From a side, the other side and a note for the next call, to the moved side and that note.
Half = Callable[[Any, Any, Any], tuple[Any, Any]]
# Restart when the residual has fallen this far; this far and is rising; or after this share
# of all steps.
_SUFFICIENT, _NECESSARY, _OVERDUE = 0.2, 0.8, 0.36


class Orbit(NamedTuple):  # the state of the reflected Halpern iteration
    point: Pair
    reflected: Pair  # 2 T(point) - point
    notes: Pair = (None, None)

    @staticmethod
    def at(anchor: Pair, notes: Pair = (None, None)) -> Orbit:
        return Orbit(tuple(anchor), tuple(anchor), notes)

    def stepped(self, anchor: Pair, age: Array, primal: Half, dual: Half) -> Orbit:
        """Take one step. `age` counts the steps since the restart, as a float."""
        pull = 1 / (age + 1)
        x, y = jax.tree.map(
            lambda now, first: now + pull * (first - now), self.reflected, (*anchor,)
        )
        x_next, x_note = primal(x, y, self.notes[0])
        x_reflected = jax.tree.map(_reflection, x_next, x)
        y_next, y_note = dual(y, x_reflected, self.notes[1])
        return Orbit((x, y), (x_reflected, jax.tree.map(_reflection, y_next, y)), (x_note, y_note))

    def damped(self, share: float) -> Orbit:
        """Keep only this share of the way from the point to its reflection."""
        nearer = jax.tree.map(
            lambda now, far: now + share * (far - now), self.point, self.reflected
        )
        return self._replace(reflected=nearer)

    def latest(self, signed: bool = False) -> Pair:
        """Recover `T(point)`. Unless `signed`, no variable is left below 0 by rounding."""
        least = -xp.inf if signed else 0
        return jax.tree.map(lambda a, b: xp.maximum(a + b, least) / 2, self.point, self.reflected)


def _reflection(moved: Array, start: Array) -> Array:
    return 2 * moved - start


def is_due(residual: Array, at_restart: Array, before: Array, share_of_steps: Array) -> Array:
    """Whether to restart. `before` is the residual a block ago."""
    rises = (residual <= _NECESSARY * at_restart) & (residual > before)
    return (residual <= _SUFFICIENT * at_restart) | rises | (share_of_steps >= _OVERDUE)


def squared_distance(a: Array, b: Array, rate: Array) -> Array:
    """Compute each coordinate's squared distance, in the metric of the steps."""
    return (a - b) * divide(a - b, rate)


def rebalancing(x_moved: Array, y_moved: Array, most: float, without_x: float = 1.0) -> Array:
    """Compute the primal weight's update: half way, in logarithms, to equal squared moves."""
    factor = xp.clip(xp.sqrt(xp.sqrt(divide(y_moved, x_moved, without_x))), 1 / most, most)
    return xp.where(y_moved > 0, factor, 1)
