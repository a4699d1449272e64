"""Loads the build of the kernels that this processor can run. It does not import JAX."""

from __future__ import annotations

import functools
import importlib
import os
import warnings
from types import ModuleType

_VARIABLE = "JAXMWU_KERNELS"
_ADVICE = (
    "Install a C++20 compiler, such as GCC 12 or later, and Python's headers, and then install "
    "jaxmwu again with pip's --force-reinstall --no-deps --no-cache-dir."
)


def _choice() -> str:
    choice = os.environ.get(_VARIABLE) or "auto"
    if choice not in ("auto", "plain", "none"):
        raise ValueError(f"{_VARIABLE} is {choice!r}, but must be auto, plain or none.")
    return choice


@functools.cache
def _load(choice: str) -> ModuleType | None:
    found = None
    try:
        if choice != "none":
            found = importlib.import_module("jaxmwu.kernels._plain")
        if choice == "auto" and found is not None and found.has_avx2():
            found = importlib.import_module("jaxmwu.kernels._avx2")
    except ImportError:
        pass
    return found


@functools.cache
def _say_that_they_are_missing() -> None:
    warnings.warn(
        "jaxmwu was installed without its CPU kernels, so it solves with the slower tensor "
        f"methods. {_ADVICE} {_VARIABLE}=none hides this.",
        stacklevel=2,
    )


def kernels() -> ModuleType | None:
    """Load the kernels. None if there are none, which is said once unless it was asked for."""
    found = _load(_choice())
    if found is None and _choice() != "none":
        _say_that_they_are_missing()
    return found


def describe_kernels() -> str:
    if (found := _load(_choice())) is not None:
        return found.__name__.rpartition("_")[2]
    return f"none, as {_VARIABLE} asks" if _choice() == "none" else f"none. {_ADVICE}"


_load(os.environ.get(_VARIABLE) or "auto")  # as part of the import, like any compiled module
