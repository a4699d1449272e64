"""Splits a differentiable function into three parts, which JAX and PyTorch each put together."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.custom_derivatives import SymbolicZero

from jaxmwu.problems.base import Problem
from jaxmwu.problems.inputs import is_traced

Arguments = dict[str, Any]


class Operation(NamedTuple):
    """A check, a solve and its derivatives. They are apart so a CPU compiles only the last."""

    # `(problem, **arguments)` to the arguments as arrays, or an error.
    checked: Callable[..., Arguments]
    # `(problem, **arguments)` to a pytree with the batch's axes, whose first leaf is the result.
    find: Callable[..., Any]
    # `(found, problem, **arguments)` to that result with derivatives, without a warm start.
    attach: Callable[..., Any]

    def result(self, problem: Problem, **given: object) -> tuple[Any, Any]:
        """Compute the result, and give it together with what the solve found."""
        arguments = self.checked(problem, **given)
        found = self.find(problem, **arguments)
        arguments.pop("warm_start", None)
        if is_traced((problem, arguments)):
            return self.attach(found, problem, **arguments), found
        return jax.tree.leaves(found)[0], found


def moving_fields(tangents: Problem) -> dict[str, Any]:
    """Select the fields whose tangents are not symbolic zeros."""

    def moves(field: object) -> bool:
        return not isinstance(jax.tree.leaves(field)[0], SymbolicZero)

    def real(leaf: Any) -> Any:  # of a sparse matrix's places
        return np.zeros(leaf.shape, leaf.dtype) if isinstance(leaf, SymbolicZero) else leaf

    fields = tangents._fields()
    return {name: jax.tree.map(real, field) for name, field in fields.items() if moves(field)}
