"""Batches of packing, covering, flow and network-design LPs, each with a proof of its gap.

The names exported here are the public interface. So are those of `jaxmwu.torch` and
`jaxmwu.cvxpy`, which are imported by name. Other submodules are internal.
"""

from __future__ import annotations

import importlib
import re
from pathlib import Path
from typing import Any

__version__ = "0.1.0"

# Loaded on first use, so that the command line can answer --help without importing JAX.
# The stub, which type checkers read, is the one list of them.
_STUB = (Path(__file__).parent / "__init__.pyi").read_text()
_HOMES = {name: module for module, name in re.findall(r"from (\S+) import (\w+)", _STUB)}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxmwu' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
