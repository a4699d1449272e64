"""Sends the operations in which NumPy and JAX differ to `numpy_ops` or to `jax_ops`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from jaxmwu.linalg import jax_ops, numpy_ops
from jaxmwu.linalg.arrays import is_numpy

if TYPE_CHECKING:
    from jaxmwu.linalg.jax_ops import *  # noqa: F403
else:

    def __getattr__(name: str) -> Callable[..., object]:
        if name.startswith("_"):
            raise AttributeError(name)
        in_program, on_numpy = getattr(jax_ops, name), getattr(numpy_ops, name)

        def call(*arguments: object, **options: object) -> object:
            return (on_numpy if is_numpy() else in_program)(*arguments, **options)

        return call
