"""Defines packing LPs with too many columns to write down."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from jaxmwu.problems.base import Problem
from jaxmwu.problems.inputs import as_floats, check_entries


class OraclePacking(Problem):
    """Pack columns that an oracle finds: maximise their total value within capacities `b`.

    `oracle(duals)`, or `oracle(duals, data)` if `data` is given, is a JAX function for one
    member. It returns `(usage, value)`: a nonnegative column with one entry for each row, and its
    value, for which `duals . usage / value` is at most `factor` times the least possible. It may
    add a third item, an array that describes the column. Rows of capacity 0 get a huge dual.

    In a solution, `x` is the usage of each row by all packed columns, and `record` is the sum of
    the third items, weighted by the amounts packed. `b` is `[..., rows]`, and `data` `[..., any]`.
    """

    _numeric: ClassVar[dict[str, int]] = {"b": 1, "data": 1}
    _static = ("oracle", "factor")
    _unbounded = ("b",)
    maximize = True
    oracle: Callable[..., Any]
    b: Array
    data: Array | None
    factor: float

    def __init__(
        self, oracle: Callable[..., Any], b: Any, factor: float = 1.0, data: ArrayLike | None = None
    ) -> None:
        if not 1 <= factor < float("inf"):
            raise ValueError(f"OraclePacking: factor is {factor}, but must be at least 1.")
        fields = {"b": b} if data is None else {"b": b, "data": data}
        for name, value in fields.items():
            fields[name] = array = as_floats("OraclePacking", name, value)
            if array.ndim == 0:
                raise ValueError(f"OraclePacking: {name} must be a vector, not one number.")
            check_entries("OraclePacking", name, array, infinite=name == "b")
        self._store(oracle=oracle, factor=float(factor), b=fields["b"], data=fields.get("data"))
        answer = jax.eval_shape(oracle, *(jnp.ones(array.shape[-1]) for array in fields.values()))
        shapes = [getattr(part, "shape", None) for part in jax.tree.leaves(answer)]
        if len(shapes) not in (2, 3) or shapes[:2] != [self.b.shape[-1:], ()]:
            raise ValueError(
                f"OraclePacking: the oracle must return a usage of shape {self.b.shape[-1:]} and "
                f"one value, but returned arrays of shapes {shapes}."
            )

    def _answer_shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        return self.b.shape[-1:], self.b.shape[-1:]
