"""Batches of packing, covering, flow and network-design LPs, each with a proof of its gap.

The names exported here are the public interface. So are those of `jaxmwu.torch` and
`jaxmwu.cvxpy`, which are imported by name. Other submodules are internal.
"""

from __future__ import annotations

import importlib
from typing import Any

__version__ = "0.1.0"

# Loaded on first use, so that the command line can answer --help without importing JAX.
_HOMES = {
    "problems.linear": ("Covering", "Mixed", "Packing"),
    "problems.program": ("LinearProgram",),
    "problems.solution": ("Solution", "Status"),
    "problems.implicit": ("OraclePacking",),
    "problems.minmax": ("MaxMin", "MinMax"),
    "problems.sets": ("Box", "ConvexSet", "Product", "Simplex"),
    "papers.options": ("MWU", "Nesterov"),
    "papers.bienstock_iyengar.potential": ("softmax_gradient", "softmax_potential"),
    "problems.graph": ("Graph",),
    "problems.flows": ("ConcurrentFlow", "MaxFlow", "MinCostFlow", "MulticommodityFlow"),
    "problems.design": ("NetworkDesign", "SpreadingMetric"),
    "problems.routing": ("PathRouting",),
    "paths": ("bottlenecks", "flow_paths", "route_demands", "shortest_paths"),
    "rounding.iterative": ("round_design",),
    "rounding.whole": ("round_solution",),
    "front_ends.like_scipy": ("linprog",),
    "diff.value": ("value",),
    "diff.layer": ("layer",),
    "diff.losses": ("regret", "spo_plus"),
    "io.reading": ("read",),
    "io.solutions": ("load_solution", "save_solution"),
    "solving": ("solve",),
    "checks.verify": ("verify",),
}
__all__ = [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"jaxmwu.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'jaxmwu' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
