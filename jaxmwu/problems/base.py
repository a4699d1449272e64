"""Defines what all problems share: they are immutable pytrees whose fields carry batch axes."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeVar, cast

import jax
import numpy as np
from numpy.typing import DTypeLike

from jaxmwu.linalg.host import readable
from jaxmwu.problems.inputs import (
    NotFinite,
    allowing_non_finite,
    common_batch,
    is_mask,
    is_traced,
    namespace,
)
from jaxmwu.problems.matrix import SparseMatrix

Init = TypeVar("Init", bound=Callable[..., None])


def deferring_bad_scores(init: Init) -> Init:
    """Put off the error about a JAX objective that is not finite until the problem is used.

    It is a model's output, and `on_failure="nan"` asks for no error.
    """

    @functools.wraps(init)
    def construct(problem: Problem, *arguments: Any, **named: Any) -> None:
        try:
            init(problem, *arguments, **named)
        except NotFinite as error:
            if not error.is_jax or error.name != problem._maskable[0]:
                raise
            with allowing_non_finite():
                init(problem, *arguments, **named)
            vars(problem)["_fault"] = str(error)

    return cast(Init, construct)


def rebuilt(problem: Any, arguments: dict[str, Any], changes: dict[str, Any]) -> Any:
    """Build a problem of the same type from its constructor's `arguments`, with some changed."""
    for name in sorted(changes.keys() - arguments.keys()):
        raise ValueError(
            f"{type(problem).__name__}.replace: there is no argument {name!r}. "
            f"The arguments are {', '.join(arguments)}."
        )
    return type(problem)(**arguments | changes)


class Problem:
    """The base of all problems: an immutable pytree whose numeric fields carry batch axes."""

    # Numeric fields, each with the number of axes that one member has.
    _numeric: ClassVar[dict[str, int]] = {}
    # Fields that fix the structure. They must be hashable.
    _static: ClassVar[tuple[str, ...]] = ()
    # Numeric fields that may hold infinity.
    _unbounded: ClassVar[tuple[str, ...]] = ()
    # If the objective may hold masks: its field, and those that limit `x` from above and below.
    _maskable: ClassVar[tuple[str, ...]] = ()
    # Fields whose integers a proof takes as exact, so rounding must not make any.
    _exact_if_integer: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        def flatten(problem: Problem) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
            key = jax.tree_util.GetAttrKey
            children = [(key(name), getattr(problem, name)) for name in cls._numeric]
            return children, tuple(getattr(problem, name) for name in cls._static)

        def unflatten(structure: tuple[Any, ...], children: Any) -> Problem:
            problem = object.__new__(cls)
            vars(problem).update(zip(cls._numeric, children, strict=True))
            vars(problem).update(zip(cls._static, structure, strict=True))
            return problem

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable. Build a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def replace(self, **changes: Any) -> Self:
        """Copy the problem with some of the constructor's arguments replaced, and check it anew."""
        return rebuilt(self, self._arguments(), changes)

    def _arguments(self) -> dict[str, Any]:
        """Give the arguments from which the constructor would make this problem."""
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def _store(self, **fields: object) -> None:
        """Set the fields, once, and check that their batch axes broadcast."""
        vars(self).update(fields)
        _ = self.batch_shape

    def _raise_deferred(self) -> None:
        if "_fault" in vars(self):
            NotFinite(vars(self)["_fault"]).raise_unless_allowed()

    def _with(self, **fields: object) -> Self:
        """Copy the problem with other fields, unchecked."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **fields)
        return copy

    def _unmasked(self, dtype: DTypeLike) -> Self:
        """Replace masks in the objective by limits that hold those entries at zero."""
        if not self._maskable or (costs := getattr(self, self._maskable[0])) is None:
            return self
        costs = readable(costs)
        masked = is_mask(costs, self.maximize, dtype)  # type: ignore[attr-defined]
        if not is_traced(masked) and not masked.any():
            return self
        (name, *limits), xp = self._maskable, namespace(*jax.tree.leaves(self))
        fields = {name: xp.where(masked, 0, costs)}
        for field, closed in zip(limits, (xp.minimum, xp.maximum), strict=False):
            given = getattr(self, field)
            limit = xp.full_like(costs, np.inf) if given is None else xp.asarray(given)
            fields[field] = xp.where(masked, closed(limit, 0), limit)
        return self._with(**fields)

    def _fields(self) -> dict[str, Any]:
        """The numeric fields that are present."""
        return {name: vars(self)[name] for name in self._numeric if vars(self)[name] is not None}

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes of all numeric fields, broadcast together."""
        return common_batch(type(self).__name__, self._batch_axes())

    def _batch_axes(self, **arguments: Any) -> list[tuple[str, tuple[int, ...]]]:
        """Give the batch axes of each field, and of arguments with one number for each member."""
        return [
            (name, array.shape[: array.ndim - self._numeric.get(name, 0)])
            for name, array in (self._fields() | arguments).items()
        ]

    def _answer_shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The shapes of one member's `x` and `y`."""
        raise NotImplementedError

    def _row_details(self) -> dict[str, tuple[int, ...]]:
        """The shapes of a solution's details that list the rows, if the problem does not."""
        return {}

    def __repr__(self) -> str:
        def describe(field: Any) -> str:
            if isinstance(field, SparseMatrix) or not hasattr(field, "shape"):
                return repr(field)
            if isinstance(field, np.ndarray) and field.size <= 4:
                return str(field.tolist())
            return f"{field.dtype}{list(field.shape)}"

        names = (*self._static, *self._numeric)
        shown = [f"{n}={describe(vars(self)[n])}" for n in names if vars(self)[n] is not None]
        return f"{type(self).__name__}({', '.join(shown)})"
