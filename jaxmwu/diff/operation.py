"""Splits a differentiable function into parts, which JAX and PyTorch each put together."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxmwu.diff import failure
from jaxmwu.diff.failure import OnFailure
from jaxmwu.diff.meshes import on_automatic_axes
from jaxmwu.engine.running import beside
from jaxmwu.problems.base import Problem
from jaxmwu.problems.inputs import allowing_non_finite, is_traced
from jaxmwu.problems.matrix import SparseMatrix

Arguments = dict[str, Any]
VECTORS = "predicted", "optimum", "point"  # the arguments with an axis after the batch's


class Outcome(NamedTuple):
    """What an operation's solve found. Every array has the batch's axes first."""

    result: Any
    status: Any
    usable: Any  # false for a member that has failed
    details: Any  # that the derivatives need


class Gradient(NamedTuple):
    """The gradient in the one input that training usually moves, with nothing to compile."""

    of: str
    # `(outcome, cotangent, problem, **arguments)` to it, all in NumPy, with the batch's axes.
    compute: Callable[..., np.ndarray]


@dataclass(frozen=True)
class Operation:
    """A check, a solve and its derivatives. They are apart so a CPU compiles only the last."""

    name: str
    # `(problem, **arguments)` to the arguments as arrays, or an error.
    check: Callable[..., Arguments] = field(compare=False)
    # `(problem, warns, **arguments)` to an `Outcome`. In a caller's program, `warns` is the name
    # under which a kernel is to report failures, or None.
    solve: Callable[..., Outcome] = field(compare=False)
    # `(outcome, problem, **arguments)` to the result with derivatives, without a warm start.
    differentiate: Callable[..., Array]
    gradient: Callable[[Problem], Gradient | None] = field(compare=False, default=lambda _: None)
    on_failure: OnFailure | None = None  # None if the result itself shows a failure

    def failing_by(self, on_failure: OnFailure) -> Operation:
        failure.checked_on_failure(self.name, on_failure)
        return replace(self, on_failure=on_failure)

    def lenient(self) -> Any:
        """Let data that are not finite pass in the block, if they are to give NaN."""
        return allowing_non_finite(self.on_failure == "nan")

    def find(self, problem: Problem, **arguments: Any) -> Outcome:
        warns = self.name if self.on_failure == "zero" else None
        found = self.solve(problem, warns, **arguments)
        if self.on_failure == "nan":
            return found._replace(result=failure.with_nan(found.result, found.usable))
        return found

    def report(self, status: Any, usable: Any) -> None:
        if self.on_failure is not None and not is_traced(usable):
            failure.report(self.name, self.on_failure, status, usable)
        elif self.on_failure == "raise":
            failure.raising_in_program(self.name, status, usable)

    def attach(self, found: Outcome, problem: Problem, **arguments: Any) -> Array:
        result = self.differentiate(found, problem, **arguments)
        if self.on_failure != "nan":
            return result
        return failure.with_nan_derivatives(result, found.usable, _inputs(problem, arguments))

    def result(self, problem: Problem, **given: object) -> tuple[Any, Outcome]:
        """Compute the result, and give it together with what the solve found."""
        with self.lenient():
            arguments = self.check(problem, **given)
            problem._raise_deferred()
            result, found = on_automatic_axes(self._run, problem, arguments)
        return beside(result, (problem, arguments)), found

    def _run(self, problem: Problem, arguments: Arguments) -> tuple[Any, Outcome]:
        # Outside `jit` and `vmap` this leaves known values, so the solve is a direct call.
        held, options = jax.tree.map(_held, (problem, arguments))
        found = self.find(held, **options)
        self.report(found.status, found.usable)
        arguments = {name: part for name, part in arguments.items() if name != "warm_start"}
        if is_traced((problem, arguments)):
            return self.attach(found, problem, **arguments), found
        return found.result, found


def _held(leaf: Any) -> Any:
    return lax.stop_gradient(leaf) if isinstance(leaf, jax.core.Tracer) else leaf


def _inputs(problem: Problem, arguments: Arguments) -> list[tuple[Array, int]]:
    """List every array with the number of axes that one member has of it."""
    return [
        (part.data, 1) if isinstance(part, SparseMatrix) else (part, problem._numeric[name])
        for name, part in problem._fields().items()
    ] + [(part, int(name in VECTORS)) for name, part in arguments.items() if part is not None]


def objective_of(problem: Problem) -> str:
    return "cost" if "cost" in problem._numeric else "c"


def moving_fields(tangents: Problem) -> dict[str, Any]:
    """Select the fields whose tangents are not symbolic zeros."""
    fields = tangents._fields()
    return {name: real_zeros(part) for name, part in fields.items() if moves(part)}


def moves(tangent: object) -> bool:
    return not isinstance(jax.tree.leaves(tangent)[0], SymbolicZero)


def _real(leaf: Any) -> Any:
    return np.zeros(leaf.shape, leaf.dtype) if isinstance(leaf, SymbolicZero) else leaf


real_zeros = partial(jax.tree.map, _real)
