"""Which family solves a problem, and which method a name stands for."""

from __future__ import annotations

from typing import Any

from jaxmwu.problems.design import ImplicitCovering
from jaxmwu.problems.flows import FlowProblem
from jaxmwu.problems.implicit import OraclePacking
from jaxmwu.problems.linear import LinearProblem
from jaxmwu.problems.minmax import OverSet
from jaxmwu.solvers.driver import Method
from jaxmwu.solvers.family import Family
from jaxmwu.solvers.flows.family import FLOWS
from jaxmwu.solvers.implicit import ORACLE
from jaxmwu.solvers.linear.family import LINEAR
from jaxmwu.solvers.minmax import OVER_SET
from jaxmwu.solvers.rows.family import ROWS

_FAMILIES: tuple[tuple[Any, Family], ...] = (
    (LinearProblem, LINEAR),
    (OraclePacking, ORACLE),
    (OverSet, OVER_SET),
    (FlowProblem, FLOWS),
    (ImplicitCovering, ROWS),
)


def family_of(problem: Any) -> Family:
    for kinds, family in _FAMILIES:
        if isinstance(problem, kinds):
            return family
    raise ValueError(
        f"Expected a problem such as Packing or Covering, but got {type(problem).__name__}."
    )


def choose_method(family: Family, problem: Any, method: Any) -> Method:
    """`method` is a name, or options that have one."""
    methods = family.methods(problem)
    name, options = (
        (method, None) if isinstance(method, str) else (getattr(method, "name", ""), method)
    )
    if name == "auto":
        name = next(iter(methods))
    if name not in methods:
        supported = ", ".join(f'"{name}"' for name in ("auto", *methods))
        raise ValueError(
            f"solve: method {method!r} does not solve {type(problem).__name__}. "
            f"The supported methods are {supported}."
        )
    return methods[name](options)
