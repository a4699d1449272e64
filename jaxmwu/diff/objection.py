"""Provides a zero derivative that warns, or raises an error, when it is used.

A loss that is only reported beside another is differentiated too, but nothing reads the result.
"""

from __future__ import annotations

import warnings
from typing import Any

import jax
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

_objection_p = Primitive("jaxmwu_objection")


def objection(tangents: object, message: str, is_fatal: bool) -> Array:
    """A zero that is linear in the tangents. Using it warns, or raises an error."""
    floats = (leaf for leaf in jax.tree.leaves(tangents) if leaf.dtype != jax.dtypes.float0)
    zero = sum(leaf.ravel()[:0].sum() for leaf in floats)
    return _objection_p.bind(zero, message=message, is_fatal=is_fatal)


def _object(value: Any, message: str, is_fatal: bool) -> Any:
    if is_fatal:
        raise ValueError(message)
    warnings.warn(message, stacklevel=2)
    return value


_objection_p.def_impl(_object)
_objection_p.def_abstract_eval(lambda zero, **_: zero)
mlir.register_lowering(_objection_p, lambda _, zero, **said: [_object(zero, **said)])
ad.deflinear2(_objection_p, lambda cotangent, _, **said: [_object(cotangent, **said)])
batching.defvectorized(_objection_p)
